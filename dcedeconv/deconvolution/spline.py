"""Cubic spline interpolation.

scipy has it, but takes longer to import than a small scan takes to fit, and a tenth of a
full-size run. The tests compare the two.
"""

import numpy as np


def solve_slopes(x: np.ndarray, y: np.ndarray, level_start: bool) -> np.ndarray:
    """Return the spline's slope at each of four or more knots.

    Both ends use the not-a-knot condition, except that the first slope is 0 with `level_start`.
    """
    steps = np.diff(x)
    chord = np.diff(y) / steps

    def end_condition(near: int, far: int) -> tuple[float, float, float]:
        both = steps[near] + steps[far]
        value = (
            (steps[near] + 2 * both) * steps[far] * chord[near] + steps[near] ** 2 * chord[far]
        ) / both
        return steps[far], both, value

    first = (1.0, 0.0, 0.0) if level_start else end_condition(0, 1)
    last = end_condition(-1, -2)
    below = np.r_[0, steps[1:], last[1]]
    above = np.r_[first[1], steps[:-1], 0]
    middle = np.r_[first[0], 2 * (steps[:-1] + steps[1:]), last[0]]
    slopes = np.r_[first[2], 3 * (steps[1:] * chord[:-1] + steps[:-1] * chord[1:]), last[2]]
    for i in range(1, x.size):  # the tridiagonal system, by elimination
        factor = below[i] / middle[i - 1]
        middle[i] -= factor * above[i - 1]
        slopes[i] -= factor * slopes[i - 1]
    slopes[-1] /= middle[-1]
    for i in range(x.size - 2, -1, -1):
        slopes[i] = (slopes[i] - above[i] * slopes[i + 1]) / middle[i]
    return slopes


def evaluate_spline(x: np.ndarray, y: np.ndarray, at: np.ndarray, level_start: bool) -> np.ndarray:
    """Evaluate the cubic spline through the points (x, y) at the positions `at`."""
    knot_slopes = solve_slopes(x, y, level_start)
    i = np.clip(np.searchsorted(x, at) - 1, 0, x.size - 2)
    step = np.diff(x)[i]
    rise = np.diff(y)[i]
    fraction = (at - x[i]) / step
    return (
        y[i]
        + fraction * rise
        + fraction
        * (1 - fraction)
        * (
            (1 - fraction) * (step * knot_slopes[i] - rise)
            + fraction * (rise - step * knot_slopes[i + 1])
        )
    )
