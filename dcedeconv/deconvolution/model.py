"""What the estimators share: checking the acquisition, and setting unusable curves aside."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..enhancement.screening import flag, screen
from ..errors import InputError, SettingsError
from ..maps import FLOW_UNIT, VOLUME_UNIT, Status
from ..settings import DELAY_RANGE
from ..support.arguments import as_floats, as_seconds
from ..support.notes import log
from .convolution import Curve, interpolate_aif
from .fit import Fit, Values

FEWEST_FRAMES = 6  # from t = 0 on
BLOCK_SAMPLES = 2_400_000  # curves x frames fitted at once: about 20 MB
WIDEST_RANGE = 120.0  # s of delays; the memory of a search grows as its cube
FAINT = 20.0  # a fit that explains less than this many noise variances shows no enhancement
LINGERING = 0.2  # washout is not seen if T f(T) exceeds this share of the integral of f
Aif = ArrayLike | Curve


class Model(ABC):
    """Deconvolution of y = g * f + noise, for one set of frame times and one AIF g.

    `times` are in seconds and may be uneven. `aif` and the curves are enhancements, free of
    their baseline and in one unit. The last of the `baseline_frames` is t = 0, and the AIF is
    taken as 0 up to it. Without `baseline_frames`, the baseline is the frames up to time 0 if
    some times are negative, or else the AIF's leading zeros, or else the first frame.

    An AIF that is known between the frames too may be given as a function of time.
    """

    free_level = False  # whether a fit has a baseline of its own

    def __init__(self, times: ArrayLike, aif: Aif, baseline_frames: int | None) -> None:
        times, known = as_seconds(times), aif
        aif = as_floats(known(times) if callable(known) else known, "aif")
        if times.ndim != 1 or aif.shape != times.shape or times.size == 0:
            raise InputError(
                f"times {times.shape} and the AIF {aif.shape} must be vectors of one length."
            )
        if not (np.isfinite(times).all() and np.isfinite(aif).all()):
            raise InputError("times and the AIF must be finite. Leave out the frames that are not.")
        if (np.diff(times) <= 0).any():
            raise InputError("times must increase from each frame to the next.")
        if np.ptp(aif[:3]) < 0.05 * np.ptp(aif) < aif[:3].min() / 2 < (aif.max() - aif[0]) / 2:
            log.warning("The AIF seems to rest on a baseline. Subtract it, or flow will be wrong.")
        if baseline_frames is None and times[0] < 0 < times[-1]:
            baseline_frames = int(np.sum(times <= 0))
        if baseline_frames is not None:
            baseline_frames = whole_number("baseline_frames", baseline_frames)
            aif[:baseline_frames] = 0
        if not (aif > 0).any():
            raise InputError("the AIF never rises above 0. Give an enhancement curve with a bolus.")
        self.origin = max(baseline_frames or int(np.argmax(aif != 0)), 1) - 1
        if times.size - self.origin < FEWEST_FRAMES:
            raise InputError(
                f"only {times.size - self.origin} frames are left from the bolus on, and "
                f"deconvolution needs {FEWEST_FRAMES}. Check --baseline-frames and --drop-frames."
            )
        self.times, self.aif = times - times[self.origin], aif
        self._known, self._start = known if callable(known) else None, times[self.origin]
        self.duration = float(self.times[-1])
        self.block_size = max(BLOCK_SAMPLES // times.size, 1)

    def fit(self, curves: ArrayLike, *, unusable: np.ndarray | None = None) -> Fit:
        """Fit curves of any shape, with time on the last axis.

        `unusable` gives the status of curves that the caller blanked, and 0 for the others.
        """
        in_columns = hasattr(curves, "columns")  # a DataFrame, which has a row for each frame
        curves = as_floats(curves, "curves", keep=True)
        if in_columns and curves.shape[1] != len(curves) == self.times.size:
            curves = curves.T
        if curves.shape[-1:] != self.times.shape:
            raise InputError(
                f"curves of shape {curves.shape} need the {self.times.size} frames on their "
                "last axis."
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
        """The AIF at times from 0 on."""
        if self._known:
            return self._known(t + self._start)
        after = slice(self.origin, None)
        return interpolate_aif(self.times[after], self.aif[after], t, rests=self.origin > 0)

    def fitted_aif(self, t: np.ndarray) -> np.ndarray:
        """The AIF that the impulse responses are convolved with."""
        return self.aif_at(t)

    def for_pooled(self) -> "Model":
        """The estimator for curves that are averages of many voxels."""
        return self

    def _fit_block(self, rows: np.ndarray) -> Values:
        status = screen(rows)
        usable = status == 0
        if usable.all():
            return self._estimate(np.asarray(rows, float))
        values = {}
        for name, part in self._estimate(np.asarray(rows[usable], float)).items():
            values[name] = np.zeros((len(rows), *part.shape[1:]), part.dtype)
            values[name][usable] = part
        values["status"] |= status
        return values

    @abstractmethod
    def _estimate(self, curves: np.ndarray) -> Values:
        """The maps and `coefficients` of finite, non-constant curves (curve, frame)."""

    @abstractmethod
    def response(self, values: Values, t: np.ndarray) -> np.ndarray:
        """f at the times `t`, shaped (curve, time)."""

    @abstractmethod
    def predict(self, values: Values) -> np.ndarray:
        """The fitted curves, shaped (curve, frame)."""

    @abstractmethod
    def resolved(self) -> dict[str, Any]:
        """The options with their defaults filled in, and what the `coefficients` refer to."""

    def _summarise(self, flow: np.ndarray, area: np.ndarray, last: np.ndarray) -> Values:
        """The maps that follow from the flow, the integral of f and f at the end of the scan."""
        flowing = (flow > 0) & (area > 0)
        lingers = flowing & (last * self.duration > LINGERING * area)
        return {
            "beta": FLOW_UNIT * flow,
            "volume": VOLUME_UNIT * area,
            "mtt": np.divide(area, flow, out=np.zeros_like(area), where=flowing),
            "status": flag(lingers, Status.NO_WASHOUT),
        }

    def _add_residual(self, values: Values, curves: np.ndarray) -> Values:
        """Add `residual`, and flag curves that look like noise and that a constant fits as well."""
        frames, variance = self.times.size, curves.var(axis=1)
        misfit = squared_norms(curves - self.predict(values)) / frames
        jumps = squared_norms(np.diff(curves)) / (2 * frames)  # the variance, for white noise
        flat = (variance < misfit * (1 + FAINT / frames)) & (
            variance < jumps * (1 + 4 / frames**0.5)
        )
        values["status"] |= flag(flat, Status.NO_ENHANCEMENT)
        return values | {"residual": np.sqrt(misfit)}

    def _resolve_delays(
        self, delay: float | None, delay_range: tuple[float, float] | None
    ) -> tuple[float, float]:
        if delay is not None and delay_range is not None:
            raise SettingsError("Give delay or delay_range, not both.")
        if delay is None and delay_range is None:
            latest = min(DELAY_RANGE[1], self.duration / 2)
            return max(DELAY_RANGE[0], -latest), latest
        try:
            low, high = np.array([delay, delay] if delay_range is None else delay_range, float)
        except (TypeError, ValueError):
            raise SettingsError("delay must be a number, and delay_range a pair of them.") from None
        require_finite(delay_range=low + high)
        if low > high:
            raise SettingsError(f"delay_range must give the lower delay first, not {delay_range}.")
        if high - low > WIDEST_RANGE:
            raise SettingsError(
                f"--delay-range spans {high - low:g} s, and the limit is {WIDEST_RANGE:g} s. "
                "Narrow it: even veins fill within a minute."
            )
        self._require_frames_after(low)
        self._require_frames_after(high)
        return float(low), float(high)

    def _require_frames_after(self, delay: float) -> None:
        require_finite(delay=delay)
        if np.sum(self.times >= delay) < FEWEST_FRAMES or delay < -self.duration:
            raise InputError(
                f"a delay of {delay:g} s does not fit in the {self.duration:g} s that follow the "
                "bolus. Lower --delay or --delay-range."
            )


def groups(keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each distinct integer key, with the rows that have it."""
    if keys.size:
        for key in (np.flatnonzero(np.bincount(keys - keys.min())) + keys.min()).tolist():
            yield key, np.flatnonzero(keys == key)


def squared_norms(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def is_real(value: Any) -> bool:
    return np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf"


def whole_number(name: str, value: Any) -> int:
    require_positive(**{name: value})
    if value != int(value):
        raise SettingsError(f"{name} must be a whole number, not {value}.")
    return int(value)


def require_positive(**options: float | None) -> None:
    for name, value in options.items():
        if value is not None and not (is_real(value) and 0 < value < np.inf):
            raise SettingsError(f"{name} must be a positive number, not {value}.")


def require_finite(**options: float) -> None:
    for name, value in options.items():
        if not (is_real(value) and np.isfinite(value)):
            raise SettingsError(f"{name} must be a finite number, not {value}.")
