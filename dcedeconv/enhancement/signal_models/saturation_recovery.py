"""Saturation recovery, which most first-pass scans of the heart use, and some of other organs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...core.acquisition import Acquisition
from ...errors import SettingsError
from ...support.defaults import DEFAULT_RELAXIVITY
from .base import HeaderReader, SignalModel

# The equation has no closed inverse, so it is tabulated at these values of R1, in 1/s.
TABLE_RATES = np.r_[0, np.geomspace(0.01, 5000, 4000)]


@dataclass(frozen=True)
class SaturationRecovery(SignalModel):
    """The magnetisation recovers freely after a saturation pulse, and then meets n readout pulses.

    With E = exp(-TR R1) and a = E cos(flip angle), the relative signal at the centre of k-space is
    M a^n + (1 - E) (1 - a^n) / (1 - a). M = 1 - exp(-R1 (TS - n TR)) is the magnetisation at the
    first readout pulse, and TS is the saturation time. Without readout pulses, the TR and the
    flip angle do not matter, and they may be None.
    """

    name = "saturation-recovery"
    title = "saturation-recovery sequence"
    header_fields: ClassVar = {
        "saturation_time": "InversionTime",
        "tr": "RepetitionTimeExcitation",
        "flip_angle": "FlipAngle",
        "pd_flip_angle": "LeadingFlipAngle",
    }
    lacking_parameters = "the saturation time of this saturation-recovery sequence is not known"
    max_saturation_loss = 0.5
    saturation_remedy = (
        "Check --saturation-time and --t1-blood. At a full dose, measure the AIF with a second, "
        "short saturation time or with a pre-bolus, and give that curve in mM with --aif."
    )

    relaxivity: float = DEFAULT_RELAXIVITY
    saturation_time: float = 0.1  # In seconds, up to the centre of k-space.
    readout_pulses: int = 0  # Before the centre of k-space.
    pd_frames: int | None = None
    pd_flip_angle: float | None = None  # If it is None, it is the `flip_angle`.

    def __post_init__(self) -> None:
        """Stop if the readout would have to start before the saturation pulse."""
        if self.readout_s > self.saturation_time * (1 + 1e-9):
            raise SettingsError(
                f"{self.readout_pulses} readout pulses with a TR of {self.tr:g} s take "
                f"{self.readout_s:.3g} s, which does not fit into the saturation time of "
                f"{self.saturation_time:g} s.",
                "Give --readout-pulses only the pulses before the centre of k-space, and --tr the "
                "time between two pulses. In gated scans, the headers may have the TR of a whole "
                "image.",
                code="option_value",
            )

    @classmethod
    def complete(cls, given: dict[str, Any], read: HeaderReader) -> "SaturationRecovery":
        """Build the model. The headers give only the parameters that affect the signal."""
        values = dict(given)

        def fill(option: str, is_required: bool = True) -> None:
            if values[option] is None:
                values[option] = read(option, is_required=is_required)

        fill("saturation_time")
        if values["pd_frames"]:
            fill("pd_flip_angle", is_required=False)
        if values["readout_pulses"]:
            fill("tr")
        if values["readout_pulses"] or values["pd_flip_angle"]:
            fill("flip_angle")
        return cls(**values)

    @classmethod
    def is_shown_by(cls, acquisition: Acquisition) -> bool:
        """Tell whether the headers record a saturation pulse. An InversionTime is not enough."""
        return acquisition.is_saturation_recovery

    @classmethod
    def find_objection(cls, acquisition: Acquisition) -> str | None:
        """Return in words why the images are not of this sequence, if their headers show it."""
        if objection := acquisition.explain_lack_of_signal():
            return objection
        words = acquisition.words
        if acquisition.is_saturation_recovery:
            return None
        if words.get("PhilipsPrepulse") in (["NO"], ["INV"]) or words.get("SaturationRecovery") == [
            "NO"
        ]:
            return "its headers show that it has no saturation pulse"
        return None

    def describe_approximation(self, acquisition: Acquisition | None) -> str | None:
        """Return in words what the model neglects in this scan, if anything."""
        if acquisition and acquisition.is_balanced:
            return (
                "The readout is a balanced steady state (TrueFISP, FIESTA or b-TFE). The equation "
                "of saturation recovery only approximates it, because it neglects T2."
            )
        if not self.readout_pulses:
            return (
                "The readout pulses before the centre of k-space were neglected. That is exact for "
                "a centric order. Otherwise, give their number with --readout-pulses."
            )
        return None

    @classmethod
    def describe_parameters(cls, settings: Mapping[str, Any]) -> str:
        """List the sequence's parameters for a methods paragraph, from the settings of a run."""
        text = f"saturation time {1000 * settings['saturation_time']:g} ms"
        if not settings["readout_pulses"]:
            return f"{text}, readout pulses neglected"
        return (
            f"{text}, {settings['readout_pulses']} readout pulses before the centre of k-space, "
            f"TR {1000 * settings['tr']:g} ms, flip angle {settings['flip_angle']:g} degrees"
        )

    @property
    def readout_s(self) -> float:
        """The time from the first readout pulse to the centre of k-space."""
        return self.readout_pulses * self.tr if self.readout_pulses else 0.0

    def at_b1(self, b1: Any) -> "SaturationRecovery":
        """Return this model. B1 would change the saturation pulse too, so no option gives it."""
        return self

    def relative_signal(self, r1: Any) -> Any:
        """Return the relative signal at this R1."""
        return self._read_out(-np.expm1(-r1 * (self.saturation_time - self.readout_s)), r1)

    def _read_out(self, magnetisation: Any, r1: Any) -> Any:
        """Return what the readout pulses leave of a magnetisation, with what recovers meanwhile."""
        if not self.readout_pulses:
            return magnetisation
        decay = np.exp(-self.tr * r1)
        kept = decay * np.cos(np.radians(self.flip_angle))
        steady_state = (1 - decay) / (1 - kept)
        return steady_state + (magnetisation - steady_state) * kept**self.readout_pulses

    def relaxation_rate(self, relative_signal: np.ndarray) -> np.ndarray:
        """Return the R1 that gives this relative signal, or NaN if no R1 gives it."""
        return invert_table(self.relative_signal(TABLE_RATES), relative_signal)

    def saturation_loss(self, fraction: Any, t1: float) -> Any:
        """Return by which share a rise is lower than it would be if the signal were linear in R1.

        The rise is given as a `fraction` of the `max_enhancement`, for a tissue with this T1.
        """
        added_rates = TABLE_RATES[1:]
        baseline = self.relative_signal(1 / t1)
        fractions = (self.relative_signal(1 / t1 + added_rates) - baseline) / (1 - baseline)
        slopes = fractions / added_rates
        return np.interp(fraction, fractions, 1 - slopes / slopes[0]).astype(
            np.result_type(fraction, 1.0)
        )

    def t1_from_proton_density(self, ratio: np.ndarray) -> np.ndarray:
        """Return the T1 at which the signal is `ratio` times that of a proton-density frame.

        Such a frame has no saturation pulse, and it has its own flip angle. The result is 0 where
        no T1 gives the ratio.
        """
        unsaturated = replace(self, flip_angle=self.pd_flip_angle or self.flip_angle)
        ratios = self.relative_signal(TABLE_RATES) / unsaturated._read_out(1.0, TABLE_RATES)
        if self.pd_flip_angle:
            ratios = ratios * self.sine / unsaturated.sine
        rates = invert_table(ratios, ratio)
        return np.divide(1, rates, out=np.zeros_like(rates), where=rates > 0)


def invert_table(table: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the R1 at which a `table` over `TABLE_RATES` reaches these values, or else NaN."""
    rising = slice(int(np.argmax(table >= (1 - 1e-9) * table.max())) + 1)
    return np.asarray(np.interp(values, table[rising], TABLE_RATES[rising], np.nan, np.nan))
