"""What the headers say about the pulse sequence, under the names that BIDS and DICOM share."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .timing import MIN_INTERVAL_S

NUMBER_FIELDS = """RepetitionTimeExcitation FlipAngle InversionTime RepetitionTimeInversion
MagneticFieldStrength EchoTime RepetitionTimePreparation LeadingFrames LeadingFlipAngle""".split()  # noqa: SIM905
WORD_FIELDS = """Modality ImageType FrameType ScanningSequence SequenceVariant EchoPulseSequence
EchoPlanarPulseSequence InversionRecovery SaturationRecovery Spoiling SpoilingState
PhilipsPrepulse ScanOptions SteadyStatePulseSequence PulseSequenceType""".split()  # noqa: SIM905
HIGH_FIELD_RANGE_T = 2.5, 3.5  # Scanners of a nominal 3 T record a value within this range.
GATING_OPTIONS = {"CT", "CG", "PPG", "EG"}  # Triggering by the ECG or by the pulse.
# The words that show a saturation pulse before each image, and a balanced readout.
SATURATION_WORDS = {
    "ScanOptions": {"SR"},
    "SaturationRecovery": {"YES", "TRUE"},
    "PhilipsPrepulse": {"SAT"},
    "PulseSequenceType": {"SR", "SATURATION"},
}
BALANCED_WORDS = {
    "SteadyStatePulseSequence": {"PRECESSION"},
    "PulseSequenceType": {"BALANCED", "BSSFP", "TRUEFISP", "TRUFI", "FIESTA", "BFFE", "BTFE"},
}
# These fields may have one value for each frame, because proton-density frames differ in them.
PER_FRAME_FIELDS = "FlipAngle", "InversionTime", "ScanOptions"
MAX_LEADING_FRACTION = 0.25
FAT_SUPPRESSION_OPTIONS = {"FS", "SFS"}
NAME_FIELDS = "SequenceName", "PulseSequenceName", "SeriesDescription", "ProtocolName"
BALANCED_NAME = re.compile(r"(?i)(?<![a-z])(tfi|trufi|true.?fisp|fiesta|b.?(ffe|tfe|ssfp))")


@dataclass(frozen=True)
class Acquisition:
    """The sequence's parameters.

    They are only numbers and coded words, so they hold no identifier.
    """

    # Times are in seconds, the flip angle in degrees, and the field in tesla.
    numbers: dict[str, float]
    words: dict[str, list[str]]

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> "Acquisition":
        """Extract the parameters from the fields of a sidecar or a DICOM header."""
        fields = {**fields, **separate_leading_frames(fields)}
        numbers = {name: as_single_number(fields.get(name)) for name in NUMBER_FIELDS}
        numbers = {name: number for name, number in numbers.items() if number}
        # A longer RepetitionTime can be the interval between frames, so it is not taken as the TR.
        if 0 < (tr := as_single_number(fields.get("RepetitionTime"))) < MIN_INTERVAL_S:
            numbers.setdefault("RepetitionTimeExcitation", tr)
        words = {
            name: re.findall("[A-Z0-9]+", str(fields[name]).upper())
            for name in WORD_FIELDS
            if fields.get(name) is not None
        }
        # GE's spoiled sequences also have SS without SP, so only a name proves a balanced one.
        # The name is not kept, because free text may identify a patient.
        has_balanced_name = any(BALANCED_NAME.search(str(fields.get(name))) for name in NAME_FIELDS)
        if has_balanced_name and "SP" not in words.get("SequenceVariant", ()):
            words["SteadyStatePulseSequence"] = ["FREE", "PRECESSION"]
        return cls(numbers, words)

    @property
    def tr(self) -> float | None:
        """The repetition time in seconds, if it is recorded."""
        return self.numbers.get("RepetitionTimeExcitation")

    @property
    def flip_angle(self) -> float | None:
        """The flip angle in degrees, if it is recorded."""
        return self.numbers.get("FlipAngle")

    @property
    def echo_time(self) -> float | None:
        """The echo time in seconds, if it is recorded."""
        return self.numbers.get("EchoTime")

    @property
    def is_mr(self) -> bool:
        """Whether the modality is MR or is not recorded."""
        return self.words.get("Modality", ["MR"]) in (["MR"], [])

    @property
    def field_strength(self) -> float | None:
        """The field strength in tesla, if it is recorded."""
        return self.numbers.get("MagneticFieldStrength")

    @property
    def is_high_field(self) -> bool:
        """Whether the scanner is one of 3 T."""
        return HIGH_FIELD_RANGE_T[0] < (self.field_strength or 0) < HIGH_FIELD_RANGE_T[1]

    @property
    def suppresses_fat(self) -> bool:
        """Whether the headers record a pulse that suppresses the signal of fat."""
        return bool(FAT_SUPPRESSION_OPTIONS.intersection(self.words.get("ScanOptions", ())))

    def has_any(self, signs: Mapping[str, set[str]]) -> bool:
        """Tell whether any of these fields holds one of its words."""
        return any(words.intersection(self.words.get(name, ())) for name, words in signs.items())

    @property
    def is_saturation_recovery(self) -> bool:
        """Whether the headers record a saturation pulse before each image."""
        return self.has_any(SATURATION_WORDS)

    @property
    def is_balanced(self) -> bool:
        """Whether the readout is a balanced steady state."""
        return self.has_any(BALANCED_WORDS)

    @property
    def is_gated(self) -> bool:
        """Whether the frames follow the heartbeat."""
        return self.has_any({"ScanOptions": GATING_OPTIONS})

    @property
    def leading_frames(self) -> int:
        """The number of frames at the start whose sequence differs from that of all others."""
        return int(self.numbers.get("LeadingFrames", 0))

    def explain_lack_of_signal(self) -> str | None:
        """Return in words why no signal equation can describe the images, if that is so."""
        if not self.is_mr:
            return f"its modality is {' '.join(self.words['Modality'])}, not MR"
        return "it is a subtraction, with no baseline signal" if self.is_subtraction else None

    @property
    def is_subtraction(self) -> bool:
        """Whether the scanner subtracted the baseline."""
        kinds = self.words.get("ImageType", []) + self.words.get("FrameType", [])
        return any(word == "SUB" or "SUBTRACT" in word for word in kinds)

    @property
    def is_of_another_kind(self) -> bool:
        """Whether the sequence is a spin echo or echo-planar, which DCE-MRI hardly ever is."""
        return bool({"SE", "EP"}.intersection(self.words.get("ScanningSequence", ())))

    def as_fields(self) -> dict[str, Any]:
        """Return the fields for a sidecar.

        Image types are lists, and other words are joined as in DICOM.
        """
        joined = {
            k: v if k in ("ImageType", "FrameType") else "\\".join(v) for k, v in self.words.items()
        }
        return self.numbers | joined


def separate_leading_frames(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of the main frames, if a few frames at the start have other values.

    The result also has the number of those frames, and their flip angle.
    """
    found: dict[str, Any] = {}
    for name in PER_FRAME_FIELDS:
        values = fields.get(name)
        if not (isinstance(values, list) and values):
            continue
        leading = values.index(values[-1])
        is_steady_after = all(value == values[-1] for value in values[leading:])
        if is_steady_after and leading <= MAX_LEADING_FRACTION * len(values):
            found[name] = values[-1]
            if leading:
                found["LeadingFrames"] = max(leading, found.get("LeadingFrames", 0))
            if leading and name == "FlipAngle":
                found["LeadingFlipAngle"] = values[:leading]
    return found


def as_single_number(value: Any) -> float:
    """Return the value if it is one positive number, perhaps repeated or written as text, or else
    0.
    """
    try:
        (number,) = set(map(float, value if isinstance(value, list | tuple) else [value]))
    except (TypeError, ValueError, OverflowError):
        return 0.0
    return number if 0 < number < 1e6 else 0.0
