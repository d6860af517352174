"""The estimator of Comte, Cuenod, Pensky and Rozenholc; see docs/method/penalized.md."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..enhancement.screening import flag_where
from ..errors import InputError
from ..maps import Status
from ..numerics.arrays import estimate_noise, group_rows
from ..support.arguments import as_whole_number, require_positive
from .basis import convolution_matrix, laguerre, laguerre_integrals
from .convolution import Convolution
from .fit import Values
from .model import Aif, Model

# The values of a times the duration, as in the authors' R package.
SCALE_GRID = np.linspace(4, 30, 53)
MAX_TERMS = 25
MAX_SQUARED_CONDITION = 1e5  # This applies to Phi and G. With a looser limit, the risk explodes.
FINE_STEPS = 4000  # The number of time steps in the convolution that gives the residual.
MIN_BASELINE_FRAMES = 3  # With fewer, the noise is estimated from second differences.


@dataclass(frozen=True)
class Operators:
    """The matrices of one scale a, for curves at all of the model's frames."""

    a: float
    expand: np.ndarray  # B (term, frame): c = B y
    penalty: np.ndarray  # pen(m) / sigma^2, for m = 1 .. M
    curves: np.ndarray  # X (term, frame): g * phi_k
    gram: np.ndarray  # X X^T


class PenalizedLaguerre(Model):
    """The Laguerre deconvolution that Comte, Cuenod, Pensky and Rozenholc published.

    The impulse response is f = sum_(k < m) c_k phi_k. A penalty chooses m, and the smallest
    residual chooses the scale a.

    Parameters
    ----------
    times, aif, baseline_frames
        As for `BayesLaguerre`. With `baseline_frames`, each curve counts as 0 at t = 0.
    delay : float, optional
        A known arterial delay, in seconds.
    scale : float, optional
        A fixed Laguerre scale a, in 1/s.
    max_terms : int, optional
        The largest number of terms, at most 25.
    sigma : float, optional
        The SD of the noise. By default it is that of each curve's baseline frames or, if there
        are fewer than three, an estimate from its second differences.

    Examples
    --------
    >>> fit = dcedeconv.PenalizedLaguerre(times, aif).fit(tissue)  # The true flow is 60.
    >>> bool(40 < fit.beta < 80)
    True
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
        self.delay = delay
        self.sigma = sigma
        self.scales = SCALE_GRID / self.duration if scale is None else np.array([float(scale)])
        self._anchored = baseline_frames is not None or delay != 0
        self._used = self.times > delay if self._anchored else self.times >= 0
        step = min(self.duration / FINE_STEPS, 0.05 / self.scales.max())
        convolution = Convolution(self.times, self.aif_at, step=step, lead=-delay)
        max_count = min(as_whole_number("max_terms", max_terms or MAX_TERMS), MAX_TERMS)
        self.operators = [self._operators(a, max_count, convolution) for a in self.scales]
        self.max_terms = max(len(operators.penalty) for operators in self.operators)

    def _operators(self, a: float, max_count: int, convolution: Convolution) -> Operators:
        """Build the matrices of the scale `a`, with as many terms as are numerically stable."""
        tissue_times = self.times[self._used] - self.delay
        if self._anchored:
            tissue_times = np.r_[0, tissue_times]
        aif_times = self.times[self.origin :]
        aif = self.aif[self.origin :]
        max_count = min(max_count, aif_times.size, tissue_times.size)
        q_aif, r_aif = np.linalg.qr(laguerre(aif_times, a, max_count).T)
        q, r = np.linalg.qr(laguerre(tissue_times, a, max_count).T)
        for m in range(max_count, 0, -1):  # the fit with m terms uses the leading blocks of one QR
            if stable(r_aif[:m, :m]) and stable(r[:m, :m]):
                g = convolution_matrix(np.linalg.solve(r_aif[:m, :m], aif @ q_aif[:, :m]), a)
                if stable(g):
                    break
        else:
            raise InputError(
                f"The AIF has no stable Laguerre expansion at a scale of {a:g} per second.",
                f"Try a --scale near {15 / self.duration:.2g}.",
                code="scale_unusable",
            )
        b = np.linalg.solve(r[:m, :m] @ g, q[:, :m].T)
        gram = b @ b.T
        lengths = np.arange(1, m + 1)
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
        """Return the options with their defaults filled in."""
        return {"delay": self.delay, "max_terms": self.max_terms, "scales": self.scales.tolist()}

    def _variance(self, curves: np.ndarray) -> np.ndarray:
        """Return the noise variance of each curve."""
        if self.sigma is not None:
            return np.full(len(curves), self.sigma**2)
        if self.origin + 1 >= MIN_BASELINE_FRAMES:
            return curves[:, : self.origin + 1].var(axis=1, ddof=1)
        return estimate_noise(curves) ** 2

    def _estimate(self, curves: np.ndarray) -> Values:
        """Choose m at each scale, and keep for each curve the scale with the smallest residual."""
        variance = self._variance(curves)
        count = len(curves)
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
            best[better] = misfit[better]
            index[better] = i
            m[better] = terms[better]
            coefficients[better] = 0
            coefficients[better, : len(c)] = c[:, better].T

        a = self.scales[index]
        values = {"coefficients": coefficients, "index": index, "m": m, "a": a}
        areas = np.array(
            [laguerre_integrals(self.duration, s, self.max_terms) for s in self.scales]
        )
        first, last = self.response(values, np.array([0, self.duration])).T
        values |= self._summarise(first, np.vecdot(coefficients, areas[index]), last)
        if self.scales.size > 1:
            at_limit = (index == 0) | (index == self.scales.size - 1)
            values["status"] |= flag_where(at_limit, Status.SCALE_AT_LIMIT)
        return self._add_residual(values, curves)

    def response(self, values: Values, t: np.ndarray) -> np.ndarray:
        """Evaluate each f at the times `t`, shaped (curve, time)."""
        f = np.empty((len(values["index"]), t.size))
        for i, rows in group_rows(values["index"]):
            f[rows] = values["coefficients"][rows] @ laguerre(t, self.scales[i], self.max_terms)
        return f

    def predict(self, values: Values) -> np.ndarray:
        """Return the fitted curves, shaped (curve, frame)."""
        fitted = np.empty((len(values["index"]), self.times.size))
        for i, rows in group_rows(values["index"]):
            curves = self.operators[i].curves
            fitted[rows] = values["coefficients"][rows, : len(curves)] @ curves
        return fitted


def stable(matrix: np.ndarray) -> bool:
    """Tell whether a matrix is conditioned well enough to be inverted."""
    singular = np.linalg.svd(matrix, compute_uv=False)
    return bool(singular[0] ** 2 < MAX_SQUARED_CONDITION * singular[-1] ** 2)


def shortest_best(c: np.ndarray, penalty: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the m that minimises pen(m) - sum(c[:m]^2), for coefficients `c` (term, curve)."""
    criterion = np.diff(penalty, prepend=0)[:, None] * variance - c**2
    for k in range(1, len(c)):  # several times faster than cumsum along this axis
        criterion[k] += criterion[k - 1]
    return criterion.argmin(axis=0) + 1
