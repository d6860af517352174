"""The solver that the compartment models share. It fits many curves at once.

Each curve starts from the best match in a library of typical curves. Levenberg-Marquardt steps
then maximise the posterior, which has a weak normal prior on each unknown or on its logarithm.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import squared_norms
from ..runtime.compiled import compiled
from .exponentials import AMPLITUDE, DELAY, RATE, ExponentialTable, Term

LIBRARY_SHAPES = 96  # The number of curves that are drawn from the prior, at each delay.
LIBRARY_DELAY_STEP_S = 1.5
CURVES_PER_BLOCK = 1024  # This limits the memory that the matching needs.
MAX_STEPS = 40
# A fit has converged if a step would lower chi-squared by less than this. That is 0.03 SDs.
MIN_IMPROVEMENT = 0.001
INITIAL_DAMPING = 1.0  # The damping is counted in multiples of the prior's precision.
DIFFERENCE_STEP = 1e-6  # The step of the numerical derivatives.
MIN_RELATIVE_NOISE = 1e-4  # The table is no more exact than this fraction of a curve.
Named = dict[str, np.ndarray]  # The value of each unknown, in its own unit.


@dataclass(frozen=True)
class Unknown:
    """A quantity that the solver fits, with its prior and its bounds.

    If it is `logarithmic`, `spread` is the prior's SD of its logarithm. An unknown that `scales`
    is proportional to the height of the curve, as every flow and every volume is.
    """

    name: str
    typical: float
    spread: float
    bounds: tuple[float, float]
    logarithmic: bool = True
    scales: bool = False

    def encode(self, value: float) -> float:
        """Return a value on the scale on which the solver works."""
        return float(np.log(value)) if self.logarithmic else value


class Solution(NamedTuple):
    """The fits of some curves. The unknowns are on the solver's scale."""

    unknowns: np.ndarray  # Shaped (curve, unknown).
    curvature: np.ndarray  # The matrix J'J of each fit, at unit noise and without the prior.
    misfit: np.ndarray  # The squared residual in the directions of the table.


class Library(NamedTuple):
    """Typical curves of a model, from which the fits start."""

    points: np.ndarray  # Shaped (delay, shape, unknown).
    unit_curves: np.ndarray  # One row of length 1 for each point.
    norms: np.ndarray  # The true length of each curve, shaped (delay, shape).


class Observations(NamedTuple):
    """Curves in the directions of a table, with what is needed to estimate their noise."""

    coordinates: np.ndarray  # Shaped (curve, direction).
    remainder: np.ndarray  # The squared norm of what lies outside those directions.
    frames: int
    input_variance: np.ndarray  # What the noise of the AIF adds to the variance of a coordinate.

    def take(self, rows: np.ndarray | slice) -> "Observations":
        """Return the observations of some curves."""
        return Observations(
            self.coordinates[rows], self.remainder[rows], self.frames, self.input_variance[rows]
        )

    def estimate_variance(self, misfit: np.ndarray, unknowns: int) -> np.ndarray:
        """Estimate the variance of the noise that disturbs the fit.

        Breathing and a wrong model leave a smooth residual, which matters more than white noise
        of the same size. So the residual in the table's directions counts if it is larger.
        """
        white = (misfit + self.remainder) / max(self.frames - unknowns - 1, 1)
        smooth = misfit / max(self.coordinates.shape[1] - unknowns, unknowns)
        floor = MIN_RELATIVE_NOISE**2 * squared_norms(self.coordinates) / self.frames + 1e-30
        return np.maximum(white + self.input_variance, smooth) + floor


