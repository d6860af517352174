"""Smoothing the AIF where it is only noise that changes.

Noise in the AIF enters every candidate's curve, and most of all the quick ones. It would make
slow tissue with a low flow seem likelier.
"""

import numpy as np

from ...support.arrays import roughness

WIDTHS = 1.0, 1.5, 2.2, 3.3, 5.0, 7.5  # frames, the SDs of the windows tried
CONSISTENT = 1.3  # a window is too wide if it leaves this many times the noise variance
TAIL = 25.0  # s after the peak, from when the AIF's roughness is noise
GROWTH = 0.75  # noise grows as this power of the signal: inflow and pulsation are shares of it
FEWEST = 8  # frames in the tail


def aif_noise(times: np.ndarray, aif: np.ndarray) -> np.ndarray:
    """The noise SD at each frame after t = 0, or 0 if there is no tail to show it."""
    tail = aif[times > times[np.argmax(aif)] + TAIL]
    if tail.size < FEWEST:
        return np.zeros_like(aif)
    level = max(np.median(tail), 0.1 * aif.max())
    # One more difference removes a smooth curve's own bend; it widens noise by sqrt(20 / 6).
    sd = roughness(np.diff(tail)) * np.sqrt(6 / 20)
    return sd * np.maximum(aif / level, 1) ** GROWTH * (times > 0)


def denoised(times: np.ndarray, aif: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """At each frame, the widest local parabola that the frames nearby agree with."""
    if not noise.any():
        return aif
    after = np.flatnonzero(times > 0)
    t, y, variance = times[after], aif[after], noise[after] ** 2
    smooth, agrees = y.copy(), np.ones(y.size, bool)
    for width in WIDTHS:
        steps = np.arange(-int(3 * width), int(3 * width) + 1)
        near = np.arange(y.size)[:, None] + steps  # (frame, neighbour)
        window = np.exp(-0.5 * (steps / width) ** 2) * ((near >= 0) & (near < y.size))
        near = near.clip(0, y.size - 1)
        lag = t[near] - t[:, None]
        powers = (lag / np.abs(lag).max(axis=1, keepdims=True))[..., None] ** np.arange(3)
        weighted = (powers * window[..., None]).mT
        fitted = np.linalg.solve(weighted @ powers + 1e-9 * np.eye(3), weighted @ y[near, None])
        left = (y - fitted[:, 0, 0]) ** 2 / variance
        # A parabola takes up about 0.75 / width of the noise itself.
        allowed = CONSISTENT * (1 - 0.75 / width) * (1 + 1 / np.sqrt(width))
        agrees &= np.sum(window * left[near], axis=1) < allowed * window.sum(axis=1)
        smooth = np.where(agrees, fitted[:, 0, 0], smooth)
    return np.r_[aif[: after[0]], smooth]
