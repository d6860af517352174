"""What the estimators share: checking the acquisition, and setting unusable curves aside."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..enhancement.screening import flag_where, screen_curves
from ..errors import InputError, SettingsError
from ..maps import FLOW_UNIT, VOLUME_UNIT, Status
from ..numerics.arrays import squared_norms
from ..support.arguments import as_floats, as_seconds, as_whole_number, require_finite
from ..support.defaults import DEFAULT_DELAY_RANGE_S, MIN_RISE_TIME_S
from ..support.findings import log_finding
from .convolution import Curve, interpolate_aif
from .fit import Fit, Values

MIN_FITTED_FRAMES = 6  # Counted from t = 0.
# This many samples (curves times frames) are fitted at once. They take about 20 MB.
BLOCK_SAMPLES = 2_400_000
MAX_DELAY_RANGE_S = 120.0  # The memory of a search grows with the cube of this range.
MIN_EXPLAINED_VARIANCES = 20.0  # A fit that explains fewer noise variances shows no enhancement.
MAX_TAIL_FRACTION = 0.2  # Washout is not seen if T f(T) exceeds this fraction of the integral of f.
Aif = ArrayLike | Curve


def check_acquisition(times: np.ndarray, aif: np.ndarray) -> None:
    """Stop unless the times and the AIF are matching finite vectors, and the times increase."""
    if times.ndim != 1 or aif.shape != times.shape or times.size == 0:
        raise InputError(
            f"The times have the shape {times.shape}, and the AIF has the shape {aif.shape}.",
            "Give two vectors of the same length.",
            code="argument_shape",
        )
    if not (np.isfinite(times).all() and np.isfinite(aif).all()):
        raise InputError(
            "Some frame times or values of the AIF are not finite.",
            "Leave out those frames.",
            code="aif_not_finite",
        )
    if (np.diff(times) <= 0).any():
        raise InputError(
            "The times do not increase from each frame to the next.",
            "Put the frames in the order of time.",
            code="times_not_increasing",
        )
    if 0 < (rise_time := measure_rise_time(times, aif)) < MIN_RISE_TIME_S:
        log_finding(
            "interval",
            f"The bolus rises in {rise_time:.2g} s, which is too fast for any circulation. The "
            "frame times may be in another unit, and the flow is then too high. Give the times in "
            "seconds.",
        )
    if has_unsubtracted_baseline(aif):
        log_finding(
            "offset",
            f"The AIF starts at {aif[0]:.3g}, so it seems to include its baseline signal. Flow is "
            "then wrong. Subtract the baseline from the AIF and from the curves.",
        )


def measure_rise_time(times: np.ndarray, aif: np.ndarray) -> float:
    """Return the seconds from the foot of the bolus to its peak, or 0 if the AIF has no foot."""
    peak = int(np.argmax(aif))
    before_bolus = np.flatnonzero(aif[:peak] <= 0.1 * aif[peak])
    return float(times[peak] - times[before_bolus[-1]]) if before_bolus.size else 0.0


def has_unsubtracted_baseline(aif: np.ndarray) -> bool:
    """Tell whether the AIF starts level, well above 0 and well below its peak."""
    start = aif[:3]
    starts_level = np.ptp(start) < 0.05 * np.ptp(aif)
    starts_above_zero = start.min() > 0.1 * np.ptp(aif)
    rises_far = aif.max() - aif[0] > start.min()
    return bool(starts_level and starts_above_zero and rises_far)


class Model(ABC):
    """The deconvolution of y = g * f + noise, for one set of frame times and one AIF g.

    `times` are in seconds and may be uneven. `aif` and the curves are enhancements, free of
    their baseline and in one unit. The last of the `baseline_frames` is t = 0, and the AIF is
    taken as 0 up to it. Without `baseline_frames`, the baseline is the frames up to time 0 if
    some times are negative, or else the AIF's leading zeros, or else the first frame.

    An AIF that is known between the frames too may be given as a function of time.
    """

    free_level = False  # Whether the model fits a constant baseline for each curve.
    takes_float32 = False  # Whether `_estimate` may be given float32 curves, which is faster.

    def __init__(self, times: ArrayLike, aif: Aif, baseline_frames: int | None) -> None:
        times = as_seconds(times)
        given_aif = aif
        aif = as_floats(given_aif(times) if callable(given_aif) else given_aif, "aif")
        check_acquisition(times, aif)
        if baseline_frames is None and times[0] < 0 < times[-1]:
            baseline_frames = int(np.sum(times <= 0))
        if baseline_frames is not None:
            baseline_frames = as_whole_number("baseline_frames", baseline_frames)
            aif[:baseline_frames] = 0
        if not (aif > 0).any():
            raise InputError(
                "The AIF never rises above 0.",
                "Give an enhancement curve that includes the bolus.",
                code="no_bolus",
            )
        self.origin = max(baseline_frames or int(np.argmax(aif != 0)), 1) - 1
        if times.size - self.origin < MIN_FITTED_FRAMES:
            raise InputError(
                f"Only {times.size - self.origin} frames follow the arrival of the bolus, and "
                f"deconvolution needs {MIN_FITTED_FRAMES}.",
                "Check --baseline-frames and --drop-frames.",
                code="too_few_frames",
            )
        self.times = times - times[self.origin]
        self.aif = aif
        self._aif_function = given_aif if callable(given_aif) else None
        self._start = times[self.origin]
        self.duration = float(self.times[-1])
        self.block_size = max(BLOCK_SAMPLES // times.size, 1)

    def fit(self, curves: ArrayLike, *, unusable: np.ndarray | None = None) -> Fit:
        """Fit any number of curves.

        Parameters
        ----------
        curves : array_like, shape (..., frames)
            Enhancement curves without their baseline, in the unit of the AIF.
        unusable : ndarray, shape (...), optional
            The status of curves that the caller has set to 0, and 0 for the others.

        Returns
        -------
        Fit
            The maps, each of shape (...).
        """
        in_columns = hasattr(curves, "columns")  # a DataFrame, which has a row for each frame
        curves = as_floats(curves, "curves", keep=True)
        if in_columns and curves.shape[1] != len(curves) == self.times.size:
            curves = curves.T
        if curves.shape[-1:] != self.times.shape:
            raise InputError(
                f"The curves have the shape {curves.shape}, but there are {self.times.size} "
                "frames.",
                "Put the frames on the last axis.",
                code="argument_shape",
            )
        rows = curves.reshape(-1, self.times.size)
        starts = range(0, max(len(rows), 1), self.block_size)
        parts = [self._fit_block(rows[start : start + self.block_size]) for start in starts]
        values = parts[0]
        if len(parts) > 1:
            values = {name: np.concatenate([part[name] for part in parts]) for name in values}
        if unusable is not None:
            np.copyto(values["status"], unusable.ravel(), where=unusable.ravel() > 0)
        return Fit(self, values, curves.shape[:-1])

    def aif_at(self, t: np.ndarray) -> np.ndarray:
        """Interpolate the AIF at times from 0 on."""
        if self._aif_function:
            return self._aif_function(t + self._start)
        after = slice(self.origin, None)
        return interpolate_aif(self.times[after], self.aif[after], t, rests=self.origin > 0)

    def fitted_aif(self, t: np.ndarray) -> np.ndarray:
        """Return the AIF that the impulse responses are convolved with, at times from 0 on."""
        return self.aif_at(t)

    def for_pooled(self) -> "Model":
        """Return the estimator to use for curves that are averages of many voxels."""
        return self

    def _fit_block(self, rows: np.ndarray) -> Values:
        """Fit the usable rows of a block (curve, frame). The others get zeros and a status flag."""
        status = screen_curves(rows)
        usable = status == 0
        dtype = np.float32 if self.takes_float32 and rows.dtype == np.float32 else float
        if usable.all():
            return self._estimate(np.asarray(rows, dtype))
        values = {}
        for name, part in self._estimate(np.asarray(rows[usable], dtype)).items():
            values[name] = np.zeros((len(rows), *part.shape[1:]), part.dtype)
            values[name][usable] = part
        values["status"] |= status
        return values

    @abstractmethod
    def _estimate(self, curves: np.ndarray) -> Values:
        """Estimate the maps and `coefficients` of finite, non-constant curves (curve, frame)."""

    @abstractmethod
    def response(self, values: Values, t: np.ndarray) -> np.ndarray:
        """Evaluate each f at the times `t`, shaped (curve, time)."""

    @abstractmethod
    def predict(self, values: Values) -> np.ndarray:
        """Return the fitted curves, shaped (curve, frame)."""

    @abstractmethod
    def resolved(self) -> dict[str, Any]:
        """Return the options with their defaults filled in, and what the
        `coefficients` refer to.
        """

    def _summarise(self, flow: np.ndarray, area: np.ndarray, last: np.ndarray) -> Values:
        """Return the maps that follow from the flow, the integral of f, and f at the end of the
        scan.
        """
        flowing = (flow > 0) & (area > 0)
        lingers = flowing & (last * self.duration > MAX_TAIL_FRACTION * area)
        return {
            "beta": FLOW_UNIT * flow,
            "volume": VOLUME_UNIT * area,
            "mtt": np.divide(area, flow, out=np.zeros_like(area), where=flowing),
            "status": flag_where(lingers, Status.NO_WASHOUT),
        }

    def _add_residual(self, values: Values, curves: np.ndarray) -> Values:
        """Add `residual`, and flag curves that look like noise and that a constant fits as well."""
        frames = self.times.size
        variance = curves.var(axis=1)
        misfit = squared_norms(curves - self.predict(values)) / frames
        jumps = squared_norms(np.diff(curves)) / (2 * frames)  # the variance, for white noise
        flat = (variance < misfit * (1 + MIN_EXPLAINED_VARIANCES / frames)) & (
            variance < jumps * (1 + 4 / frames**0.5)
        )
        values["status"] |= flag_where(flat, Status.NO_ENHANCEMENT)
        return values | {"residual": np.sqrt(misfit)}

    def _resolve_delays(
        self, delay: float | None, delay_range: tuple[float, float] | None
    ) -> tuple[float, float]:
        """Check the options for the arterial delay, and return its lower and upper limit in
        seconds.
        """
        if delay is not None and delay_range is not None:
            raise SettingsError(
                "The arguments delay and delay_range cannot be used together.",
                "Give only one of them.",
                code="option_conflict",
            )
        if delay is None and delay_range is None:
            latest = min(DEFAULT_DELAY_RANGE_S[1], self.duration / 2)
            return max(DEFAULT_DELAY_RANGE_S[0], -latest), latest
        try:
            low, high = np.array([delay, delay] if delay_range is None else delay_range, float)
        except (TypeError, ValueError):
            raise SettingsError(
                "The arterial delay cannot be read.",
                "Give delay as a number, or delay_range as a pair of numbers.",
                code="option_value",
            ) from None
        require_finite(delay_range=low + high)
        if low > high:
            raise SettingsError(
                f"The argument delay_range is {delay_range}.",
                "Give the lower delay first.",
                code="option_value",
            )
        if high - low > MAX_DELAY_RANGE_S:
            raise SettingsError(
                f"--delay-range spans {high - low:g} s, and the limit is {MAX_DELAY_RANGE_S:g} s.",
                "Give a narrower range. Even veins fill within a minute.",
                code="option_value",
            )
        self._require_frames_after(low)
        self._require_frames_after(high)
        return float(low), float(high)

    def _require_frames_after(self, delay: float) -> None:
        """Stop if this delay would leave too few frames to fit."""
        require_finite(delay=delay)
        if np.sum(self.times >= delay) < MIN_FITTED_FRAMES or delay < -self.duration:
            raise InputError(
                f"A delay of {delay:g} s does not fit in the {self.duration:g} s that follow the "
                "arrival of the bolus.",
                "Give a smaller --delay or --delay-range.",
                code="delay_too_long",
            )