class Solver:
    """Fits of one model. `terms` turns its unknowns into terms of the `table`.

    The last unknown must be the arterial delay. If the posterior can have several maxima,
    `basin` tells near which one a point lies, and each is tried.
    """

    def __init__(
        self,
        table: ExponentialTable,
        unknowns: Sequence[Unknown],
        terms: Callable[[Named], list[Term]],
        basin: Callable[[Named], np.ndarray],
    ) -> None:
        self.table = table
        self.unknowns = unknowns
        self._terms = terms
        self._centre = np.array([each.encode(each.typical) for each in unknowns])
        self._spread = np.array([each.spread for each in unknowns])
        self._low, self._high = np.array(
            [list(map(each.encode, each.bounds)) for each in unknowns]
        ).T
        self._scales = np.array([each.scales for each in unknowns])
        draws = np.random.default_rng(0).normal(size=(LIBRARY_SHAPES, len(unknowns)))
        shapes = (self._centre + self._spread * draws).clip(self._low, self._high)
        basins = basin(self.decode(shapes))
        self._libraries = [self._make_library(shapes[basins == k]) for k in np.unique(basins)]

    def decode(self, points: np.ndarray) -> Named:
        """Return the unknowns at `points` (..., unknown) by name, in their own units."""
        return {
            each.name: np.exp(points[..., k]) if each.logarithmic else points[..., k]
            for k, each in enumerate(self.unknowns)
        }

    def locate(self, points: np.ndarray) -> np.ndarray:
        """Return the positions in the table of the terms at `points` (..., unknown)."""
        return self.table.locate(self._terms(self.decode(points)))

    def _make_library(self, shapes: np.ndarray) -> Library:
        """Tabulate the curves of these points (shape, unknown), at delays over the whole range."""
        count = 1 + int(np.ceil((self._high[-1] - self._low[-1]) / LIBRARY_DELAY_STEP_S))
        points = np.repeat(shapes[None], count, axis=0)
        points[..., -1] = np.linspace(self._low[-1], self._high[-1], count)[:, None]
        curves = self.table.coordinates(self.locate(points.reshape(-1, len(self.unknowns))))
        norms = np.sqrt(squared_norms(curves)) + 1e-30
        return Library(
            points, (curves / norms[:, None]).astype(np.float32), norms.reshape(count, -1)
        )

    def _match(self, observed: Observations, library: Library) -> np.ndarray:
        """Return for each curve the library's best point, scaled to the curve's height."""
        rows = np.arange(len(observed.coordinates))
        overlaps = observed.coordinates.astype(np.float32) @ library.unit_curves.T
        overlaps = overlaps.reshape(len(rows), *library.norms.shape)
        shapes = overlaps.argmax(axis=2)
        best = np.maximum(np.take_along_axis(overlaps, shapes[..., None], 2)[..., 0], 0)
        best = best.astype(float)
        misfit = np.maximum(squared_norms(observed.coordinates) - best.max(axis=1) ** 2, 0)
        variance = observed.estimate_variance(misfit, len(self.unknowns))
        unusual = (library.points[:, 0, -1] - self._centre[-1]) / self._spread[-1]
        delay = np.argmax(best**2 / variance[:, None] - unusual**2, axis=1)
        shape = shapes[rows, delay]
        height = np.maximum(best[rows, delay], np.sqrt(variance)) / library.norms[delay, shape]
        points = library.points[delay, shape] + np.log(height)[:, None] * self._scales
        return points.clip(self._low, self._high)

    def vary(self, points: np.ndarray) -> np.ndarray:
        """Return each point, followed by a small step from it along each unknown."""
        return points[:, None] + DIFFERENCE_STEP * np.eye(1 + points.shape[1], points.shape[1], -1)

    def _linearise(self, points: np.ndarray, coordinates: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the squared residual, J'r and J'J at `points`."""
        count, size = points.shape
        found = np.empty(count), np.empty((count, size)), np.empty((count, size, size))
        accumulate_equations(
            self.table.entries, self.locate(self.vary(points)), coordinates, *found
        )
        return found

    def penalty(self, points: np.ndarray) -> np.ndarray:
        """Return -2 times the logarithm of the prior density, up to a constant."""
        return squared_norms((points - self._centre) / self._spread)

    def solve(self, observed: Observations) -> Solution:
        """Fit all curves, a block at a time."""
        starts = range(0, max(len(observed.coordinates), 1), CURVES_PER_BLOCK)
        parts = [
            self._solve_block(observed.take(slice(start, start + CURVES_PER_BLOCK)))
            for start in starts
        ]
        return Solution(*map(np.concatenate, zip(*parts, strict=True)))

    def _solve_block(self, observed: Observations) -> Solution:
        """Start once from each library, and keep the more probable fit of each curve."""
        fits = [self._refine(observed, self._match(observed, each)) for each in self._libraries]
        stacked = Solution(*map(np.array, zip(*fits, strict=True)))
        variance = observed.estimate_variance(stacked.misfit.min(axis=0), len(self.unknowns))
        best = np.argmin(
            [fit.misfit / variance + self.penalty(fit.unknowns) for fit in fits], axis=0
        )
        return Solution(*(part[best, np.arange(best.size)] for part in stacked))

    def _refine(self, observed: Observations, points: np.ndarray) -> Solution:
        """Take damped Gauss-Newton steps from these points, until each curve has converged."""
        misfit, slope, curvature = self._linearise(points, observed.coordinates)
        damping = np.full(len(points), INITIAL_DAMPING)
        active = np.arange(len(points))
        for _ in range(MAX_STEPS):
            variance = observed.take(active).estimate_variance(misfit[active], points.shape[1])
            step, gain = self._propose(
                points[active],
                slope[active] / variance[:, None],
                curvature[active] / variance[:, None, None],
                damping[active],
            )
            goes_on = gain > MIN_IMPROVEMENT
            active = active[goes_on]
            step = step[goes_on]
            variance = variance[goes_on]
            if not active.size:
                break
            trial = (points[active] + step).clip(self._low, self._high)
            found = self._linearise(trial, observed.coordinates[active])
            change = (found[0] - misfit[active]) / variance
            is_better = change + self.penalty(trial) - self.penalty(points[active]) < 0
            for state, new in zip((points, misfit, slope, curvature), (trial, *found), strict=True):
                state[active[is_better]] = new[is_better]
            damping[active] *= np.where(is_better, 1 / 5, 10)
        return Solution(points, curvature, misfit)

    def _propose(
        self, points: np.ndarray, slope: np.ndarray, curvature: np.ndarray, damping: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the next step, and about how much it should lower chi-squared.

        An unknown that presses against one of its bounds does not move.
        """
        slope = slope - (points - self._centre) / self._spread**2
        is_free = np.where(slope > 0, points < self._high, points > self._low)
        slope *= is_free
        matrix = curvature * (is_free[:, None] & is_free[:, :, None])
        diagonal = np.einsum("nii->ni", matrix)
        diagonal += (1 + damping[:, None]) / self._spread**2
        step = np.linalg.solve(matrix, slope[..., None])[..., 0]
        gain = np.vecdot(step, slope)
        reach = np.abs(step / self._spread).max(axis=1, initial=1)  # At most one SD of the prior.
        return step / reach[:, None], gain

    def covariance(self, solution: Solution, variance: np.ndarray) -> np.ndarray:
        """Return the posterior covariance of the unknowns, in the Laplace approximation."""
        precision = solution.curvature / variance[:, None, None] + np.diag(self._spread**-2)
        is_free = self._low < self._high
        precision *= np.outer(is_free, is_free) | np.eye(is_free.size, dtype=bool)
        return np.linalg.inv(precision) * np.outer(is_free, is_free)

    def is_at_bound(self, points: np.ndarray, names: Sequence[str]) -> np.ndarray:
        """Mark the fits in which one of these unknowns has reached a bound without being fixed."""
        is_tested = np.isin([each.name for each in self.unknowns], names) & (self._low < self._high)
        return (((points <= self._low) | (points >= self._high)) & is_tested).any(axis=1)


@compiled
def accumulate_equations(
    entries: np.ndarray,
    positions: np.ndarray,
    coordinates: np.ndarray,
    misfit: np.ndarray,
    slope: np.ndarray,
    curvature: np.ndarray,
) -> None:
    """Fill in each curve's squared residual r'r, its `slope` J'r and its `curvature` J'J.

    `positions` is (curve, 1 + unknown, term, 3): the terms at a point, and after a small step
    along each unknown. The table is interpolated linearly.
    """
    size = entries.shape[2]
    unknowns = slope.shape[1]
    residual = np.empty(size)
    jacobian = np.empty((unknowns, size))
    value = np.empty(size)
    by_rate = np.empty(size)
    by_delay = np.empty(size)
    for curve in range(len(coordinates)):
        for k in range(size):
            residual[k] = coordinates[curve, k]
            for i in range(unknowns):
                jacobian[i, k] = 0.0
        for term in range(positions.shape[2]):
            amplitude = positions[curve, 0, term, AMPLITUDE]
            rate = positions[curve, 0, term, RATE]
            delay = positions[curve, 0, term, DELAY]
            column = int(rate)
            row = int(delay)
            for k in range(size):
                early_slope = entries[row, column + 1, k] - entries[row, column, k]
                late_slope = entries[row + 1, column + 1, k] - entries[row + 1, column, k]
                early = entries[row, column, k] + (rate - column) * early_slope
                late = entries[row + 1, column, k] + (rate - column) * late_slope
                by_delay[k] = late - early
                by_rate[k] = early_slope + (delay - row) * (late_slope - early_slope)
                value[k] = early + (delay - row) * by_delay[k]
                residual[k] -= amplitude * value[k]
            for i in range(unknowns):
                more = (positions[curve, i + 1, term, AMPLITUDE] - amplitude) / DIFFERENCE_STEP
                faster = amplitude * (positions[curve, i + 1, term, RATE] - rate) / DIFFERENCE_STEP
                later = amplitude * (positions[curve, i + 1, term, DELAY] - delay) / DIFFERENCE_STEP
                for k in range(size):
                    jacobian[i, k] += more * value[k] + faster * by_rate[k] + later * by_delay[k]
        total = 0.0
        for k in range(size):
            total += residual[k] ** 2
        misfit[curve] = total
        for i in range(unknowns):
            total = 0.0
            for k in range(size):
                total += jacobian[i, k] * residual[k]
            slope[curve, i] = total
            for j in range(i + 1):
                total = 0.0
                for k in range(size):
                    total += jacobian[i, k] * jacobian[j, k]
                curvature[curve, i, j] = curvature[curve, j, i] = total
