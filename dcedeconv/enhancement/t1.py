"""T1 from spoiled gradient echoes at several flip angles, by least squares."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.arguments import as_floats

SHORTEST, LONGEST = 0.01, 15.0  # s; a fit that ends at either has failed
ENTRIES = 40  # of the dictionary that gives the start
ROUNDS = 3
BLOCK = 8192  # voxels, whose arrays fit the cache


def fit_t1(
    signal: ArrayLike, angles: ArrayLike, *, tr: ArrayLike, b1: ArrayLike = 1.0
) -> np.ndarray:
    """T1 in seconds, and 0 where the fit fails, for `signal` with the angles on its last axis.

    `angles` are in degrees. `tr` is in seconds, one for all or one for each angle, and `b1` is the
    true over the nominal angle, one for all or one for each voxel.
    """
    data, degrees = as_floats(signal, "signal", keep=True), as_floats(angles, "angles")
    if degrees.ndim != 1 or data.shape[-1:] != degrees.shape or np.unique(degrees).size < 2:
        raise InputError(f"signal {data.shape} needs two or more flip angles on its last axis.")
    try:
        repetition = np.broadcast_to(as_floats(tr, "tr"), degrees.shape)
        gains = np.broadcast_to(as_floats(b1, "b1"), data.shape[:-1]).ravel()
    except ValueError:
        raise InputError(
            "tr must be one value or one for each angle, and b1 for each voxel."
        ) from None
    if not np.all((degrees > 0) & (degrees <= 90) & (repetition > 0) & (repetition <= 0.5)):
        raise InputError("angles must be in degrees, up to 90, and tr in seconds, up to 0.5.")
    rows = data.reshape(-1, degrees.size).T
    return solve(rows, degrees, repetition, gains)[0].reshape(data.shape[:-1])


def solve(
    signal: np.ndarray, angles: np.ndarray, tr: np.ndarray, b1: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """T1, and the share of the signal (angle, voxel) that its fit leaves over."""
    t1, misfit = np.zeros((2, signal.shape[1]))
    radians, tr = np.radians(angles)[:, None], tr[:, None]
    log_rates = -np.linspace(np.log(SHORTEST), np.log(LONGEST), ENTRIES)
    dictionary = echoes(log_rates, np.sin(radians), np.cos(radians), tr)[0]
    dictionary /= np.linalg.norm(dictionary, axis=0)
    for start in range(0, t1.size, BLOCK):
        part = slice(start, start + BLOCK)
        y, gain = signal[:, part].astype(float), 1.0 if b1 is None else b1[part]
        usable = np.all(np.abs(y) < 1e30, axis=0) & (y.max(axis=0) > 0) & (gain > 0) & (gain < 10)
        y, gain = np.where(usable, y, 1), 1.0 if b1 is None else np.where(usable, gain, 1)
        # At small angles, a wrong angle only multiplies T1 by the square of its error.
        x = log_rates[np.argmax(y.T @ dictionary, axis=1)] + 2 * np.log(gain)
        sine, cosine = np.sin(radians * gain), np.cos(radians * gain)
        for _ in range(ROUNDS):  # Gauss-Newton in log R1, with the amplitude projected out
            shape, slope = echoes(x, sine, cosine, tr)
            norm = dot(shape, shape)
            amplitude = dot(shape, y) / norm
            slope -= shape * (dot(shape, slope) / norm)
            step = dot(slope, y) / (np.maximum(amplitude, 1e-100) * dot(slope, slope) + 1e-200)
            x = np.clip(x + step.clip(-0.7, 0.7), log_rates[-1], log_rates[0])
        t1[part] = np.exp(-x) * (usable & (x > log_rates[-1]) & (x < log_rates[0]))
        misfit[part] = np.sqrt(np.maximum(1 - amplitude**2 * norm / (dot(y, y) + 1e-200), 0))
    return t1, misfit


def echoes(
    log_rate: np.ndarray, sine: np.ndarray, cosine: np.ndarray, tr: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The signal of unit magnetisation and its derivative in log R1, both (angle, voxel)."""
    decay = tr * np.exp(log_rate)
    left = np.exp(-decay)
    below = 1 / (1 - cosine * left)
    return sine * (1 - left) * below, sine * (1 - cosine) * decay * left * below**2


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("av,av->v", first, second)
