"""The posterior of the flow, averaged over a grid of shapes and delays.

A *shape* is a Gaussian prior for the impulse response f (see prior.py): f is the flow beta times
the shape's centre, plus some free deviations d_j that are 0 at t = 0. A *cell* is a short interval
of delays, and a *candidate* is one shape with one cell. For a candidate, a curve y is linear in a
few Gaussian weights:

    y = X w + noise,    w = (beta, beta eps, one for each d_j, one for each error of the AIF)

The *columns* of X are the AIF convolved with the centre, the derivative of that in the delay, the
AIF convolved with each d_j, and the effects of an error in the AIF. eps is the delay's offset from
the middle of the cell. If each column is multiplied by its prior SD, in units of the noise SD
sigma, then

    A = X^T X + I,    mean of w = A^-1 X^T y,    Q = y^T (I - X A^-1 X^T) y,
    log evidence = -Q / (2 sigma^2) - (log det A) / 2.

The matrices depend on the curve only through its signal-to-noise ratio, so one `Search` serves all
curves with a similar ratio. It averages the candidates with their evidence as the weight.
docs/method/bayes.md gives the reasons for these choices. The axes of the arrays are:

    candidate   with the shape running fastest, and then the cell
    column      of X, in the order above
    direction   a coordinate of a curve, in the few directions that the candidates span
    term        a normalised basis function of f, with the slow ones first
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...numerics.arrays import squared_norms
from ..delays import log_delay_prior
from .forward import ERROR_MODE_COUNT, ForwardModel, multiply_each
from .prior import Shape
from .quadratic import (
    LOG_WEIGHT_SCALE,
    as_pair_weights,
    fast_exp,
    pair_products,
    rotate_coordinates,
)

# A direction with less prior variance, in noise variances, is dropped.
MIN_DIRECTION_VARIANCE = 0.5
CELL_SD = 12**-0.5  # The SD of a delay that is uniform over a cell of width 1.
# The prior SD of beta, relative to the flow that would explain the curve's size.
FLOW_PRIOR_SD = 2.0
MIN_RELATIVE_FLOW = 0.35  # Below this fraction of that flow, f would have to rise from f(0).
RISING_LOG_PENALTY = 10.0  # A rising f is rare, as in a renal pelvis, but clear data can choose it.
# The posterior is skewed upwards, so flow = mean / (1 + this * (SD / mean)^2).
SKEW_CORRECTION = 0.15
RELATIVE_MODEL_ERROR = 0.1  # This is added to the SD of the flow, as no prior holds every tissue.
NULL_LOG_ODDS = 3.0  # The prior log odds of no enhancement. A flow then needs a Bayes factor of 20.
SWEEP_BYTES = 2**20  # The size of an array (candidate, curve). With less, threads wait for the GIL.
# numpy copies broadcast rows that are shorter than its buffer, which is slow.
NUMPY_BUFFER_SIZE = 1024
FLOW, OFFSET = 0, 1  # The columns whose weights are beta and beta eps.
FREE = slice(2, -ERROR_MODE_COUNT)  # The columns of the deviations.
MAX_LOG_ODDS = 60.0  # The exponential of more would overflow float32.


@dataclass
class Posterior:
    """The posterior of some curves, with one row for each.

    Values are in the curve's unit and seconds.
    """

    flow: np.ndarray
    flow_sd: np.ndarray
    delay: np.ndarray
    null: np.ndarray  # the probability of no enhancement
    labels: np.ndarray  # scale index and `at_limit` of the likeliest shape at that delay
    weights: np.ndarray  # of the normalised basis functions

    @classmethod
    def blank(cls, count: int, terms: int, dtype: DTypeLike) -> "Posterior":
        """Make a posterior of zeros for `count` curves, whose weights have this type."""
        flow, flow_sd, delay, null = np.zeros((4, count))
        labels = np.zeros((count, 2), int)
        return cls(flow, flow_sd, delay, null, labels, np.zeros((count, terms), dtype))

    def put(self, rows: np.ndarray, part: "Posterior") -> None:
        """Copy the posterior of some curves into these rows."""
        for name, values in vars(part).items():
            getattr(self, name)[rows] = values


class CandidateAverage(NamedTuple):
    """The average over all candidates, for curves of unit size.

    Each field has one value a curve.
    """

    mean: np.ndarray  # Of beta.
    variance: np.ndarray  # Of beta, within and between the candidates.
    delay: np.ndarray
    cell: np.ndarray  # The cell that holds the delay.
    shape: np.ndarray  # The most likely shape in that cell.
    noise: np.ndarray  # The variance sigma^2.
    log_evidence: np.ndarray


class Search:
    """The matrices of all candidates, for curves whose norm is about `snr` noise SDs.

    `edges` are the borders of the cells, in seconds. Calling the search gives the posterior.
    """

    def __init__(
        self,
        forward: ForwardModel,
        shapes: list[Shape],
        edges: np.ndarray,
        snr: float,
        dtype: DTypeLike,
    ) -> None:
        self.shapes = shapes
        self.edges = edges
        self.dtype = dtype
        self.delays = (edges[1:] + edges[:-1]) / 2
        self._labels = np.array([(shape.scale, shape.at_limit) for shape in shapes])
        columns = self._columns(forward)  # (candidate, column, direction)
        prior_sd = self._prior_sd(columns, forward, snr)  # (candidate, column), over sigma
        self._least_flow = (MIN_RELATIVE_FLOW * prior_sd[:, FLOW, None] / snr).astype(dtype)
        prior_sd[:, FLOW] *= FLOW_PRIOR_SD

        x = columns * prior_sd[..., None]  # X transposed
        self.directions = find_informative_directions(x)
        columns = columns @ self.directions
        x = x @ self.directions
        precision = x @ x.mT + np.eye(x.shape[1])  # A: (candidate, column, column)
        covariance = np.linalg.inv(precision)
        gain = covariance @ x  # from a curve to the mean weights: (candidate, column, direction)
        misfit = np.eye(x.shape[2]) - x.mT @ gain  # Q = y^T misfit y
        log_prior = self._log_weights() - np.linalg.slogdet(precision)[1] / 2

        self._misfit = as_pair_weights(misfit).astype(dtype)  # (candidate, pair of directions)
        self._log_prior = (LOG_WEIGHT_SCALE * log_prior[:, None]).astype(dtype)
        self._flow = (prior_sd[:, FLOW, None] * gain[:, FLOW]).astype(dtype)
        self._ones = np.ones(len(x), dtype)
        # One product with the candidates' weights gives the sum of each of these rows.
        self._averaged = np.vstack(
            [
                self._ones,
                np.repeat(self.delays, len(shapes)),
                prior_sd[:, FLOW] ** 2 * covariance[:, FLOW, FLOW],  # beta's variance / sigma^2
                prior_sd[:, OFFSET] * gain[:, OFFSET].T,  # from a curve to beta eps
            ]
        ).astype(dtype)
        self._completion = self._complete(columns, x, prior_sd).astype(dtype)

    def _prior_sd(self, columns: np.ndarray, forward: ForwardModel, snr: float) -> np.ndarray:
        """Return the prior SD (candidate, column) at which a candidate has the
        curve's early norm.
        """
        sd = np.ones_like(columns[..., 0])
        sd[:, OFFSET] = CELL_SD * np.repeat(np.diff(self.edges), len(self.shapes))
        own = (columns @ forward.early * sd[..., None])[:, :-ERROR_MODE_COUNT]
        norm = np.linalg.norm(own, axis=(1, 2))
        return sd * (snr / np.maximum(norm, 1e-9 * norm.max())[:, None])

    def _columns(self, forward: ForwardModel) -> np.ndarray:
        """Build the columns of every candidate, shaped (candidate, column, direction)."""
        count = max(len(shape.deviations) for shape in self.shapes)
        terms, rank = forward.table.shape[2:]
        self._deviations = np.zeros((len(self.shapes), count, terms))
        columns = np.empty((self.delays.size, len(self.shapes), 2 + count + ERROR_MODE_COUNT, rank))
        for i, shape in enumerate(self.shapes):
            self._deviations[i, : len(shape.deviations)] = shape.deviations
            before, at, after = (
                forward.design(shape.scale, self.delays + side * forward.spacing)
                for side in (-1, 0, 1)
            )
            columns[:, i, FLOW] = shape.mean @ at
            columns[:, i, OFFSET] = shape.mean @ (after - before) / (2 * forward.spacing)
            columns[:, i, FREE] = self._deviations[i] @ at
            columns[:, i, -ERROR_MODE_COUNT:] = forward.errors(shape.scale, shape.mean, self.delays)
        return columns.reshape(-1, *columns.shape[2:])

    def _log_weights(self) -> np.ndarray:
        """Return the logarithm of each candidate's prior probability."""
        cells = log_delay_prior(self.delays) + np.log(np.diff(self.edges) + 1e-9)
        weights = (cells[:, None] + [shape.log_weight for shape in self.shapes]).ravel()
        return weights - np.logaddexp.reduce(weights)

    def _complete(self, columns: np.ndarray, x: np.ndarray, prior_sd: np.ndarray) -> np.ndarray:
        """Return for each candidate the matrix from (curve, beta, beta eps) to the mean of f.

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
        exact = coordinates @ self.directions.astype(coordinates.dtype)
        exact *= (1 / length[:, None]).astype(exact.dtype)
        outside = (energy / length**2 - squared_norms(exact)).astype(self.dtype)
        y = exact.astype(self.dtype, copy=False)
        noise = (variance / length**2).astype(self.dtype)
        size = max(SWEEP_BYTES // self._log_prior.nbytes, 16)
        parts = [slice(start, start + size) for start in range(0, len(y), size)]
        rotated = rotate_coordinates(y)
        with np.errstate():  # restores the buffer's size
            np.setbufsize(NUMPY_BUFFER_SIZE)
            swept = [self._sweep(rotated[..., p], outside[p], noise[p], dof) for p in parts]
        columns = swept[0] if len(swept) == 1 else map(np.concatenate, zip(*swept, strict=True))
        return self._conclude(CandidateAverage(*columns), y, length, coordinates.dtype)

    def _conclude(
        self, mixture: CandidateAverage, y: np.ndarray, length: np.ndarray, dtype: DTypeLike
    ) -> Posterior:
        """Turn the average for the curves `y`, which were divided by `length`, into estimates."""
        mean = mixture.mean
        flow_variance = mixture.variance
        cell = mixture.cell

        # A constant curve competes with the candidates. `null` is its probability.
        log_odds = mixture.log_evidence + squared_norms(y) / (2 * mixture.noise) - NULL_LOG_ODDS
        null = 1 / (1 + np.exp(log_odds.clip(-MAX_LOG_ODDS, MAX_LOG_ODDS)))
        flow = mean**3 / (mean**2 + SKEW_CORRECTION * flow_variance + np.finfo(self.dtype).tiny)
        sd = np.sqrt(
            flow_variance + (mean - flow) ** 2 + (RELATIVE_MODEL_ERROR**2 + null) * mean**2
        )

        # The response f is the mean of the most likely candidate, given that flow and delay.
        offset = (mixture.delay - self.delays[cell]).astype(self.dtype)
        given = np.column_stack([y, flow, flow * offset])
        candidate = cell * len(self.shapes) + mixture.shape
        weights = multiply_each(self._completion, candidate, given)
        present = length * (1 - null)
        return Posterior(
            flow * present,
            sd * length,
            mixture.delay,
            null,
            self._labels.take(mixture.shape, axis=0),
            weights * present[:, None].astype(dtype),
        )

    def _sweep(
        self, rotated: np.ndarray, outside: np.ndarray, noise: np.ndarray, dof: int
    ) -> CandidateAverage:
        """Weigh each candidate by its evidence and its prior, and average over all of them.

        `rotated` holds the curves' rotated coordinates, and `outside` the squared norm that no
        candidate explains. `score`, `flows` and `weight` are (candidate, curve), and are reused in
        place.
        """
        y = rotated[0]  # (direction, curve)
        score = self._misfit @ pair_products(rotated)  # Q, less `outside`
        if dof:
            noise = np.maximum((score.min(axis=0) + outside) / dof, noise)
        score *= -0.5 * LOG_WEIGHT_SCALE / noise
        score += self._log_prior
        flows = self._flow @ y
        rising = (flows < self._least_flow).view(np.uint8).astype(np.float32)
        rising *= RISING_LOG_PENALTY * LOG_WEIGHT_SCALE
        score -= rising
        top = score.max(axis=0)
        weight = fast_exp(score, top, out=rising).astype(self.dtype, copy=False)

        sums = self._averaged @ weight
        total, centres, within = sums[:3]
        to_offset = sums[3:]
        weighted = np.multiply(weight, flows, out=score)
        mean = np.maximum(self._ones @ weighted / total, 0)
        between = np.maximum(np.einsum("kc,kc->c", weighted, flows) / total - mean**2, 0)
        flow_variance = between + noise * within / total
        offset = np.einsum("dc,dc->c", to_offset, y) / np.maximum(mean, np.sqrt(flow_variance))
        delay = np.minimum(np.maximum((centres + offset) / total, self.edges[0]), self.edges[-1])
        cell = self.edges[1:-1].searchsorted(delay)
        by_cell = weight.reshape(self.delays.size, len(self.shapes), -1)
        shape = by_cell[cell, :, np.arange(cell.size)].argmax(axis=1)
        return CandidateAverage(
            mean, flow_variance, delay, cell, shape, noise, top / LOG_WEIGHT_SCALE + np.log(total)
        )


def find_informative_directions(x: np.ndarray) -> np.ndarray:
    """Return the directions in which the candidates rise above the noise, as columns."""
    flat = x.reshape(-1, x.shape[-1])
    variance, directions = np.linalg.eigh(flat.T @ flat / len(x))
    count = max(int(np.sum(variance > MIN_DIRECTION_VARIANCE)), 2)
    count += 1 - count % 2  # `pair_products` needs an odd number.
    informative = np.zeros((len(variance), count))
    informative[:, : min(count, len(variance))] = directions[:, ::-1][:, :count]
    return informative
