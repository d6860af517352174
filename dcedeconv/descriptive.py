"""The maps of --describe, which need no model of the tissue."""

import numpy as np

from .deconvolution.fit import Fit, Values
from .deconvolution.model import Model
from .errors import InputError
from .maps import NOT_FITTED

EARLY = 60.0  # s from the bolus's arrival in the artery


class Description:
    def __init__(self, model: Model) -> None:
        if model.duration < EARLY:
            raise InputError(
                f"--describe needs {EARLY:g} s from the bolus on, and there are only "
                f"{model.duration:.3g} s. Leave the option out."
            )
        self._after = slice(model.origin, None)
        self._times = times = model.times[self._after]
        # The trapezoid rule, whose last interval ends between two frames.
        steps, covered = np.diff(times), np.diff(times.clip(max=EARLY))
        later = covered**2 / steps / 2
        self._weights = np.r_[covered - later, 0] + np.r_[0, later]
        self._artery = model.aif[self._after] @ self._weights

    def __call__(self, flow: Fit, curves: np.ndarray) -> Values:
        """The area is that of the `curves`. The peak is the fit's, since noise would raise it."""
        fitted = flow.predict()[..., self._after].reshape(-1, self._times.size)
        peak, top = fitted.max(axis=1), fitted.argmax(axis=1)
        with np.errstate(all="ignore"):
            area = np.ravel(curves[..., self._after] @ self._weights)
            maps = {
                "iauc60": area,
                "iauc60_ratio": area / self._artery,
                "peak": peak,
                "time_to_peak": self._summit(fitted, top),
                "washout": np.where(peak > 0, 1 - fitted[:, -1] / peak, 0),
            }
        usable = flow.status.ravel() & NOT_FITTED == 0
        return {name: np.where(usable, values, 0) for name, values in maps.items()}

    def _summit(self, fitted: np.ndarray, top: np.ndarray) -> np.ndarray:
        """The time of the top of the parabola through the highest frame and its neighbours."""
        inner = top.clip(1, self._times.size - 2)
        around = inner[:, None] + [-1, 0, 1]
        t = self._times[around]
        rise, fall = (np.diff(np.take_along_axis(fitted, around, 1)) / np.diff(t)).T
        summit = (t[:, 0] + t[:, 1]) / 2 + rise / (rise - fall) * (t[:, 2] - t[:, 0]) / 2
        return np.where(top == inner, summit, self._times[top])
