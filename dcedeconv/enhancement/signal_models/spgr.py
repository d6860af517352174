"""The spoiled gradient echo, which vendors call FLASH, VIBE, SPGR, LAVA, T1-FFE or THRIVE."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...core.acquisition import BALANCED_WORDS, Acquisition
from ...support.defaults import DEFAULT_RELAXIVITY
from .base import SignalModel

MAX_FAT_INVERSION_S = 0.04  # Such a short InversionTime belongs to a fat-selective pulse.
YES = {"YES", "TRUE"}
# The sequences that are not a spoiled gradient echo, with the words that show it.
OTHER_SEQUENCES = {
    "a spin echo": {
        "ScanningSequence": {"SE"},
        "EchoPulseSequence": {"SPIN", "BOTH"},
        "PulseSequenceType": {"SPIN", "TSE", "FSE"},
    },
    "echo-planar": {
        "ScanningSequence": {"EP"},
        "EchoPlanarPulseSequence": YES,
        "PulseSequenceType": {"EPI", "PLANAR"},
    },
    "a balanced steady state": BALANCED_WORDS,
    "prepared by an inversion or saturation pulse": {
        "ScanningSequence": {"IR"},
        "InversionRecovery": YES,
        "SaturationRecovery": YES,
        "PhilipsPrepulse": {"INV", "SAT"},
        "ScanOptions": {"SR"},
        "PulseSequenceType": {"RECOVERY", "PREPARED", "SR", "IR", "MPRAGE", "MP2RAGE"},
    },
    "not spoiled": {"Spoiling": {"NONE"}, "SpoilingState": {"FALSE"}},
}
UNKNOWN_PREPULSE = (
    "the headers cannot tell whether the sequence has a preparation pulse. SequenceVariant has MP, "
    "which Philips also writes for a turbo field echo without one, and dcm2niix does not keep the "
    'field that decides. Give the DICOM files, or look up "TFE prepulse" in the protocol: if it is '
    '"no", the sequence is a spoiled gradient echo'
)


@dataclass(frozen=True)
class SpoiledGradientEcho(SignalModel):
    """The signal S = M0 sin(a) (1 - E) / (1 - E cos(a)), where E = exp(-TR R1)."""

    name = "spgr"
    title = "spoiled gradient echo"
    header_fields: ClassVar = {"tr": "RepetitionTimeExcitation", "flip_angle": "FlipAngle"}
    lacking_parameters = "its TR and flip angle are not known"
    saturation_remedy = (
        "Check --tr, --flip-angle, --t1-blood and any B1 map, or give --signal difference."
    )

    relaxivity: float = DEFAULT_RELAXIVITY

    @classmethod
    def find_objection(cls, acquisition: Acquisition) -> str | None:
        """Return in words why the images are not of this sequence, if their headers show it."""
        if objection := acquisition.explain_lack_of_signal():
            return objection
        for kind, signs in OTHER_SEQUENCES.items():
            for name, words in signs.items():
                if words.intersection(acquisition.words.get(name, ())):
                    return f"the header field {name} shows that the sequence is {kind}"
        field = find_preparation_field(acquisition)
        if field == "SequenceVariant":
            return UNKNOWN_PREPULSE
        if field:
            return (
                f"the header field {field} shows that the sequence is prepared by an inversion or "
                "saturation pulse"
            )
        return None

    @classmethod
    def describe_parameters(cls, settings: Mapping[str, Any]) -> str:
        """List the sequence's parameters for a methods paragraph, from the settings of a run."""
        return f"TR {1000 * settings['tr']:g} ms, flip angle {settings['flip_angle']:g} degrees"

    def relative_signal(self, r1: Any, pulses: Any = np.inf) -> Any:
        """Return the relative signal of spins that have met this many RF pulses."""
        cosine = np.cos(np.radians(self.flip_angle))
        decay = np.exp(-self.tr * r1)
        steady_state = (1 - decay) / (1 - decay * cosine)
        return steady_state + (1 - steady_state) * np.abs(decay * cosine) ** pulses

    def relaxation_rate(self, relative_signal: np.ndarray) -> np.ndarray:
        """Return the R1 that gives this relative signal, or NaN if no R1 gives it."""
        cosine = np.cos(np.radians(self.flip_angle))
        with np.errstate(all="ignore"):
            r1 = np.log((1 - relative_signal * cosine) / (1 - relative_signal)) / self.tr
        return np.where((relative_signal < 1) & (relative_signal >= 0), r1, np.nan)


def find_preparation_field(acquisition: Acquisition) -> str | None:
    """Return a field that suggests a preparation pulse, unless fat suppression explains it."""
    inversion_time = acquisition.numbers.get("InversionTime", 0)
    has_no_prepulse = acquisition.words.get("PhilipsPrepulse") == ["NO"]
    if 0 < inversion_time < MAX_FAT_INVERSION_S or has_no_prepulse:
        return None
    for field in "InversionTime", "RepetitionTimeInversion", "RepetitionTimePreparation":
        if field in acquisition.numbers and not acquisition.suppresses_fat:
            return field
    return "SequenceVariant" if "MP" in acquisition.words.get("SequenceVariant", ()) else None
