"""One damped Gauss-Newton (Levenberg-Marquardt) step for each of many curves, as compiled code.

The matrices have only about five rows. Handling each curve in one pass here makes a fit 2.5 times
as fast as numpy's operations on stacks of such matrices do.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.compiled import compiled, inlined
from .exponentials import AMPLITUDE, DELAY, LOG_RATE_STEP, RATE, limit_rate, locate_rate

DIFFERENCE_STEP = 1e-6  # The step of the numerical derivatives.
# A fit has converged if a step would lower chi-squared by less than this. That is 0.03 SDs.
MIN_IMPROVEMENT = 0.001
# A step is good if it achieves this share of the improvement that was expected of it.
GOOD_STEP_SHARE = 0.5
DAMPING_FACTOR = 4.0
# A search ends if it comes this close to a known fit, in squared posterior SDs of that fit. Most
# curves have only one maximum. This and the rule for the damping save 43 % of the steps.
SAME_FIT_DISTANCE = 0.5
CENTRE, SPREAD, LOW, HIGH = range(4)  # The rows of a prior, which has a column for each unknown.


class Noise(NamedTuple):
    """The variance of each curve's noise, as the larger of two linear functions of its misfit."""

    slopes: np.ndarray  # Shaped (2,).
    offsets: np.ndarray  # Shaped (2, curve).


class Progress(NamedTuple):
    """The best fit so far of each curve.

    `products` holds the inner products among the columns of the Jacobian J and, last, the residual
    r. So it contains J'J, J'r and r'r. Only its lower triangle is filled.
    """

    points: np.ndarray  # Shaped (curve, unknown).
    products: np.ndarray  # Shaped (curve, unknown + 1, unknown + 1).
    damping: np.ndarray  # In multiples of the prior's precision. It is 0 before the first step.
    expected: np.ndarray  # By how much the latest step should lower chi-squared.

    @classmethod
    def start(cls, points: np.ndarray) -> "Progress":
        """Return fits that start at these points."""
        count, size = points.shape
        return cls(points, np.zeros((count, size + 1, size + 1)), np.zeros(count), np.zeros(count))


@inlined
def linearise(
    entries: np.ndarray, rate_offset: float, terms: np.ndarray, place: int, work: np.ndarray
) -> None:
    """Subtract one curve's model from the last used row of `work`, and put J into those before it.

    `terms` (term, 3, 1 + unknown, place) are those at a point, and after a small step along each
    unknown. The table is interpolated linearly. The last three rows of `work` are scratch space.
    """
    unknowns = terms.shape[2] - 1
    size = entries.shape[2]
    value, by_rate, by_delay = unknowns + 1, unknowns + 2, unknowns + 3
    for term in range(len(terms)):
        amplitude, rate = limit_rate(terms[term, AMPLITUDE, 0, place], terms[term, RATE, 0, place])
        across, down = locate_rate(rate, rate_offset), terms[term, DELAY, 0, place]
        column, row = int(across), int(down)
        for k in range(size):
            early_slope = entries[row, column + 1, k] - entries[row, column, k]
            late_slope = entries[row + 1, column + 1, k] - entries[row + 1, column, k]
            early = entries[row, column, k] + (across - column) * early_slope
            late = entries[row + 1, column, k] + (across - column) * late_slope
            work[by_delay, k] = late - early
            work[by_rate, k] = early_slope + (down - row) * (late_slope - early_slope)
            work[value, k] = early + (down - row) * (late - early)
            work[unknowns, k] -= amplitude * work[value, k]
        per_rate = amplitude / (LOG_RATE_STEP * (rate + rate_offset) * DIFFERENCE_STEP)
        for i in range(unknowns):
            varied = limit_rate(
                terms[term, AMPLITUDE, i + 1, place], terms[term, RATE, i + 1, place]
            )
            more = (varied[0] - amplitude) / DIFFERENCE_STEP
            faster = (varied[1] - rate) * per_rate
            later = amplitude * (terms[term, DELAY, i + 1, place] - down) / DIFFERENCE_STEP
            for k in range(size):
                work[i, k] += (
                    more * work[value, k] + faster * work[by_rate, k] + later * work[by_delay, k]
                )


@inlined
def dot_rows(work: np.ndarray, first: int, second: int) -> float:
    """Return the inner product of two rows."""
    total = 0.0
    for k in range(work.shape[1]):
        total += work[first, k] * work[second, k]
    return total


@inlined
def factorise(matrix: np.ndarray) -> None:
    """Replace the lower triangle of a positive matrix by L, such that L L' is that matrix.

    The diagonal holds the inverse of L's, since that is what the solutions need.
    """
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = total * matrix[j, j]
            else:  # Rounding must not leave a pivot below 0.
                matrix[i, i] = 1 / np.sqrt(max(total, 1e-14 * matrix[i, i]))


@inlined
def substitute_forwards(factor: np.ndarray, vector: np.ndarray) -> float:
    """Replace a vector v by the solution of L x = v, and return x'x, which is v' (L L')^-1 v."""
    squared_norm = 0.0
    for i in range(len(vector)):
        total = vector[i]
        for k in range(i):
            total -= factor[i, k] * vector[k]
        vector[i] = total * factor[i, i]
        squared_norm += vector[i] ** 2
    return squared_norm


