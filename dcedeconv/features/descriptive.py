"""The maps of --describe, which need no model of the tissue."""

import numpy as np

from ..deconvolution.fit import Fit, Values
from ..deconvolution.model import Model
from ..errors import InputError
from ..maps import NOT_FITTED

# The end of each initial area under the curve, in seconds after the arrival in the artery.
IAUC_DURATIONS_S = {"iauc60": 60.0, "iauc90": 90.0}
MIN_DURATION_S = min(IAUC_DURATIONS_S.values())


def trapezoid_weights(times: np.ndarray, end: float) -> np.ndarray:
    """Return the weights that integrate a curve up to `end`, which may lie between two frames.

    They are NaN if the frames end earlier.
    """
    steps = np.diff(times)
    covered = np.diff(times.clip(max=end))
    later = covered**2 / steps / 2
    weights = np.r_[covered - later, 0] + np.r_[0, later]
    return weights if times[-1] >= end else np.full(times.size, np.nan)


class DescriptiveMaps:
    """Computes the iAUCs, the peak, the time to peak and the washout, for curves at
    a model's frames.
    """

    def __init__(self, model: Model) -> None:
        if model.duration < MIN_DURATION_S:
            raise InputError(
                f"--describe needs {MIN_DURATION_S:g} s after the arrival of the bolus, but the "
                f"scan has only {model.duration:.3g} s.",
                "Leave the option out.",
                code="scan_too_short",
            )
        self._after = slice(model.origin, None)
        self._times = times = model.times[self._after]
        self._weights = {
            name: trapezoid_weights(times, end) for name, end in IAUC_DURATIONS_S.items()
        }
        self._aif = model.aif[self._after]

    def __call__(self, flow: Fit, curves: np.ndarray) -> Values:
        """Return the maps. The area is that of the `curves`, and the peak is that of the fit
        `flow`.

        Noise would raise the peak of the curves themselves.
        """
        fitted = flow.predict()[..., self._after].reshape(-1, self._times.size)
        peak = fitted.max(axis=1)
        top = fitted.argmax(axis=1)
        with np.errstate(all="ignore"):
            maps = {}
            for name, weights in self._weights.items():
                maps[name] = np.ravel(curves[..., self._after] @ weights)
                maps[f"{name}_ratio"] = maps[name] / (self._aif @ weights)
            maps |= {
                "peak": peak,
                "time_to_peak": self._interpolate_peak_time(fitted, top),
                "washout": np.where(peak > 0, 1 - fitted[:, -1] / peak, 0),
            }
        usable = flow.status.ravel() & NOT_FITTED == 0
        return {name: np.where(usable, values, 0) for name, values in maps.items()}

    def _interpolate_peak_time(self, fitted: np.ndarray, top: np.ndarray) -> np.ndarray:
        """Return the time of the top of the parabola through the highest frame and its two
        neighbours.
        """
        inner = top.clip(1, self._times.size - 2)
        around = inner[:, None] + [-1, 0, 1]
        t = self._times[around]
        rise, fall = (np.diff(np.take_along_axis(fitted, around, 1)) / np.diff(t)).T
        summit = (t[:, 0] + t[:, 1]) / 2 + rise / (rise - fall) * (t[:, 2] - t[:, 0]) / 2
        return np.where(top == inner, summit, self._times[top])
