"""Convolution of the measured AIF with known functions, for any frame times and delay."""

from collections.abc import Callable

import numpy as np
from numpy.fft import irfft, rfft
from numpy.typing import ArrayLike

from ..numerics.arrays import interpolate_at
from .spline import evaluate_spline

MAX_FINE_STEPS = 60_000  # This limits the memory for scans that last hours.
GAP_RATIO = 3.0  # An interval that is this many times as long as its neighbour is a gap.
Curve = Callable[[np.ndarray], np.ndarray]  # A function of time in seconds.


def interpolate_aif(times: np.ndarray, aif: np.ndarray, at: np.ndarray, rests: bool) -> np.ndarray:
    """Interpolate the AIF at the times `at` with a cubic spline.

    If a baseline `rests` before t = 0, the spline starts level. Across a gap after the peak the
    line is straight, since a spline would carry the slope of the noise far into the gap. After the
    last frame, the last value holds.
    """
    at = np.minimum(at, times[-1])
    steps = np.diff(times)
    neighbours = np.minimum(np.r_[np.inf, steps[:-1]], np.r_[steps[1:], np.inf])
    gaps = (steps > GAP_RATIO * neighbours) & (np.arange(steps.size) > np.argmax(aif))
    interval = np.clip(np.searchsorted(times, at) - 1, 0, steps.size - 1)
    return np.where(
        gaps[interval], np.interp(at, times, aif), evaluate_spline(times, aif, at, rests)
    )


class Convolution:
    """The convolution (g * f)(t) on a fine grid, where g is the interpolated AIF
    and is 0 before t = 0.

    `times` holds t = 0 and may hold baseline frames before it. The grid reaches `lead` past the
    last frame, for negative delays.
    """

    def __init__(
        self, times: np.ndarray, aif: np.ndarray | Curve, *, step: float, lead: float = 0
    ) -> None:
        self.times = times
        end = times[-1] + max(lead, 0)
        self.step = max(step, end / MAX_FINE_STEPS)
        size = int(np.ceil(end / self.step)) + 2
        self.nodes = np.arange(2 * size) * self.step / 2  # where `of` wants f: half steps
        after = times >= 0
        if callable(aif):
            self.aif = aif(self.nodes[::2])
        else:
            self.aif = interpolate_aif(times[after], aif[after], self.nodes[::2], not after[0])
        self._length = min(k << (2 * size // k).bit_length() for k in (4, 5, 6))  # a quick one

    def of(self, f: np.ndarray, other: np.ndarray | None = None) -> np.ndarray:
        """Return g * f on the fine grid, for f given at `nodes` on the last axis.
        `other` replaces g.

        g is taken as linear within a step, and Simpson's rule integrates it against f.
        """
        g = self.aif if other is None else other
        whole = f[..., ::2]
        half = f[..., 1::2]
        ahead = (whole / 6 + half / 3) * self.step
        weights = ahead.copy()
        weights[..., 1:] += (whole[..., 1:] / 6 + half[..., :-1] / 3) * self.step
        summed = irfft(rfft(weights, self._length) * rfft(g, self._length), self._length)
        return summed[..., : g.shape[-1]] - g[..., :1] * ahead

    def at_frames(self, fine: np.ndarray, delays: ArrayLike) -> np.ndarray:
        """Sample fine curves at the frame times minus each delay, shaped (..., *delays.shape,
        frames).
        """
        position = np.maximum(self.times - np.asarray(delays)[..., None], 0) / self.step
        return interpolate_at(fine, position)