@inlined
def propose(
    fit: Progress,
    curve: int,
    variance: float,
    prior: np.ndarray,
    matrix: np.ndarray,
    step: np.ndarray,
) -> tuple[float, float]:
    """Fill in the next `step` of a curve.

    Return about how much a full step would lower chi-squared, and by which factor it was shortened.
    An unknown that presses against one of its bounds does not move.
    """
    unknowns = len(step)
    for i in range(unknowns):
        precision = 1 / prior[SPREAD, i] ** 2
        point = fit.points[curve, i]
        step[i] = (
            fit.products[curve, unknowns, i] / variance - (point - prior[CENTRE, i]) * precision
        )
        if point >= prior[HIGH, i] if step[i] > 0 else point <= prior[LOW, i]:
            step[i] = 0
        for j in range(i + 1):
            is_free = step[i] != 0 and step[j] != 0
            matrix[i, j] = fit.products[curve, i, j] / variance if is_free else 0
        matrix[i, i] += (1 + fit.damping[curve]) * precision
    factorise(matrix)
    gain = substitute_forwards(matrix, step)
    reach = 1.0  # A step is at most one SD of the prior.
    for i in range(unknowns - 1, -1, -1):
        for k in range(i + 1, unknowns):
            step[i] -= matrix[k, i] * step[k]
        step[i] *= matrix[i, i]
        reach = max(reach, abs(step[i]) / prior[SPREAD, i])
    for i in range(unknowns):
        step[i] /= reach
    return gain, reach


@inlined
def variance_at(noise: Noise, curve: int, misfit: float) -> float:
    """Return the variance of a curve's noise, for a fit with this misfit."""
    return max(
        noise.slopes[0] * misfit + noise.offsets[0, curve],
        noise.slopes[1] * misfit + noise.offsets[1, curve],
    )


@inlined
def measure_distance(
    fit: Progress, known: Progress, curve: int, variance: float, prior: np.ndarray
) -> float:
    """Return the squared distance of a curve's point from its `known` fit, in posterior SDs."""
    total = 0.0
    for i in range(prior.shape[1]):
        offset = fit.points[curve, i] - known.points[curve, i]
        weighted = known.products[curve, i, i] * offset
        for j in range(i):
            weighted += (
                2 * known.products[curve, i, j] * (fit.points[curve, j] - known.points[curve, j])
            )
        total += offset * (weighted / variance + offset / prior[SPREAD, i] ** 2)
    return total


@compiled
def advance(
    entries: np.ndarray,
    rate_offset: float,
    terms: np.ndarray,
    coordinates: np.ndarray,
    noise: Noise,
    prior: np.ndarray,
    fit: Progress,
    known: Progress,
    active: np.ndarray,
    trials: np.ndarray,
) -> int:
    """Keep the trial of each `active` curve if it is better, and choose the curve's next trial.

    `trials` is (unknown, place), with a place for each active curve, and `terms` are theirs. The
    curves that have not converged are moved to the first places. Their number is returned.
    `known` holds the fits of an earlier search from other starts, or no fits at all.
    """
    unknowns = len(trials)
    work = np.empty((unknowns + 4, entries.shape[2]))
    matrix = np.empty((unknowns, unknowns))
    step = np.empty(unknowns)
    remaining = 0
    for place in range(len(active)):
        curve = active[place]
        for k in range(work.shape[1]):
            work[unknowns, k] = coordinates[curve, k]
        for i in range(unknowns):
            for k in range(work.shape[1]):
                work[i, k] = 0
        linearise(entries, rate_offset, terms, place, work)

        misfit = fit.products[curve, unknowns, unknowns]
        change = (dot_rows(work, unknowns, unknowns) - misfit) / variance_at(noise, curve, misfit)
        for i in range(unknowns):
            new, old = trials[i, place] - prior[CENTRE, i], fit.points[curve, i] - prior[CENTRE, i]
            change += (new**2 - old**2) / prior[SPREAD, i] ** 2
        is_first = fit.damping[curve] == 0
        if is_first or change < 0:
            for i in range(unknowns + 1):
                for j in range(i + 1):
                    fit.products[curve, i, j] = dot_rows(work, i, j)
            for i in range(unknowns):
                fit.points[curve, i] = trials[i, place]
        if is_first:
            fit.damping[curve] = 1
        elif -change > GOOD_STEP_SHARE * fit.expected[curve]:
            fit.damping[curve] /= DAMPING_FACTOR
        else:  # A damping below the prior's own precision would change nothing.
            fit.damping[curve] = max(fit.damping[curve] * (DAMPING_FACTOR if change >= 0 else 2), 1)

        variance = variance_at(noise, curve, fit.products[curve, unknowns, unknowns])
        if (
            len(known.points)
            and measure_distance(fit, known, curve, variance, prior) < SAME_FIT_DISTANCE
        ):
            continue
        gain, reach = propose(fit, curve, variance, prior, matrix, step)
        fit.expected[curve] = gain * (2 - 1 / reach) / reach
        if gain > MIN_IMPROVEMENT:
            for i in range(unknowns):
                moved = fit.points[curve, i] + step[i]
                trials[i, remaining] = min(max(moved, prior[LOW, i]), prior[HIGH, i])
            active[remaining] = curve
            remaining += 1
    return remaining


@compiled
def propagate_errors(precision: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Return the variance g' P^-1 g for each curve's `precision` P and `gradients` (.., curve, g).

    Both arrays are overwritten. Only the lower triangle of P is read.
    """
    variances = np.empty(gradients.shape[:2])
    for curve in range(len(precision)):
        factorise(precision[curve])
        for quantity in range(len(gradients)):
            variances[quantity, curve] = substitute_forwards(
                precision[curve], gradients[quantity, curve]
            )
    return variances
