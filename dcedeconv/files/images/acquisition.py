"""What the headers say of the sequence, under the names that BIDS and DICOM share."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

NUMBERS = """RepetitionTimeExcitation FlipAngle InversionTime RepetitionTimeInversion
MagneticFieldStrength""".split()  # noqa: SIM905
WORDS = """Modality ImageType FrameType ScanningSequence SequenceVariant EchoPulseSequence
EchoPlanarPulseSequence InversionRecovery SaturationRecovery Spoiling SpoilingState
PhilipsPrepulse""".split()  # noqa: SIM905
LONGEST_TR = 0.1  # s; a longer RepetitionTime is the interval between frames
YES = {"YES", "TRUE"}
RULED_OUT = {  # what a sequence is, by the words in its fields that show it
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
    """Holds numbers and coded words alone, so that no identifier can pass through it."""

    numbers: dict[str, float]  # times in s, the angle in degrees, the field in T
    words: dict[str, list[str]]

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> "Acquisition":
        numbers = {name: n for name in NUMBERS if (n := one_number(fields.get(name)))}
        if 0 < (tr := one_number(fields.get("RepetitionTime"))) < LONGEST_TR:
            numbers.setdefault("RepetitionTimeExcitation", tr)
        said = {name: str(fields[name]).upper() for name in WORDS if fields.get(name) is not None}
        return cls(numbers, {name: re.findall("[A-Z0-9]+", text) for name, text in said.items()})

    @property
    def tr(self) -> float | None:
        return self.numbers.get("RepetitionTimeExcitation")

    @property
    def flip_angle(self) -> float | None:
        return self.numbers.get("FlipAngle")

    @property
    def is_mr(self) -> bool:
        return self.words.get("Modality", ["MR"]) in (["MR"], [])

    @property
    def is_subtraction(self) -> bool:
        kinds = self.words.get("ImageType", []) + self.words.get("FrameType", [])
        return any(word == "SUB" or "SUBTRACT" in word for word in kinds)

    @property
    def is_of_another_kind(self) -> bool:
        """Whether it is a spin echo or echo-planar, as DCE hardly ever is."""
        return bool({"SE", "EP"}.intersection(self.words.get("ScanningSequence", ())))

    def objection(self) -> str | None:
        """Why the signal is not that of a plain spoiled gradient echo, if the headers show it."""
        if not self.is_mr:
            return f"its modality is {' '.join(self.words['Modality'])}, not MR"
        if self.is_subtraction:
            return "it is a subtraction, with no baseline signal"
        for kind, signs in RULED_OUT.items():
            for name, words in signs.items():
                if words.intersection(self.words.get(name, ())):
                    return f"by its {name}, the sequence is {kind}"
        for name in "InversionTime", "RepetitionTimeInversion":
            if name in self.numbers:
                return (
                    f"by its {name}, the sequence is prepared by an inversion or saturation pulse"
                )
        return None

    def as_fields(self) -> dict[str, Any]:
        """For a sidecar, which lists the kinds of image and joins other words as DICOM does."""
        joined = {k: v if k.endswith("Type") else "\\".join(v) for k, v in self.words.items()}
        return self.numbers | joined


def one_number(value: Any) -> float:
    """0 unless it is one positive number, perhaps repeated or written as text."""
    try:
        (number,) = set(map(float, value if isinstance(value, list | tuple) else [value]))
    except (TypeError, ValueError, OverflowError):
        return 0.0
    return number if 0 < number < 1e6 else 0.0
