"""The posterior over a grid of shapes and delays, for curves of one signal-to-noise ratio.

The names follow "The model" and "The estimate" in docs/method/bayes.md. The axes of the arrays are:

    candidate   a cell of delays and a shape, with the shape running fastest
    column      of X: the centre (weight beta), its derivative in the delay (beta eps), each d_j,
                and each mode of the AIF's error
    direction   a coordinate of a curve, in the few directions that the candidates span
    term        a normalised basis function, with the slow ones first
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..model import squared_norms
from .forward import MOST_MODES, Forward, apply_each
from .prior import Shape, log_delay_prior
from .quadratic import BITS, as_weights, products, quick_exp, rotations

NEGLIGIBLE = 0.5  # prior variance, in noise variances, below which a direction is dropped
CELL_SD = 12**-0.5  # of a delay that is uniform over a cell of width 1
FLOW_SD = 2.0  # prior SD of beta, over the size at which the candidate would explain the curve
LEAST_FLOW = 0.35  # below this share of that size, f would have to rise from f(0)
RISING_COST = 10.0  # in log evidence: rare, as in a renal pelvis, but the data can insist
SHRINK = 0.15  # flow = mean / (1 + SHRINK (SD / mean)^2), since the posterior is skewed upwards
MODEL_ERROR = 0.1  # share of the flow added to its SD: no prior holds every shape of tissue
NULL_LOG_ODDS = 3.0  # prior odds of no enhancement: a flow needs a Bayes factor of 20
CACHE_BYTES = 2**20  # of a (curve, candidate) array; with less, threads queue for Python
BUFFER = 1024  # numpy copies broadcast rows shorter than its buffer, at twice the cost
FLOW, OFFSET, FREE = 0, 1, slice(2, -MOST_MODES)  # the columns


@dataclass
class Posterior:
    """One row for each curve, in the curve's own units and seconds."""

    flow: np.ndarray
    flow_sd: np.ndarray
    delay: np.ndarray
    null: np.ndarray  # the probability of no enhancement
    labels: np.ndarray  # scale index and `at_limit` of the likeliest shape at that delay
    weights: np.ndarray  # of the normalised basis functions

    @classmethod
    def blank(cls, count: int, terms: int) -> "Posterior":
        flow, flow_sd, delay, null = np.zeros((4, count))
        return cls(flow, flow_sd, delay, null, np.zeros((count, 2), int), np.zeros((count, terms)))

    def put(self, rows: np.ndarray, part: "Posterior") -> None:
        for name, values in vars(part).items():
            getattr(self, name)[rows] = values


