"""The paper's two comparison methods: a discretised convolution, inverted through its SVD."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SettingsError
from ..support.arrays import between
from .fit import Values
from .model import Aif, Model, is_real, squared_norms

LEVELS = np.geomspace(0.5, 1e-4, 38)  # the regularisations tried, over the largest singular value
DOF_COST = 1.2  # plain cross-validation (1) now and then picks almost no regularisation
LEAST_SPARE = 0.2  # share of the frames left over; with fewer, the criterion is mostly noise
MOST_NODES = 1500  # keeps the SVD of a long scan to seconds


class Filtered(Model):
    """f = V diag(filter / s) U^T y, where U diag(s) V^T is the trapezoid rule's convolution.

    f is piecewise linear on an even grid, `nodes`, whatever the frame times; its values there are
    the fit's `coefficients`, and flow is their maximum. `regularization` is a share of the
    largest singular value. By default generalised cross-validation picks it for each curve.
    `delay` (s) is a known arterial delay.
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
            raise SettingsError(f"regularization must lie between 0 and 1, not {regularization}.")
        self._require_frames_after(delay)
        self.delay = delay
        t = self.times[self.origin :]
        steps = round(self.duration / np.quantile(np.diff(t), 0.1))
        self.nodes = np.linspace(0, self.duration, min(steps + 1, MOST_NODES))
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
        levels = LEVELS if regularization is None else np.array([regularization])
        filters = self._filter(s[:rank] / s[0], levels[:, None])
        spare = self._used.sum() - DOF_COST * filters.sum(axis=1)
        tried = max(int(np.sum(spare > LEAST_SPARE * self._used.sum())), 1)
        self._filters, self._spare = filters[:tried], np.maximum(spare[:tried], 1)

    @staticmethod
    @abstractmethod
    def _filter(singular: np.ndarray, level: np.ndarray) -> np.ndarray:
        """The share kept of each component."""

    def resolved(self) -> dict[str, Any]:
        return {"delay": self.delay, "grid_step": float(self.nodes[1])}

    def _estimate(self, curves: np.ndarray) -> Values:
        z = curves @ self._analyse
        outside = np.maximum(squared_norms(curves[:, self._used]) - squared_norms(z), 0)
        misfit = z**2 @ (1 - self._filters.T) ** 2 + outside[:, None]
        best = np.argmin(misfit / self._spare**2, axis=1)
        f = (z * self._filters[best]) @ self._synthesise
        values = self._summarise(f.max(axis=1), f @ self._weights, f[:, -1])
        return self._add_residual(values | {"coefficients": f}, curves)

    def response(self, values: Values, t: np.ndarray) -> np.ndarray:
        position = np.clip(t / self.nodes[1], 0, self.nodes.size - 1)
        return between(values["coefficients"], position) * (t >= 0)

    def predict(self, values: Values) -> np.ndarray:
        return values["coefficients"] @ self._matrix.T


class TruncatedSVD(Filtered):
    """Drops the singular values below the regularisation. Options as for `Filtered`."""

    @staticmethod
    def _filter(singular: np.ndarray, level: np.ndarray) -> np.ndarray:
        return (singular >= level).astype(float)


class Tikhonov(Filtered):
    """Damps each component by s^2 / (s^2 + regularisation^2). Options as for `Filtered`."""

    @staticmethod
    def _filter(singular: np.ndarray, level: np.ndarray) -> np.ndarray:
        return singular**2 / (singular**2 + level**2)
