"""The estimator of Comte, Cuenod, Pensky and Rozenholc; see docs/method/penalized.md."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..maps import Status
from ..support.arrays import roughness
from .basis import convolution_matrix, integrals, laguerre
from .convolution import Convolution
from .fit import Values
from .model import Aif, Model, flag, groups, require_positive, whole_number

SCALE_GRID = np.linspace(4, 30, 53)  # a T, as in the authors' package
MOST_TERMS = 25
CONDITION_LIMIT = 1e5  # on the squared condition numbers of Phi and G; looser lets risks explode
FINE_STEPS = 4000  # in the scan, for the convolution behind the residual
FEWEST_FOR_SIGMA = 3  # baseline frames


@dataclass(frozen=True)
class Operators:
    """What one scale needs, for curves at all the model's frames."""

    a: float
    expand: np.ndarray  # B (term, frame): c = B y
    penalty: np.ndarray  # pen(m) / sigma^2, for m = 1 .. M
    curves: np.ndarray  # X (term, frame): g * phi_k
    gram: np.ndarray  # X X^T


class PenalizedLaguerre(Model):
    """f = sum_(k < m) c_k phi_k, with m chosen by a penalty and the scale a by the residual.

    `scale` fixes a (1/s), `max_terms` caps M, and `delay` (s) is a known arterial delay. `sigma`
    is the noise SD: by default that of each curve's baseline frames or, if there are under three,
    an estimate from its second differences. With `baseline_frames`, curves count as 0 at t = 0.
    """

    def __init__(
        self,
        times: ArrayLike,
        aif: Aif,
        *,
        baseline_frames: int | None = None,
        delay: float = 0.0,
        scale: float | None = None,
        max_terms: int | None = None,
        sigma: float | None = None,
    ) -> None:
        super().__init__(times, aif, baseline_frames)
        require_positive(scale=scale, max_terms=max_terms, sigma=sigma)
        self._require_frames_after(delay)
        self.delay, self.sigma = delay, sigma
        self.scales = SCALE_GRID / self.duration if scale is None else np.array([float(scale)])
        self._anchored = baseline_frames is not None or delay != 0
        self._used = self.times > delay if self._anchored else self.times >= 0
        step = min(self.duration / FINE_STEPS, 0.05 / self.scales.max())
        convolution = Convolution(self.times, self.aif_at, step=step, lead=-delay)
        most = min(whole_number("max_terms", max_terms or MOST_TERMS), MOST_TERMS)
        self.operators = [self._operators(a, most, convolution) for a in self.scales]
        self.max_terms = max(len(operators.penalty) for operators in self.operators)

    def _operators(self, a: float, most: int, convolution: Convolution) -> Operators:
        tissue_times = self.times[self._used] - self.delay
        if self._anchored:
            tissue_times = np.r_[0, tissue_times]
        aif_times, aif = self.times[self.origin :], self.aif[self.origin :]
        most = min(most, aif_times.size, tissue_times.size)
        q_aif, r_aif = np.linalg.qr(laguerre(aif_times, a, most).T)
        q, r = np.linalg.qr(laguerre(tissue_times, a, most).T)
        for m in range(most, 0, -1):  # the fit with m terms uses the leading blocks of one QR
            if stable(r_aif[:m, :m]) and stable(r[:m, :m]):
                g = convolution_matrix(np.linalg.solve(r_aif[:m, :m], aif @ q_aif[:, :m]), a)
                if stable(g):
                    break
        else:
            raise InputError(
                f"the AIF has no Laguerre expansion at a scale of {a:g} per second. "
                f"Try a --scale near {15 / self.duration:.2g}."
            )
        b = np.linalg.solve(r[:m, :m] @ g, q[:, :m].T)
        gram, lengths = b @ b.T, np.arange(1, m + 1)
        v2 = np.cumsum(np.diag(gram))
        rho2 = np.array([np.linalg.eigvalsh(gram[:k, :k])[-1] for k in lengths])
        penalty = 8 * (v2 + 2 * rho2 * np.log(lengths * np.sqrt(rho2 / rho2[0])))
        expand = np.zeros((m, self.times.size))
        expand[:, self._used] = b[:, int(self._anchored) :]
        # The real convolution: with Phi G c in its place, unstable scales would win.
        fine = convolution.of(laguerre(convolution.nodes, a, m))
        curves = convolution.at_frames(fine, self.delay)
        return Operators(a, expand, penalty, curves, curves @ curves.T)

    def resolved(self) -> dict[str, Any]:
        return {"delay": self.delay, "max_terms": self.max_terms, "scales": self.scales.tolist()}

    def _variance(self, curves: np.ndarray) -> np.ndarray:
        if self.sigma is not None:
            return np.full(len(curves), self.sigma**2)
        if self.origin + 1 >= FEWEST_FOR_SIGMA:
            return curves[:, : self.origin + 1].var(axis=1, ddof=1)
        return roughness(curves) ** 2

    def _estimate(self, curves: np.ndarray) -> Values:
        variance, count = self._variance(curves), len(curves)
        best = np.full(count, np.inf)
        index, m = np.zeros((2, count), int)
        coefficients = np.zeros((count, self.max_terms))
        for i, operators in enumerate(self.operators):
            c = operators.expand @ curves.T
            terms = shortest_best(c, operators.penalty, variance)
            c *= np.arange(len(c))[:, None] < terms
            misfit = np.einsum(
                "kv,kv->v", c, operators.gram @ c - 2 * (operators.curves @ curves.T)
            )
            better = np.flatnonzero(misfit < best)
            best[better], index[better], m[better] = misfit[better], i, terms[better]
            coefficients[better] = 0
            coefficients[better, : len(c)] = c[:, better].T

        a = self.scales[index]
        values = {"coefficients": coefficients, "index": index, "m": m, "a": a}
        areas = np.array([integrals(self.duration, s, self.max_terms) for s in self.scales])
        first, last = self.response(values, np.array([0, self.duration])).T
        values |= self._summarise(first, np.vecdot(coefficients, areas[index]), last)
        if self.scales.size > 1:
            at_limit = (index == 0) | (index == self.scales.size - 1)
            values["status"] |= flag(at_limit, Status.SCALE_AT_LIMIT)
        return self._add_residual(values, curves)

    def response(self, values: Values, t: np.ndarray) -> np.ndarray:
        f = np.empty((len(values["index"]), t.size))
        for i, rows in groups(values["index"]):
            f[rows] = values["coefficients"][rows] @ laguerre(t, self.scales[i], self.max_terms)
        return f

    def predict(self, values: Values) -> np.ndarray:
        fitted = np.empty((len(values["index"]), self.times.size))
        for i, rows in groups(values["index"]):
            curves = self.operators[i].curves
            fitted[rows] = values["coefficients"][rows, : len(curves)] @ curves
        return fitted


def stable(matrix: np.ndarray) -> bool:
    singular = np.linalg.svd(matrix, compute_uv=False)
    return bool(singular[0] ** 2 < CONDITION_LIMIT * singular[-1] ** 2)


def shortest_best(c: np.ndarray, penalty: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The m that minimises pen(m) - sum(c[:m]^2), for coefficients (term, curve)."""
    criterion = np.diff(penalty, prepend=0)[:, None] * variance - c**2
    for k in range(1, len(c)):  # several times faster than cumsum along this axis
        criterion[k] += criterion[k - 1]
    return criterion.argmin(axis=0) + 1
