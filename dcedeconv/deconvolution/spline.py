"""Cubic spline interpolation.

scipy has it, but takes longer to import than a small scan takes to fit, and a tenth of a
full-size run. The tests compare the two.
"""

import numpy as np


def slopes(x: np.ndarray, y: np.ndarray, level_start: bool) -> np.ndarray:
    """The spline's slope at four or more knots. Its ends are not-a-knot, or the first is level."""
    h = np.diff(x)
    chord = np.diff(y) / h

    def end(near: int, far: int) -> tuple[float, float, float]:
        both = h[near] + h[far]
        value = ((h[near] + 2 * both) * h[far] * chord[near] + h[near] ** 2 * chord[far]) / both
        return h[far], both, value

    first, last = (1.0, 0.0, 0.0) if level_start else end(0, 1), end(-1, -2)
    below, above = np.r_[0, h[1:], last[1]], np.r_[first[1], h[:-1], 0]
    middle = np.r_[first[0], 2 * (h[:-1] + h[1:]), last[0]]
    s = np.r_[first[2], 3 * (h[1:] * chord[:-1] + h[:-1] * chord[1:]), last[2]]
    for i in range(1, x.size):  # the tridiagonal system, by elimination
        factor = below[i] / middle[i - 1]
        middle[i] -= factor * above[i - 1]
        s[i] -= factor * s[i - 1]
    s[-1] /= middle[-1]
    for i in range(x.size - 2, -1, -1):
        s[i] = (s[i] - above[i] * s[i + 1]) / middle[i]
    return s


def spline(x: np.ndarray, y: np.ndarray, at: np.ndarray, level_start: bool) -> np.ndarray:
    s = slopes(x, y, level_start)
    i = np.clip(np.searchsorted(x, at) - 1, 0, x.size - 2)
    h, rise = np.diff(x)[i], np.diff(y)[i]
    u = (at - x[i]) / h
    return y[i] + u * rise + u * (1 - u) * ((1 - u) * (h * s[i] - rise) + u * (rise - h * s[i + 1]))
