"""From the artery's signal to the AIF, with one function for each conversion.

Each conversion also estimates the uncertainty of the AIF's size. The equations are in
docs/reference/signal.md.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..enhancement.signal_models import SignalModel
from ..errors import InputError
from ..support.findings import Warn
from ..support.wording import name_frames
from .curves import Frames

MAX_SATURATION_LOSS = 0.15  # A warning is given if saturation hides this fraction of the peak.
GIVEN_T1_UNCERTAINTY = 0.05  # The relative SD of a blood T1 that the user gave.
ASSUMED_T1_UNCERTAINTY = 0.1  # The relative SD of the default blood T1.
# The relative SD of flow if the tissue's T1, its proton density and the coil profile are unknown.
NO_T1_UNCERTAINTY = 0.2
MAX_RELATIVE_SIGNAL = 0.97  # A brighter frame is limited to this fraction of full relaxation.
MAX_LIMITED_FRACTION = 0.1  # If more of the frames need that, the parameters must be wrong.
BEFORE_SATURATION_CORRECTION = "Before the saturation correction"


@dataclass(frozen=True)
class ArterialSignal:
    """The artery's signal, with what is needed to convert it."""

    frames: Frames
    curve: np.ndarray  # At every frame.
    model: SignalModel | None  # The sequence at the artery's B1, if it is known.
    t1: float  # The T1 of blood before the bolus, in seconds.
    is_t1_given: bool  # Otherwise it is the default.

    @property
    def baseline(self) -> float:
        """The mean signal before the bolus."""
        return float(self.curve[self.frames.kept_baseline].mean())

    @property
    def max_enhancement(self) -> float:
        """How far the signal can rise before it is fully relaxed."""
        assert self.model is not None
        return self.model.max_enhancement(self.baseline, self.t1)

    @property
    def saturation_loss(self) -> float:
        """The fraction by which saturation lowers the peak, compared with a linear signal."""
        rise = self.curve[self.frames.kept].max() - self.baseline
        return self.loss_at(rise / self.max_enhancement)

    def loss_at(self, fraction: Any) -> Any:
        """Return the loss by saturation of a rise that is this fraction of `max_enhancement`."""
        assert self.model is not None
        return self.model.saturation_loss(fraction, self.t1)

    @property
    def t1_uncertainty(self) -> float:
        """The relative SD of the converted peak that follows from the uncertain T1 of blood."""
        relative_sd = GIVEN_T1_UNCERTAINTY if self.is_t1_given else ASSUMED_T1_UNCERTAINTY
        return min(relative_sd / (1 - self.saturation_loss), 1.0)


class ConvertedAif(NamedTuple):
    """The result of a conversion. The fields are those of `PreparedAif`."""

    aif: np.ndarray
    uncertainty: float | None = None
    max_enhancement: float | None = None
    linear_aif: np.ndarray | None = None  # The AIF before the correction for saturation.


def require_baseline_signal(artery: ArterialSignal) -> None:
    """Stop if the artery's baseline is too close to 0 to divide by."""
    if not artery.baseline > artery.curve[artery.frames.kept_baseline].std():
        raise InputError(
            "The artery has no signal before the bolus, and the conversion must divide by it.",
            "If the baseline is already subtracted, give --signal difference or --signal "
            "concentration.",
            code="no_baseline_signal",
        )


def convert_linearly(artery: ArterialSignal, *, relative: bool, warn: Warn) -> ConvertedAif:
    """Compute S - S0 or S / S0 - 1, and warn if the known sequence saturates."""
    if relative:
        require_baseline_signal(artery)
    with np.errstate(all="ignore"):
        aif = artery.curve / artery.baseline - 1 if relative else artery.curve - artery.baseline
    if artery.model is None or artery.baseline <= 0:
        return ConvertedAif(aif)
    loss = artery.saturation_loss
    if loss > MAX_SATURATION_LOSS:
        warn(
            "saturation",
            "The signal of the artery saturates. With this pulse sequence, the peak of the AIF "
            f"is about {min(loss, 0.95):.0%} too low, so every flow is too high. Give --signal "
            f"{artery.model.name} to correct this.",
        )
    return ConvertedAif(aif, min(loss, 1) / 2, artery.max_enhancement)


