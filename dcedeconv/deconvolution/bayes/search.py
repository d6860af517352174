"""The posterior over a grid of shapes and delays, for curves of one signal-to-noise ratio."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike

from ..model import squared_norms
from .forward import Forward, apply_each
from .prior import Shape, log_delay_prior

NEGLIGIBLE = 0.5  # prior variance, in noise variances, below which a direction is dropped
CELL_SD = 12**-0.5  # of a delay that is uniform over a cell of width 1
FLOW_SD = 2.0  # prior SD of beta, over the size at which the candidate would explain the curve
LEAST_FLOW = 0.35  # below this share of that size, f would have to rise from f(0)
RISING_COST = 10.0  # in log evidence: rare, as in a renal pelvis, but the data can insist
SHRINK = 0.3  # flow = mean / (1 + SHRINK (SD / mean)^2), since the posterior is skewed upwards
MODEL_ERROR = 0.07  # share of the flow added to its SD: no prior holds every shape of tissue
NULL_LOG_ODDS = 3.0  # prior odds of no enhancement: a flow needs a Bayes factor of 20
BITS = 2**23 / math.log(2)  # log weights are scaled by this, for `quick_exp`
CACHE_BYTES = 3 * 2**20  # of a (curve, candidate) array; with less, threads queue for Python


@dataclass
class Posterior:
    """One row for each curve, in the curve's own units and seconds."""

    flow: np.ndarray
    flow_sd: np.ndarray
    delay: np.ndarray
    null: np.ndarray  # the probability of no enhancement
    labels: np.ndarray  # scale index, terms and `at_limit` of the likeliest shape at that delay
    weights: np.ndarray  # of the normalised basis functions

    @classmethod
    def blank(cls, count: int, terms: int) -> "Posterior":
        flow, flow_sd, delay, null = np.zeros((4, count))
        return cls(flow, flow_sd, delay, null, np.zeros((count, 3), int), np.zeros((count, terms)))

    def put(self, rows: np.ndarray, part: "Posterior") -> None:
        for name, values in vars(part).items():
            getattr(self, name)[rows] = values


