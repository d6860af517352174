"""The three stages of the AIF: as measured, with its bolus located, and as the models take it."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..deconvolution.convolution import Curve
from ..deconvolution.fit import Fit
from ..enhancement.signal import (
    ENHANCEMENT_UNITS,
    convert_to_concentration,
    convert_to_relative,
    subtract_baseline,
    undo_saturation,
)
from ..enhancement.signal_models import SignalModel
from ..maps import NOT_FITTED
from ..numerics.arrays import interpolate_at
from ..support.defaults import DEFAULT_BLOOD_T1_S
from ..support.findings import Finding


@dataclass(frozen=True)
class ArterialCurve:
    """The artery's curve at every frame, as a source of the AIF gives it."""

    curve: np.ndarray  # In the unit of the scan's signal.
    origin: str  # These words complete "The arterial input function was ...".
    voxels: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    used_voxels: int = 0  # The other voxels are constant or not finite.
    is_external: bool = False  # It was not measured in this scan.
    function: Curve | None = None  # The curve between the frames too, if that is known.
    uncertainty: float = 0.0  # The relative SD of its size, as an estimate of this patient's AIF.
    alternatives: tuple["ArterialCurve", ...] = ()  # Other arteries that carry the same blood.
    is_ventricle: bool = False  # It was recognised as the left ventricle of a heart.


@dataclass(frozen=True)
class AifOptions:
    """What the user asked for, as far as it concerns the frames and the AIF."""

    signal: str = "difference"
    baseline_frames: int | None = None
    drops_bad_frames: bool = True
    has_tissue_t1: bool = False
    is_t1_blood_given: bool = False
    is_t1_blood_measured: bool = False  # From proton-density frames.
    is_relaxivity_given: bool = False
    is_automatic: bool = False  # --auto chose the conversion, and has explained its choice.


@dataclass(frozen=True)
class Frames:
    """The frames of a scan, and which of them are fitted."""

    times: np.ndarray  # Of every frame, in seconds.
    kept: np.ndarray  # The indices of the frames that are fitted.
    baseline: int  # The number of kept frames before the bolus.

    @property
    def origin(self) -> int:
        """The last frame before the bolus, which the models take as t = 0."""
        return int(self.kept[max(self.baseline - 1, 0)])

    @property
    def baseline_frames(self) -> int:
        """The number of frames before the bolus, including any that are left out."""
        return self.origin + 1 if self.baseline else 0

    @property
    def kept_baseline(self) -> np.ndarray:
        """The indices of the kept frames before the bolus."""
        return self.kept[: self.baseline]

    @property
    def dropped(self) -> list[int]:
        """The indices of the frames that are left out."""
        return np.setdiff1d(np.arange(self.times.size), self.kept).tolist()

    @property
    def lags(self) -> np.ndarray:
        """The times at which impulse responses are saved: those of the frames, from t = 0 on."""
        return self.times[self.origin :] - self.times[self.origin]

    def on_all_frames(self, curves: np.ndarray) -> np.ndarray:
        """Extend curves from the kept frames to all frames, by linear interpolation."""
        if self.kept.size == self.times.size:
            return curves
        position = np.interp(self.times, self.times[self.kept], np.arange(self.kept.size))
        return interpolate_at(curves, position)

    def fill_gaps(self, curve: np.ndarray) -> np.ndarray:
        """Interpolate a curve where it is not finite, as it may be in a frame that is left out."""
        known = np.isfinite(curve)
        return np.where(known, curve, np.interp(self.times, self.times[known], curve[known]))


@dataclass(frozen=True)
class Bolus(Frames):
    """The artery's curve before any conversion, with the frames and the baseline that it shows."""

    artery: ArterialCurve
    tissue_sample: np.ndarray  # The signal (frame, curve) of some voxels or regions outside it.
    has_baseline_signal: bool  # The artery's curve does not start from 0.
    is_from_scanner: bool  # The artery's or the tissue's curve does not start from 0.
    # What the choice of frames has found. It is reported only when the AIF is converted, because
    # motion correction may repeat that choice.
    findings: tuple[Finding, ...]

    @property
    def baseline_signal(self) -> float:
        """The artery's mean signal before the bolus."""
        return float(self.artery.curve[self.kept_baseline].mean()) if self.baseline else 0.0

    @property
    def rise(self) -> np.ndarray:
        """The artery's signal above its baseline, at every frame."""
        return self.fill_gaps(self.artery.curve - self.baseline_signal)

    @property
    def peak(self) -> int:
        """The frame at which the artery is brightest."""
        return int(self.kept[np.argmax(self.artery.curve[self.kept])])