def limit_to_signal_model(artery: ArterialSignal, warn: Warn) -> ArterialSignal:
    """Limit a few frames that are too bright for the signal model. Stop if many are."""
    assert artery.model is not None
    kept = artery.frames.kept
    signal = artery.curve[kept]
    limit = MAX_RELATIVE_SIGNAL * (artery.baseline + artery.max_enhancement)
    too_bright = kept[signal > limit]
    if too_bright.size > MAX_LIMITED_FRACTION * kept.size or (signal < 0).any():
        impossible = kept[(signal > limit) | (signal < 0)]
        raise InputError(
            f"The signal of the artery in {name_frames(impossible)} is outside the range that the "
            f"signal equation allows for a blood T1 of {artery.t1:g} s.",
            artery.model.saturation_remedy,
            code="aif_beyond_signal_model",
        )
    if not too_bright.size:
        return artery
    warn(
        "aif_limited",
        f"The artery in {name_frames(too_bright)} is almost or fully as bright as the signal "
        f"equation allows, so it was limited to {MAX_RELATIVE_SIGNAL:.0%} of the fully relaxed "
        "signal. The peak of the AIF, and therefore flow, is very uncertain. Check the flip angle "
        "and the T1 of blood.",
    )
    return replace(artery, curve=np.minimum(artery.curve, limit))


def check_saturation(artery: ArterialSignal, warn: Warn) -> None:
    """Warn if the artery's signal is so saturated that the conversion magnifies every error."""
    assert artery.model is not None
    if artery.saturation_loss > artery.model.max_saturation_loss:
        warn(
            "blood_saturated",
            "The signal of the blood is too saturated for a safe conversion: saturation hides "
            f"{artery.saturation_loss:.0%} of its peak. A small error of the signal then changes "
            f"the AIF, and every flow, by much more. {artery.model.saturation_remedy}",
        )


def note_assumed_t1(artery: ArterialSignal, warn: Warn) -> None:
    """Note that the default T1 of blood is used, if it is."""
    if not artery.is_t1_given:
        warn(
            "t1_blood",
            f"The T1 of blood was assumed to be {artery.t1} s, as at 1.5 T, and flow "
            "depends on it. If you have measured it, give --t1-blood.",
        )


def correct_saturation(artery: ArterialSignal) -> ConvertedAif:
    """Compute S - S0 as it would be without saturation. This serves if no tissue T1 is known."""
    limit = artery.max_enhancement
    with np.errstate(all="ignore"):
        linear = artery.curve - artery.baseline
        aif = np.where(linear < limit, linear / (1 - artery.loss_at(linear / limit)), np.nan)
    uncertainty = np.hypot(artery.t1_uncertainty * artery.saturation_loss, NO_T1_UNCERTAINTY)
    return ConvertedAif(aif, uncertainty, limit, linear)


def convert_to_millimolar(artery: ArterialSignal) -> ConvertedAif:
    """Compute the concentration in mM with the signal model."""
    assert artery.model is not None
    aif = artery.model.concentration(artery.curve / artery.baseline, artery.t1)
    small_rise = 0.001  # The slope at this relative enhancement gives the linear approximation.
    slope = artery.model.concentration(np.array(1 + small_rise), artery.t1)
    linear = (artery.curve - artery.baseline) / artery.baseline * slope / small_rise
    return ConvertedAif(aif, artery.t1_uncertainty, artery.max_enhancement, linear)


def accept_as_converted(artery: ArterialSignal, conversion: str, warn: Warn) -> ConvertedAif:
    """Use a curve that starts at 0 as it is, since it has been converted already."""
    if conversion == "desaturated":
        raise InputError(
            "The AIF starts at 0, so it is assumed to be in mM. The tissue curves cannot be "
            "converted to mM without their T1.",
            "Give --t1, as a value in seconds or as a map, or give --vfa.",
            code="tissue_t1_missing",
        )
    if artery.is_t1_given:
        warn(
            "unused_option",
            "--t1-blood had no effect, because the AIF starts at 0 and is assumed to be in mM "
            "already. Leave the option out.",
        )
    return ConvertedAif(artery.curve)


def convert_aif(artery: ArterialSignal, conversion: str, warn: Warn) -> ConvertedAif:
    """Convert the artery's signal with the conversion of that name."""
    if conversion in ("difference", "relative"):
        return convert_linearly(artery, relative=conversion == "relative", warn=warn)
    require_baseline_signal(artery)
    artery = limit_to_signal_model(artery, warn)
    check_saturation(artery, warn)
    note_assumed_t1(artery, warn)
    if conversion == "desaturated":
        return correct_saturation(artery)
    return convert_to_millimolar(artery)
