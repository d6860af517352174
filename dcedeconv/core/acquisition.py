"""What the headers say about the pulse sequence, under the names that BIDS and DICOM share."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .timing import MIN_INTERVAL_S

NUMBER_FIELDS = """RepetitionTimeExcitation FlipAngle InversionTime RepetitionTimeInversion
MagneticFieldStrength EchoTime RepetitionTimePreparation""".split()  # noqa: SIM905
WORD_FIELDS = """Modality ImageType FrameType ScanningSequence SequenceVariant EchoPulseSequence
EchoPlanarPulseSequence InversionRecovery SaturationRecovery Spoiling SpoilingState
PhilipsPrepulse ScanOptions SteadyStatePulseSequence PulseSequenceType""".split()  # noqa: SIM905
HIGH_FIELD_RANGE_T = 2.5, 3.5  # Scanners of a nominal 3 T record a value within this range.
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


def as_single_number(value: Any) -> float:
    """Return the value if it is one positive number, perhaps repeated or written as text, or else
    0.
    """
    try:
        (number,) = set(map(float, value if isinstance(value, list | tuple) else [value]))
    except (TypeError, ValueError, OverflowError):
        return 0.0
    return number if 0 < number < 1e6 else 0.0