class Search:
    """Candidates are the pairs of a shape and a cell of delays.

    A candidate's curve is beta x_0 + beta eps dx_0/d(delay) + X u, linear in beta, in beta eps
    and in u. With Gaussian priors on these, the evidence is a quadratic form in the curve, and
    the flow and the offset eps within the cell are linear in it.
    """

    def __init__(
        self, forward: Forward, shapes: list[Shape], edges: np.ndarray, snr: float, dtype: DTypeLike
    ) -> None:
        self.shapes, self.edges, self.dtype = shapes, edges, dtype
        self.delays = (edges[1:] + edges[:-1]) / 2
        self._labels = np.array([(shape.scale, shape.terms, shape.at_limit) for shape in shapes])
        columns = self._columns(forward)  # (candidate, column, direction)
        widths = np.repeat(np.diff(edges), len(shapes))
        sd = np.ones_like(columns[..., 0])
        sd[:, 1] = CELL_SD * widths
        size = np.linalg.norm(columns @ forward.early * sd[..., None], axis=(1, 2))
        sd *= snr / np.maximum(size, 1e-9 * size.max())[:, None]
        self._least_flow = (LEAST_FLOW * sd[:, 0] / snr).astype(dtype)
        sd[:, 0] *= FLOW_SD

        scaled = columns * sd[..., None]
        flat = scaled.reshape(-1, scaled.shape[-1])
        variance, directions = np.linalg.eigh(flat.T @ flat / len(scaled))
        kept = max(int(np.sum(variance > NEGLIGIBLE)), 2) | 1  # odd, for `products`
        self.directions = np.zeros((len(variance), kept))
        self.directions[:, : min(kept, len(variance))] = directions[:, ::-1][:, :kept]
        columns, scaled = columns @ self.directions, scaled @ self.directions

        precision = scaled @ scaled.mT + np.eye(sd.shape[1])
        covariance = np.linalg.inv(precision)
        gain = covariance @ scaled
        self._unexplained = as_weights(np.eye(kept) - scaled.mT @ gain).astype(dtype)
        self._flow = np.ascontiguousarray((sd[:, :1] * gain[:, 0]).T, dtype)
        log_prior = self._log_weights() - np.linalg.slogdet(precision)[1] / 2
        self._log_prior = (BITS * log_prior).astype(dtype)
        self._moments = np.column_stack(
            [
                np.ones(len(sd)),
                np.repeat(self.delays, len(shapes)),
                sd[:, 0] ** 2 * covariance[:, 0, 0],
                sd[:, 1:2] * gain[:, 1],
            ]
        ).astype(dtype)
        self._ones = np.ones(len(sd), dtype)
        self._completion = self._complete(columns, scaled, sd).astype(dtype)

    def _columns(self, forward: Forward) -> np.ndarray:
        count = max(len(shape.deviations) for shape in self.shapes)
        terms, rank = forward.table.shape[2:]
        self._deviations = np.zeros((len(self.shapes), count, terms))
        columns = np.empty((self.delays.size, len(self.shapes), 2 + count, rank))
        for i, shape in enumerate(self.shapes):
            self._deviations[i, : len(shape.deviations)] = shape.deviations
            before, at, after = (
                forward.design(shape.scale, self.delays + side * forward.spacing)
                for side in (-1, 0, 1)
            )
            columns[:, i, 0] = shape.mean @ at
            columns[:, i, 1] = shape.mean @ (after - before) / (2 * forward.spacing)
            columns[:, i, 2:] = self._deviations[i] @ at
        return columns.reshape(-1, 2 + count, rank)

    def _log_weights(self) -> np.ndarray:
        cells = log_delay_prior(self.delays) + np.log(np.diff(self.edges) + 1e-9)
        weights = (cells[:, None] + [shape.log_weight for shape in self.shapes]).ravel()
        return weights - np.logaddexp.reduce(weights)

    def _complete(self, columns: np.ndarray, scaled: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """For each candidate, the matrix from (curve, beta, beta eps) to the mean of f."""
        free = scaled[:, 2:]
        gain = np.linalg.solve(free @ free.mT + np.eye(free.shape[1]), free)
        deviations = np.tile(self._deviations, (self.delays.size, 1, 1)) * sd[:, 2:, None]
        from_curve = gain.mT @ deviations
        from_given = -columns[:, :2] @ from_curve
        from_given[:, 0] += np.tile([shape.mean for shape in self.shapes], (self.delays.size, 1))
        return np.concatenate([from_curve, from_given], axis=1)

    def __call__(
        self,
        coordinates: np.ndarray,
        energy: np.ndarray,
        length: np.ndarray,
        variance: np.ndarray,
        dof: int,
    ) -> Posterior:
        """Weigh the candidates for curves with these coordinates and squared norms.

        `length` is each curve's size, which the search expects to be `snr` noise SDs.
        With `dof` 0, `variance` is each curve's noise variance. Otherwise it is a lower bound,
        and the best candidate's residual over `dof` gives the variance.
        """
        exact = coordinates @ self.directions / length[:, None]
        outside = (energy / length**2 - squared_norms(exact)).astype(self.dtype)
        y = exact.astype(self.dtype)
        noise = (variance / length**2).astype(self.dtype)
        size = max(CACHE_BYTES // self._log_prior.nbytes, 16)
        parts = [slice(start, start + size) for start in range(0, len(y), size)]
        rotated = rotations(y)
        swept = [self._sweep(y[p], rotated[..., p], outside[p], noise[p], dof) for p in parts]
        columns = swept[0] if len(swept) == 1 else map(np.concatenate, zip(*swept, strict=True))
        flow, spread, delay, cell, shape, noise, top, total = columns
        log_odds = top / BITS + np.log(total) + squared_norms(y) / (2 * noise) - NULL_LOG_ODDS
        null = 1 / (1 + np.exp(log_odds.clip(-60, 60)))

        estimate = flow**3 / (flow**2 + SHRINK * spread + np.finfo(self.dtype).tiny)
        given = np.column_stack([y, estimate, estimate * (delay - self.delays[cell])])
        weights = apply_each(
            self._completion, cell * len(self.shapes) + shape, given.astype(self.dtype)
        )
        present = length * (1 - null)
        sd = np.sqrt(spread + (flow - estimate) ** 2 + (MODEL_ERROR**2 + null) * flow**2)
        return Posterior(
            estimate * present,
            sd * length,
            delay,
            null,
            self._labels.take(shape, axis=0),
            weights * present[:, None],
        )

    def _sweep(
        self,
        y: np.ndarray,
        rotated: np.ndarray,
        outside: np.ndarray,
        variance: np.ndarray,
        dof: int,
    ) -> tuple[np.ndarray, ...]:
        """Posterior moments for curves of unit size. The arrays are reused in place."""
        score = products(rotated).T @ self._unexplained
        if dof:
            variance = np.maximum((score.min(axis=1) + outside) / dof, variance)
        score *= (-0.5 * BITS / variance)[:, None]
        score += self._log_prior
        flows = y @ self._flow
        score -= (flows < self._least_flow) * score.dtype.type(RISING_COST * BITS)
        top = score.max(axis=1)
        score -= top[:, None]
        weight = quick_exp(score).astype(self.dtype, copy=False)

        sums = weight @ self._moments
        total = sums[:, 0]
        weighted = np.multiply(weight, flows, out=score)
        flow = np.maximum(weighted @ self._ones / total, 0)
        second = np.vecdot(weighted, flows) / total
        spread = np.maximum(second - flow**2, 0) + variance * sums[:, 2] / total
        offset = np.vecdot(sums[:, 3:], y) / np.maximum(flow, np.sqrt(spread))
        delay = np.minimum(np.maximum((sums[:, 1] + offset) / total, self.edges[0]), self.edges[-1])
        cell = self.edges[1:-1].searchsorted(delay)
        cells = np.arange(0, len(y) * self.delays.size, self.delays.size) + cell
        shape = weight.reshape(-1, len(self.shapes)).take(cells, axis=0).argmax(axis=1)
        return flow, spread, delay, cell, shape, variance, top, total


def quick_exp(x: np.ndarray) -> np.ndarray:
    """exp(x / BITS) for x <= 0, within 6 %, and never so small as to be slow. Overwrites x.

    The bits of a float32, read as an integer, are a piecewise linear logarithm of its value. As
    weights in an average these are as good as exact ones, and several times quicker to compute.
    """
    np.maximum(x, np.full(x.shape[-1], -30 * BITS, x.dtype), out=x)
    bits = x.astype(np.int32)
    bits += np.float32(1).view(np.int32)
    return bits.view(np.float32)


def rotations(y: np.ndarray) -> np.ndarray:
    """A view (s, i, curve) of y_(i + s mod r), for curves of an odd length r and s up to r // 2.

    Times its own first row, it holds each product y_i y_j once. With these as features, one
    matrix product evaluates the quadratic forms of all candidates.
    """
    rank = y.shape[1]
    wrapped = np.empty((rank + rank // 2, len(y)), y.dtype)
    wrapped[:rank] = y.T
    wrapped[rank:] = wrapped[: rank // 2]
    return sliding_window_view(wrapped, rank, axis=0).swapaxes(1, 2)


def products(rotated: np.ndarray) -> np.ndarray:
    """The features, shaped (pair, curve)."""
    return np.multiply(rotated, rotated[0], order="C").reshape(-1, rotated.shape[2])


def as_weights(forms: np.ndarray) -> np.ndarray:
    """Symmetric matrices (candidate, r, r) as weights (pair, candidate) on `products`."""
    rank = forms.shape[1]
    shift, i = np.divmod(np.arange(rank * (rank // 2 + 1)), rank)
    return np.ascontiguousarray((forms[:, i, (i + shift) % rank] * np.where(shift, 2, 1)).T)
