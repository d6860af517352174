"""The maps of --describe, which need no model of the tissue."""

import numpy as np

from ..deconvolution.fit import Fit, Values
from ..deconvolution.model import Model
from ..errors import InputError
from ..maps import NOT_FITTED

IAUC_DURATION_S = 60.0  # Counted from the arrival of the bolus in the artery.


class DescriptiveMaps:
    """Computes iAUC60, the peak, the time to peak and the washout, for curves at
    a model's frames.
    """

    def __init__(self, model: Model) -> None:
        if model.duration < IAUC_DURATION_S:
            raise InputError(
                f"--describe needs {IAUC_DURATION_S:g} s after the arrival of the bolus, but the "
                f"scan has only {model.duration:.3g} s.",
                "Leave the option out.",
                code="scan_too_short",
            )
        self._after = slice(model.origin, None)
        self._times = times = model.times[self._after]
        # The trapezoid rule, whose last interval ends between two frames.
        steps = np.diff(times)
        covered = np.diff(times.clip(max=IAUC_DURATION_S))
        later = covered**2 / steps / 2
        self._weights = np.r_[covered - later, 0] + np.r_[0, later]
        self._artery = model.aif[self._after] @ self._weights

    def __call__(self, flow: Fit, curves: np.ndarray) -> Values:
        """Return the maps. The area is that of the `curves`, and the peak is that of the fit
        `flow`.

        Noise would raise the peak of the curves themselves.
        """
        fitted = flow.predict()[..., self._after].reshape(-1, self._times.size)
        peak = fitted.max(axis=1)
        top = fitted.argmax(axis=1)
        with np.errstate(all="ignore"):
            area = np.ravel(curves[..., self._after] @ self._weights)
            maps = {
                "iauc60": area,
                "iauc60_ratio": area / self._artery,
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