class Mixture(NamedTuple):
    """The average over candidates, for curves of unit size. Each field is (curve,)."""

    mean: np.ndarray  # mu, of beta
    variance: np.ndarray  # v
    delay: np.ndarray
    cell: np.ndarray  # that holds the delay
    shape: np.ndarray  # the likeliest in that cell
    noise: np.ndarray  # sigma^2
    log_evidence: np.ndarray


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
        self._labels = np.array([(shape.scale, shape.at_limit) for shape in shapes])
        columns = self._columns(forward)  # (candidate, column, direction)
        prior_sd = self._prior_sd(columns, forward, snr)  # (candidate, column), over sigma
        self._least_flow = (LEAST_FLOW * prior_sd[:, FLOW, None] / snr).astype(dtype)
        prior_sd[:, FLOW] *= FLOW_SD

        x = columns * prior_sd[..., None]  # X transposed
        self.directions = telling_directions(x)
        columns, x = columns @ self.directions, x @ self.directions
        precision = x @ x.mT + np.eye(x.shape[1])  # A: (candidate, column, column)
        covariance = np.linalg.inv(precision)
        gain = covariance @ x  # from a curve to the mean weights: (candidate, column, direction)
        misfit = np.eye(x.shape[2]) - x.mT @ gain  # Q = y^T misfit y
        log_prior = self._log_weights() - np.linalg.slogdet(precision)[1] / 2

        self._misfit = as_weights(misfit).astype(dtype)  # (candidate, pair of directions)
        self._log_prior = (BITS * log_prior[:, None]).astype(dtype)
        self._flow = (prior_sd[:, FLOW, None] * gain[:, FLOW]).astype(dtype)
        self._ones = np.ones(len(x), dtype)
        self._averaged = np.vstack(
            [
                self._ones,
                np.repeat(self.delays, len(shapes)),
                prior_sd[:, FLOW] ** 2 * covariance[:, FLOW, FLOW],  # beta's variance / sigma^2
                prior_sd[:, OFFSET] * gain[:, OFFSET].T,  # from a curve to beta eps
            ]
        ).astype(dtype)
        self._completion = self._complete(columns, x, prior_sd).astype(dtype)

    def _prior_sd(self, columns: np.ndarray, forward: Forward, snr: float) -> np.ndarray:
        """At the size b, where a candidate's columns together have the curve's early norm."""
        sd = np.ones_like(columns[..., 0])
        sd[:, OFFSET] = CELL_SD * np.repeat(np.diff(self.edges), len(self.shapes))
        own = (columns @ forward.early * sd[..., None])[:, :-MOST_MODES]
        norm = np.linalg.norm(own, axis=(1, 2))
        return sd * (snr / np.maximum(norm, 1e-9 * norm.max())[:, None])

    def _columns(self, forward: Forward) -> np.ndarray:
        count = max(len(shape.deviations) for shape in self.shapes)
        terms, rank = forward.table.shape[2:]
        self._deviations = np.zeros((len(self.shapes), count, terms))
        columns = np.empty((self.delays.size, len(self.shapes), 2 + count + MOST_MODES, rank))
        for i, shape in enumerate(self.shapes):
            self._deviations[i, : len(shape.deviations)] = shape.deviations
            before, at, after = (
                forward.design(shape.scale, self.delays + side * forward.spacing)
                for side in (-1, 0, 1)
            )
            columns[:, i, FLOW] = shape.mean @ at
            columns[:, i, OFFSET] = shape.mean @ (after - before) / (2 * forward.spacing)
            columns[:, i, FREE] = self._deviations[i] @ at
            columns[:, i, -MOST_MODES:] = forward.errors(shape.scale, shape.mean, self.delays)
        return columns.reshape(-1, *columns.shape[2:])

    def _log_weights(self) -> np.ndarray:
        cells = log_delay_prior(self.delays) + np.log(np.diff(self.edges) + 1e-9)
        weights = (cells[:, None] + [shape.log_weight for shape in self.shapes]).ravel()
        return weights - np.logaddexp.reduce(weights)

    def _complete(self, columns: np.ndarray, x: np.ndarray, prior_sd: np.ndarray) -> np.ndarray:
        """For each candidate, the matrix from (curve, beta, beta eps) to the mean of f.

        It is shaped (candidate, direction + 2, term). The AIF's error takes no part: f must explain
        the curve with the AIF as it is.
        """
        free = x[:, FREE]
        gain = np.linalg.solve(free @ free.mT + np.eye(free.shape[1]), free)
        deviations = np.tile(self._deviations, (self.delays.size, 1, 1)) * prior_sd[:, FREE, None]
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
        with np.errstate():  # restores the buffer's size
            np.setbufsize(BUFFER)
            swept = [self._sweep(rotated[..., p], outside[p], noise[p], dof) for p in parts]
        columns = swept[0] if len(swept) == 1 else map(np.concatenate, zip(*swept, strict=True))
        mixture = Mixture(*columns)
        mu, v, cell = mixture.mean, mixture.variance, mixture.cell

        # Steps 3 to 5: the constant curve, the skew and the error bar.
        log_odds = mixture.log_evidence + squared_norms(y) / (2 * mixture.noise) - NULL_LOG_ODDS
        null = 1 / (1 + np.exp(log_odds.clip(-60, 60)))
        flow = mu**3 / (mu**2 + SHRINK * v + np.finfo(self.dtype).tiny)
        sd = np.sqrt(v + (mu - flow) ** 2 + (MODEL_ERROR**2 + null) * mu**2)

        # Step 6: one f, given that flow and delay.
        given = np.column_stack([y, flow, flow * (mixture.delay - self.delays[cell])])
        candidate = cell * len(self.shapes) + mixture.shape
        weights = apply_each(self._completion, candidate, given.astype(self.dtype))
        present = length * (1 - null)
        return Posterior(
            flow * present,
            sd * length,
            mixture.delay,
            null,
            self._labels.take(mixture.shape, axis=0),
            weights * present[:, None],
        )

    def _sweep(
        self, rotated: np.ndarray, outside: np.ndarray, noise: np.ndarray, dof: int
    ) -> Mixture:
        """Steps 1 and 2, for the `rotations` of curves whose `outside` no candidate explains.

        `score`, `flows` and `weight` are (candidate, curve), and are reused in place.
        """
        y = rotated[0]  # (direction, curve)
        score = self._misfit @ products(rotated)  # Q, less `outside`
        if dof:
            noise = np.maximum((score.min(axis=0) + outside) / dof, noise)
        score *= -0.5 * BITS / noise
        score += self._log_prior
        flows = self._flow @ y
        rising = (flows < self._least_flow).view(np.uint8).astype(np.float32)
        rising *= RISING_COST * BITS
        score -= rising
        top = score.max(axis=0)
        score -= top
        weight = quick_exp(score, out=rising).astype(self.dtype, copy=False)

        sums = self._averaged @ weight
        total, centres, within, to_offset = sums[0], sums[1], sums[2], sums[3:]
        weighted = np.multiply(weight, flows, out=score)
        mu = np.maximum(self._ones @ weighted / total, 0)
        between = np.maximum(np.einsum("kc,kc->c", weighted, flows) / total - mu**2, 0)
        v = between + noise * within / total
        offset = np.einsum("dc,dc->c", to_offset, y) / np.maximum(mu, np.sqrt(v))
        delay = np.minimum(np.maximum((centres + offset) / total, self.edges[0]), self.edges[-1])
        cell = self.edges[1:-1].searchsorted(delay)
        by_cell = weight.reshape(self.delays.size, len(self.shapes), -1)
        shape = by_cell[cell, :, np.arange(cell.size)].argmax(axis=1)
        return Mixture(mu, v, delay, cell, shape, noise, top / BITS + np.log(total))


def telling_directions(x: np.ndarray) -> np.ndarray:
    """The directions in which the candidates rise above the noise: (all directions, these)."""
    flat = x.reshape(-1, x.shape[-1])
    variance, directions = np.linalg.eigh(flat.T @ flat / len(x))
    count = max(int(np.sum(variance > NEGLIGIBLE)), 2) | 1  # odd, for `products`
    telling = np.zeros((len(variance), count))
    telling[:, : min(count, len(variance))] = directions[:, ::-1][:, :count]
    return telling
