"""What the headers say about the pulse sequence, under the names that BIDS and DICOM share."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

NUMBER_FIELDS = """RepetitionTimeExcitation FlipAngle InversionTime RepetitionTimeInversion
MagneticFieldStrength""".split()  # noqa: SIM905
WORD_FIELDS = """Modality ImageType FrameType ScanningSequence SequenceVariant EchoPulseSequence
EchoPlanarPulseSequence InversionRecovery SaturationRecovery Spoiling SpoilingState
PhilipsPrepulse""".split()  # noqa: SIM905
MAX_TR_S = 0.1  # A longer RepetitionTime is the interval between frames.
YES = {"YES", "TRUE"}
# The sequences that are not a spoiled gradient echo, with the words that show it.
OTHER_SEQUENCES = {
    "a spin echo": {"ScanningSequence": {"SE"}, "EchoPulseSequence": {"SPIN", "BOTH"}},
    "echo-planar": {"ScanningSequence": {"EP"}, "EchoPlanarPulseSequence": YES},
    "prepared by an inversion or saturation pulse": {
        "ScanningSequence": {"IR"},
        "SequenceVariant": {"MP"},
        "InversionRecovery": YES,
        "SaturationRecovery": YES,
        "PhilipsPrepulse": {"INV", "SAT"},
    },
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
        numbers = {name: n for name in NUMBER_FIELDS if (n := as_single_number(fields.get(name)))}
        if 0 < (tr := as_single_number(fields.get("RepetitionTime"))) < MAX_TR_S:
            numbers.setdefault("RepetitionTimeExcitation", tr)
        said = {
            name: str(fields[name]).upper() for name in WORD_FIELDS if fields.get(name) is not None
        }
        return cls(numbers, {name: re.findall("[A-Z0-9]+", text) for name, text in said.items()})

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
        for name in "InversionTime", "RepetitionTimeInversion":
            if name in self.numbers:
                return (
                    f"the header field {name} shows that the sequence is prepared by an inversion "
                    "or saturation pulse"
                )
        return None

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
