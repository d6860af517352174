"""Smoothing of the AIF in the parts where only its noise changes.

Noise in the AIF enters the curve of every candidate, and most of all the fast ones. Without
smoothing, slow tissue with a low flow would seem more likely than it is.
"""

import numpy as np

from ...numerics.arrays import estimate_noise

# The widths of the Gaussian windows that are tried.
WINDOW_SDS_FRAMES = 1.0, 1.5, 2.2, 3.3, 5.0, 7.5
MAX_VARIANCE_RATIO = 1.3  # A window is too wide if it leaves this many times the noise variance.
TAIL_START_S = 25.0  # From this long after the peak, the roughness of the AIF is only noise.
NOISE_EXPONENT = 0.75  # Noise grows as this power of the signal, because of inflow and pulsation.
MIN_TAIL_FRAMES = 8


def estimate_aif_noise(times: np.ndarray, aif: np.ndarray) -> np.ndarray:
    """Return the noise SD at each frame after t = 0. It is 0 if the AIF has no tail to show it."""
    tail = aif[times > times[np.argmax(aif)] + TAIL_START_S]
    if tail.size < MIN_TAIL_FRAMES:
        return np.zeros_like(aif)
    level = max(np.median(tail), 0.1 * aif.max())
    # One more difference removes a smooth curve's own bend; it widens noise by sqrt(20 / 6).
    sd = estimate_noise(np.diff(tail)) * np.sqrt(6 / 20)
    return sd * np.maximum(aif / level, 1) ** NOISE_EXPONENT * (times > 0)


def denoise_aif(times: np.ndarray, aif: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Replace each frame by the widest local parabola with which the nearby frames agree."""
    if not noise.any():
        return aif
    after = np.flatnonzero(times > 0)
    t = times[after]
    y = aif[after]
    variance = noise[after] ** 2
    smooth = y.copy()
    agrees = np.ones(y.size, bool)
    for width in WINDOW_SDS_FRAMES:
        steps = np.arange(-int(3 * width), int(3 * width) + 1)
        neighbours = np.arange(y.size)[:, None] + steps  # (frame, neighbour)
        window = np.exp(-0.5 * (steps / width) ** 2) * ((neighbours >= 0) & (neighbours < y.size))
        neighbours = neighbours.clip(0, y.size - 1)
        lag = t[neighbours] - t[:, None]
        powers = (lag / np.abs(lag).max(axis=1, keepdims=True))[..., None] ** np.arange(3)
        weighted = (powers * window[..., None]).mT
        fitted = np.linalg.solve(
            weighted @ powers + 1e-9 * np.eye(3), weighted @ y[neighbours, None]
        )
        squared_residuals = (y - fitted[:, 0, 0]) ** 2 / variance
        # A parabola takes up about 0.75 / width of the noise itself.
        allowed = MAX_VARIANCE_RATIO * (1 - 0.75 / width) * (1 + 1 / np.sqrt(width))
        agrees &= np.sum(window * squared_residuals[neighbours], axis=1) < allowed * window.sum(
            axis=1
        )
        smooth = np.where(agrees, fitted[:, 0, 0], smooth)
    return np.r_[aif[: after[0]], smooth]
