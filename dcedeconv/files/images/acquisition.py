"""What the headers say about the pulse sequence, under the names that BIDS and DICOM share."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

NUMBER_FIELDS = """RepetitionTimeExcitation FlipAngle InversionTime RepetitionTimeInversion
MagneticFieldStrength""".split()  # noqa: SIM905
WORD_FIELDS = """Modality ImageType FrameType ScanningSequence SequenceVariant EchoPulseSequence
EchoPlanarPulseSequence InversionRecovery SaturationRecovery Spoiling SpoilingState
PhilipsPrepulse ScanOptions SteadyStatePulseSequence""".split()  # noqa: SIM905
MAX_TR_S = 0.1  # A longer RepetitionTime is the interval between frames.
MAX_FAT_INVERSION_S = 0.04  # Such a short InversionTime belongs to a fat-selective pulse.
FAT_SUPPRESSION_OPTIONS = {"FS", "SFS"}
NAME_FIELDS = "SequenceName", "PulseSequenceName", "SeriesDescription", "ProtocolName"
BALANCED_NAME = re.compile(r"(?i)(?<![a-z])(tfi|trufi|true.?fisp|fiesta|b.?(ffe|tfe|ssfp))")
YES = {"YES", "TRUE"}
# The sequences that are not a spoiled gradient echo, with the words that show it.
OTHER_SEQUENCES = {
    "a spin echo": {"ScanningSequence": {"SE"}, "EchoPulseSequence": {"SPIN", "BOTH"}},
    "echo-planar": {"ScanningSequence": {"EP"}, "EchoPlanarPulseSequence": YES},
    "prepared by an inversion or saturation pulse": {
        "ScanningSequence": {"IR"},
        "InversionRecovery": YES,
        "SaturationRecovery": YES,
        "PhilipsPrepulse": {"INV", "SAT"},
    },
    "a balanced steady state": {"SteadyStatePulseSequence": {"PRECESSION"}},
    "not spoiled": {"Spoiling": {"NONE"}, "SpoilingState": {"FALSE"}},
}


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
        if 0 < (tr := as_single_number(fields.get("RepetitionTime"))) < MAX_TR_S:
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
    def is_mr(self) -> bool:
        """Whether the modality is MR or is not recorded."""
        return self.words.get("Modality", ["MR"]) in (["MR"], [])

    @property
    def is_subtraction(self) -> bool:
        """Whether the scanner subtracted the baseline."""
        kinds = self.words.get("ImageType", []) + self.words.get("FrameType", [])
        return any(word == "SUB" or "SUBTRACT" in word for word in kinds)

    @property
    def is_of_another_kind(self) -> bool:
        """Whether the sequence is a spin echo or echo-planar, which DCE-MRI hardly ever is."""
        return bool({"SE", "EP"}.intersection(self.words.get("ScanningSequence", ())))

    def objection(self) -> str | None:
        """Return in words why the signal is not that of a spoiled gradient echo, if the headers
        show it.
        """
        if not self.is_mr:
            return f"its modality is {' '.join(self.words['Modality'])}, not MR"
        if self.is_subtraction:
            return "it is a subtraction, with no baseline signal"
        for kind, signs in OTHER_SEQUENCES.items():
            for name, words in signs.items():
                if words.intersection(self.words.get(name, ())):
                    return f"the header field {name} shows that the sequence is {kind}"
        if field := self._find_preparation_field():
            return (
                f"the header field {field} shows that the sequence is prepared by an inversion or "
                "saturation pulse"
            )
        return None

    def _find_preparation_field(self) -> str | None:
        """Return a field that suggests a preparation pulse, unless fat suppression explains it."""
        inversion_time = self.numbers.get("InversionTime", 0)
        suppresses_fat = FAT_SUPPRESSION_OPTIONS.intersection(self.words.get("ScanOptions", ()))
        has_no_prepulse = self.words.get("PhilipsPrepulse") == ["NO"]
        if 0 < inversion_time < MAX_FAT_INVERSION_S or has_no_prepulse:
            return None
        if inversion_time and not suppresses_fat:
            return "InversionTime"
        if "RepetitionTimeInversion" in self.numbers and not suppresses_fat:
            return "RepetitionTimeInversion"
        return "SequenceVariant" if "MP" in self.words.get("SequenceVariant", ()) else None

    def as_fields(self) -> dict[str, Any]:
        """Return the fields for a sidecar.

        Image types are lists, and other words are joined as in DICOM.
        """
        joined = {k: v if k.endswith("Type") else "\\".join(v) for k, v in self.words.items()}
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
