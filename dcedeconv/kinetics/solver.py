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
from .exponentials import ExponentialTable, Term
from .gauss_newton import DIFFERENCE_STEP, Noise, Progress, advance, propagate_errors

LIBRARY_SHAPES = 96  # The number of curves that are drawn from the prior, at each delay.
LIBRARY_DELAY_STEP_S = 1.5
CURVES_PER_MATCH = 256  # The overlaps of this many curves stay in the processor's cache.
MAX_STEPS = 40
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
    curvature: np.ndarray  # The lower triangle of each fit's J'J, without the noise and the prior.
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

    def describe_noise(self, unknowns: int) -> Noise:
        """Return how the variance of the noise that disturbs a fit follows from its misfit.

        Breathing and a wrong model leave a smooth residual, which matters more than white noise
        of the same size. So the residual in the table's directions counts if it is larger.
        """
        white = 1 / max(self.frames - unknowns - 1, 1)
        smooth = 1 / max(self.coordinates.shape[1] - unknowns, unknowns)
        floor = MIN_RELATIVE_NOISE**2 * squared_norms(self.coordinates) / self.frames + 1e-30
        offsets = white * self.remainder + self.input_variance + floor, floor
        return Noise(np.array([white, smooth]), np.array(offsets))

    def estimate_variance(self, misfit: np.ndarray, unknowns: int) -> np.ndarray:
        """Estimate the variance of the noise, for fits with this misfit."""
        slopes, offsets = self.describe_noise(unknowns)
        return np.max(slopes[:, None] * misfit + offsets, axis=0)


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

    def _make_library(self, shapes: np.ndarray) -> Library:
        """Tabulate the curves of these points (shape, unknown), at delays over the whole range."""
        count = 1 + int(np.ceil((self._high[-1] - self._low[-1]) / LIBRARY_DELAY_STEP_S))
        points = np.repeat(shapes[None], count, axis=0)
        points[..., -1] = np.linspace(self._low[-1], self._high[-1], count)[:, None]
        curves = self.table.coordinates(
            self._terms(self.decode(points.reshape(-1, len(self.unknowns))))
        )
        norms = np.sqrt(squared_norms(curves)) + 1e-30
        return Library(
            points, (curves / norms[:, None]).astype(np.float32), norms.reshape(count, -1)
        )

    def _match(self, observed: Observations, library: Library) -> np.ndarray:
        """Return for each curve the library's best point, scaled to the curve's height."""
        rows = np.arange(len(observed.coordinates))
        shapes = np.empty((rows.size, len(library.norms)), int)
        best = np.empty(shapes.shape)
        for start in range(0, rows.size, CURVES_PER_MATCH):
            part = slice(start, start + CURVES_PER_MATCH)
            overlaps = observed.coordinates[part].astype(np.float32) @ library.unit_curves.T
            find_maxima(overlaps.reshape(-1, *library.norms.shape), shapes[part], best[part])
        misfit = np.maximum(squared_norms(observed.coordinates) - best.max(axis=1) ** 2, 0)
        variance = observed.estimate_variance(misfit, len(self.unknowns))
        unusual = (library.points[:, 0, -1] - self._centre[-1]) / self._spread[-1]
        delay = np.argmax(best**2 / variance[:, None] - unusual**2, axis=1)
        shape = shapes[rows, delay]
        height = np.maximum(best[rows, delay], np.sqrt(variance)) / library.norms[delay, shape]
        points = library.points[delay, shape] + np.log(height)[:, None] * self._scales
        return points.clip(self._low, self._high)

    def vary(self, points: np.ndarray) -> Named:
        """Return the unknowns at `points` (unknown, curve), and after a small step along each.

        Each value is shaped (1 + unknown, curve).
        """
        varied = {}
        for k, each in enumerate(self.unknowns):
            values = varied[each.name] = np.empty((1 + len(points), points.shape[1]))
            values[:] = np.exp(points[k]) if each.logarithmic else points[k]
            values[k + 1] += DIFFERENCE_STEP * (values[0] if each.logarithmic else 1)
        return varied

    def penalty(self, points: np.ndarray) -> np.ndarray:
        """Return -2 times the logarithm of the prior density, up to a constant."""
        return squared_norms((points - self._centre) / self._spread)

    def solve(self, observed: Observations) -> Solution:
        """Start once from each library, and keep the more probable fit of each curve."""
        size = len(self.unknowns)
        known = Progress.start(np.empty((0, size)))
        fits = []
        for library in self._libraries:
            known = self._refine(observed, Progress.start(self._match(observed, library)), known)
            fits.append(
                Solution(
                    known.points, known.products[:, :size, :size], known.products[:, size, size]
                )
            )
        stacked = Solution(*map(np.array, zip(*fits, strict=True)))
        variance = observed.estimate_variance(stacked.misfit.min(axis=0), len(self.unknowns))
        best = np.argmin(
            [fit.misfit / variance + self.penalty(fit.unknowns) for fit in fits], axis=0
        )
        return Solution(*(part[best, np.arange(best.size)] for part in stacked))

    def _refine(self, observed: Observations, fit: Progress, known: Progress) -> Progress:
        """Improve each `fit` until it has converged, or has met the curve's `known` fit."""
        count, size = fit.points.shape
        table = self.table
        noise = observed.describe_noise(size)
        prior = np.array([self._centre, self._spread, self._low, self._high])
        active = np.arange(count)
        trials = np.array(fit.points.T, order="C")
        for _ in range(1 + MAX_STEPS):
            terms = table.stack(self._terms(self.vary(trials[:, : active.size])))
            remaining = advance(
                table.entries,
                table.rate_offset,
                terms,
                observed.coordinates,
                noise,
                prior,
                fit,
                known,
                active,
                trials,
            )
            active = active[:remaining]
            if not remaining:
                break
        return fit

    def propagate(
        self, solution: Solution, variance: np.ndarray, varied: list[np.ndarray]
    ) -> np.ndarray:
        """Return the posterior variance (quantity, curve), in the Laplace approximation.

        Each quantity is given at the points that `vary` returns for the solution.
        """
        precision = solution.curvature / variance[:, None, None] + np.diag(self._spread**-2)
        is_free = self._low < self._high
        precision *= np.outer(is_free, is_free) | np.eye(is_free.size, dtype=bool)
        values = np.nan_to_num(varied)  # A quantity that is not determined stays NaN by its value.
        gradients = (values[:, 1:] - values[:, :1]).transpose(0, 2, 1) * (is_free / DIFFERENCE_STEP)
        return propagate_errors(np.ascontiguousarray(precision), np.ascontiguousarray(gradients))

    def is_at_bound(self, points: np.ndarray, names: Sequence[str]) -> np.ndarray:
        """Mark the fits in which one of these unknowns has reached a bound without being fixed."""
        is_tested = np.isin([each.name for each in self.unknowns], names) & (self._low < self._high)
        return (((points <= self._low) | (points >= self._high)) & is_tested).any(axis=1)


@compiled
def find_maxima(overlaps: np.ndarray, shapes: np.ndarray, best: np.ndarray) -> None:
    """Fill in the place and the value of the largest of `overlaps` (curve, delay, shape).

    The value is at least 0. With this in place of numpy's argmax, the match is a quarter faster.
    """
    for curve in range(len(overlaps)):
        for delay in range(overlaps.shape[1]):
            place, top = 0, overlaps[curve, delay, 0]
            for shape in range(1, overlaps.shape[2]):
                value = overlaps[curve, delay, shape]
                place = shape if value > top else place
                top = max(value, top)
            shapes[curve, delay] = place
            best[curve, delay] = max(top, 0)
