"""The paper's two comparison methods: a discretised convolution, inverted through its SVD."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SettingsError
from ..numerics.arrays import interpolate_at, squared_norms
from ..support.arguments import is_real
from .fit import Values
from .model import Aif, Model

# The regularisations that are tried, as fractions of the largest singular value.
THRESHOLDS = np.geomspace(0.5, 1e-4, 38)
# Plain cross-validation, with a cost of 1, sometimes chooses almost no regularisation.
DOF_COST = 1.2
# With fewer degrees of freedom left, the criterion is mostly noise.
MIN_RESIDUAL_DOF_FRACTION = 0.2
MAX_NODES = 1500  # This keeps the SVD of a long scan to a few seconds.


class Filtered(Model):
    """The estimate f = V diag(filter / s) U^T y, where U diag(s) V^T is the discretised
    convolution.

    The convolution uses the trapezoid rule. f is piecewise linear on the even grid `nodes`,
    whatever the frame times are. Its values there are the fit's `coefficients`, and the flow is
    their maximum.
    """

    def __init__(
        self,
        times: ArrayLike,
        aif: Aif,
        *,
        baseline_frames: int | None = None,
        delay: float = 0.0,
        regularization: float | None = None,
    ) -> None:
        super().__init__(times, aif, baseline_frames)
        if regularization is not None and not (is_real(regularization) and 0 < regularization < 1):
            raise SettingsError(
                f"The argument regularization is {regularization}.",
                "Give a number between 0 and 1.",
                code="option_value",
            )
        self._require_frames_after(delay)
        self.delay = delay
        t = self.times[self.origin :]
        steps = round(self.duration / np.quantile(np.diff(t), 0.1))
        self.nodes = np.linspace(0, self.duration, min(steps + 1, MAX_NODES))
        step = self.nodes[1]
        self._weights = np.r_[0.5, np.ones(self.nodes.size - 2), 0.5] * step
        lag = self.times[:, None] - delay - self.nodes
        blood = self.aif_at(np.maximum(lag, 0))
        self._matrix = blood * step * np.clip(lag / step + 0.5, 0, 1)
        self._matrix[:, 0] = blood[:, 0] * np.clip(lag[:, 0], 0, step) / 2

        # Scaled so that the solution is small in the integral of f^2, not in a plain sum.
        self._used = self.times > delay
        root = np.sqrt(self._weights)
        u, s, vt = np.linalg.svd(self._matrix[self._used] / root, full_matrices=False)
        rank = np.sum(s > 1e-12 * s[0])
        self._analyse = np.zeros((self.times.size, rank))
        self._analyse[self._used] = u[:, :rank]
        self._synthesise = vt[:rank] / root / s[:rank, None]
        levels = THRESHOLDS if regularization is None else np.array([regularization])
        filters = self._filter(s[:rank] / s[0], levels[:, None])
        spare = self._used.sum() - DOF_COST * filters.sum(axis=1)
        tried = max(int(np.sum(spare > MIN_RESIDUAL_DOF_FRACTION * self._used.sum())), 1)
        self._filters = filters[:tried]
        self._spare = np.maximum(spare[:tried], 1)

    @staticmethod
    @abstractmethod
    def _filter(singular: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Return the fraction of each singular component that is kept."""

    def resolved(self) -> dict[str, Any]:
        """Return the delay, and the step of the grid on which f is given."""
        return {"delay": self.delay, "grid_step": float(self.nodes[1])}

    def _estimate(self, curves: np.ndarray) -> Values:
        """Filter each curve with the threshold that generalised cross-validation prefers."""
        z = curves @ self._analyse
        outside = np.maximum(squared_norms(curves[:, self._used]) - squared_norms(z), 0)
        misfit = z**2 @ (1 - self._filters.T) ** 2 + outside[:, None]
        best = np.argmin(misfit / self._spare**2, axis=1)
        f = (z * self._filters[best]) @ self._synthesise
        values = self._summarise(f.max(axis=1), f @ self._weights, f[:, -1])
        return self._add_residual(values | {"coefficients": f}, curves)

    def response(self, values: Values, t: np.ndarray) -> np.ndarray:
        """Interpolate each f at the times `t`, shaped (curve, time)."""
        position = np.clip(t / self.nodes[1], 0, self.nodes.size - 1)
        return interpolate_at(values["coefficients"], position) * (t >= 0)

    def predict(self, values: Values) -> np.ndarray:
        """Return the fitted curves, shaped (curve, frame)."""
        return values["coefficients"] @ self._matrix.T


class TruncatedSVD(Filtered):
    """Deconvolution by truncated singular value decomposition.

    Parameters
    ----------
    times, aif, baseline_frames
        As for `BayesLaguerre`.
    delay : float, optional
        A known arterial delay, in seconds.
    regularization : float, optional
        Singular values below this fraction of the largest are dropped. By default, generalised
        cross-validation chooses it for each curve.

    Examples
    --------
    >>> fit = dcedeconv.TruncatedSVD(times, aif, regularization=0.02).fit(tissue)
    >>> bool(50 < fit.beta < 70)  # The true flow is 60.
    True
    """

    @staticmethod
    def _filter(singular: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Keep the components at or above the threshold."""
        return (singular >= level).astype(float)


class Tikhonov(Filtered):
    """Deconvolution with Tikhonov regularisation.

    Parameters
    ----------
    times, aif, baseline_frames, delay
        As for `TruncatedSVD`.
    regularization : float, optional
        Each component is damped by s^2 / (s^2 + regularization^2), where s is its singular
        value as a fraction of the largest. By default, cross-validation chooses it.

    Examples
    --------
    >>> fit = dcedeconv.Tikhonov(times, aif, regularization=0.02).fit(tissue)
    >>> bool(45 < fit.beta < 70)  # The true flow is 60.
    True
    """

    @staticmethod
    def _filter(singular: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Damp each component smoothly."""
        return singular**2 / (singular**2 + level**2)