@dataclass(frozen=True)
class PreparedAif(Bolus):
    """The AIF as the models take it, with the conversion that gives tissue curves in its unit."""

    aif: np.ndarray  # The enhancement of blood at every frame, before any haematocrit.
    conversion: str  # A key of `ENHANCEMENT_UNITS`.
    signal_model: SignalModel | None = None  # The model that the conversion uses, if any.
    t1_blood: float = DEFAULT_BLOOD_T1_S  # In seconds, as that model was given it.
    max_enhancement: float | None = None  # Of the artery's signal, if the sequence is known.
    uncertainty: float = 0.0  # The relative SD of the AIF's size, and therefore of every flow.
    uncorrected: dict[str, np.ndarray] = field(default_factory=dict)  # Before each correction.
    late_level: float | None = None  # In mM, one to two minutes after the bolus, if it is known.
    # What the corrections have measured, as entries of run.json.
    measurements: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def function(self) -> Curve | None:
        """The AIF between the frames too, if that is known."""
        return None if self.has_baseline_signal else self.artery.function

    @property
    def conversion_name(self) -> str:
        """The name of the conversion in run.json. One to mM is named for its signal model."""
        if self.signal_model and self.conversion == "millimolar":
            return self.signal_model.name
        return self.conversion

    @property
    def peak(self) -> int:
        """The frame at which the AIF is highest."""
        return int(self.kept[np.argmax(self.aif[self.kept])])

    @property
    def unit(self) -> str:
        """The unit of the AIF and of every enhancement."""
        return ENHANCEMENT_UNITS[self.conversion]

    def with_added_uncertainty(self, relative_sd: float) -> "PreparedAif":
        """Return a copy whose uncertainty also includes an independent error of the AIF's size."""
        return replace(self, uncertainty=float(np.hypot(self.uncertainty, relative_sd)))

    def enhance(
        self, signal: np.ndarray, t1: np.ndarray | float | None, b1: np.ndarray | float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Convert floating-point `signal` (kept frame, curve), which may be overwritten.

        Returns the enhancement (curve, kept frame) and the status of each curve.
        """
        if self.conversion == "concentration":
            curves = signal
            status = np.zeros(signal.shape[1], np.uint16)
        elif self.conversion == "difference":
            curves, status = subtract_baseline(signal, self.baseline)
        elif self.conversion == "desaturated" and self.max_enhancement:
            assert self.signal_model is not None
            loss_at = partial(self.signal_model.saturation_loss, t1=self.t1_blood)
            curves, status = undo_saturation(signal, self.baseline, self.max_enhancement, loss_at)
        elif self.signal_model and t1 is not None:
            model = self.signal_model.at_b1(b1)
            curves, status = convert_to_concentration(signal, self.baseline, model, t1)
        else:
            curves, status = convert_to_relative(signal, self.baseline)
        return curves.T, status

    def saved(self, name: str, fit: Fit) -> np.ndarray:
        """Return the rows of a fit for a 4D output, or for the viewer's `kinetic_terms`."""
        if name == "kinetic_terms":
            assert fit.kinetic is not None
            terms = fit.kinetic.exponential_terms()
            return terms.reshape(len(terms), 4 * terms.shape[1])
        if name == "irf":
            return fit.impulse_response(self.lags)
        return self.on_all_frames(fit.predict()) if name == "fit" else fit.coefficients

    def tabulated(self, name: str, fit: Fit) -> np.ndarray:
        """Return the same rows for a table, in which a curve that was not fitted is missing."""
        return np.where(fit.status[..., None] & NOT_FITTED, np.nan, self.saved(name, fit))
