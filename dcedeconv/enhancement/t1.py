"""Mapping T1 from spoiled gradient echo images at several flip angles, by least squares."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.arguments import as_floats
from ..support.defaults import MAX_TR_S

MIN_T1_S = 0.01  # A fit that ends at either limit has failed.
MAX_T1_S = 15.0
DICTIONARY_SIZE = 40  # The number of T1 values among which the starting value is chosen.
GAUSS_NEWTON_STEPS = 3
VOXELS_PER_BLOCK = 8192  # The arrays of this many voxels fit in the processor's cache.


def fit_t1(
    signal: ArrayLike, angles: ArrayLike, *, tr: ArrayLike, b1: ArrayLike = 1.0
) -> np.ndarray:
    """Fit T1 to spoiled gradient echo signals at several flip angles.

    Parameters
    ----------
    signal : array_like, shape (..., angles)
        The magnitude signal, in any unit.
    angles : array_like, shape (angles,)
        The nominal flip angles, in degrees. At least two must differ.
    tr : float or array_like, shape (angles,)
        The repetition time, in seconds.
    b1 : float or array_like, shape (...), optional
        The true divided by the nominal flip angle.

    Returns
    -------
    ndarray, shape (...)
        T1 in seconds. It is 0 where the fit fails.

    Examples
    --------
    >>> t1 = dcedeconv.fit_t1([30.3, 36.3, 21.3], [2, 10, 20], tr=0.004)
    >>> round(float(t1), 1)
    1.0
    """
    data = as_floats(signal, "signal", keep=True)
    degrees = as_floats(angles, "angles")
    if degrees.ndim != 1 or data.shape[-1:] != degrees.shape or np.unique(degrees).size < 2:
        raise InputError(
            f"The signal has the shape {data.shape}, and the angles have the shape "
            f"{degrees.shape}.",
            "Give two or more different flip angles, along the last axis of the signal.",
            code="argument_shape",
        )
    try:
        repetition = np.broadcast_to(as_floats(tr, "tr"), degrees.shape)
        b1_ratios = np.broadcast_to(as_floats(b1, "b1"), data.shape[:-1]).ravel()
    except ValueError:
        raise InputError(
            "The shape of tr or b1 does not match the signal.",
            "Give one tr or one for each angle, and one b1 or one for each voxel.",
            code="argument_shape",
        ) from None
    if not np.all((degrees > 0) & (degrees <= 90) & (repetition > 0) & (repetition <= MAX_TR_S)):
        raise InputError(
            "A flip angle or a repetition time is out of range.",
            f"Give the angles in degrees, up to 90, and tr in seconds, up to {MAX_TR_S}.",
            code="argument_value",
        )
    rows = data.reshape(-1, degrees.size).T
    return solve_t1(rows, degrees, repetition, b1_ratios)[0].reshape(data.shape[:-1])


def solve_t1(
    signal: np.ndarray, angles: np.ndarray, tr: np.ndarray, b1: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Fit T1 in seconds to `signal` (angle, voxel).

    Returns T1, and the norm of each voxel's residual as a fraction of the norm of its signal.
    """
    t1, misfit = np.zeros((2, signal.shape[1]))
    radians = np.radians(angles)[:, None]
    tr = tr[:, None]
    log_rates = -np.linspace(np.log(MIN_T1_S), np.log(MAX_T1_S), DICTIONARY_SIZE)
    dictionary = model_signal(log_rates, np.sin(radians), np.cos(radians), tr)[0]
    dictionary /= np.linalg.norm(dictionary, axis=0)
    for start in range(0, t1.size, VOXELS_PER_BLOCK):
        block = slice(start, start + VOXELS_PER_BLOCK)
        measured = signal[:, block].astype(float)
        b1_ratio = 1.0 if b1 is None else b1[block]
        usable = (
            np.all(np.abs(measured) < 1e30, axis=0)
            & (measured.max(axis=0) > 0)
            & (b1_ratio > 0)
            & (b1_ratio < 10)
        )
        measured = np.where(usable, measured, 1)
        b1_ratio = 1.0 if b1 is None else np.where(usable, b1_ratio, 1)
        # At small angles, a wrong angle only multiplies T1 by the square of its error.
        log_r1 = log_rates[np.argmax(measured.T @ dictionary, axis=1)] + 2 * np.log(b1_ratio)
        sine = np.sin(radians * b1_ratio)
        cosine = np.cos(radians * b1_ratio)
        for _ in range(
            GAUSS_NEWTON_STEPS
        ):  # Gauss-Newton in log R1, with the amplitude projected out
            shape, slope = model_signal(log_r1, sine, cosine, tr)
            norm = sum_over_angles(shape, shape)
            amplitude = sum_over_angles(shape, measured) / norm
            slope -= shape * (sum_over_angles(shape, slope) / norm)
            step = sum_over_angles(slope, measured) / (
                np.maximum(amplitude, 1e-100) * sum_over_angles(slope, slope) + 1e-200
            )
            log_r1 = np.clip(log_r1 + step.clip(-0.7, 0.7), log_rates[-1], log_rates[0])
        t1[block] = np.exp(-log_r1) * (usable & (log_r1 > log_rates[-1]) & (log_r1 < log_rates[0]))
        misfit[block] = np.sqrt(
            np.maximum(1 - amplitude**2 * norm / (sum_over_angles(measured, measured) + 1e-200), 0)
        )
    return t1, misfit


def model_signal(
    log_rate: np.ndarray, sine: np.ndarray, cosine: np.ndarray, tr: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the signal for M0 = 1 and its derivative in log R1, both shaped (angle, voxel)."""
    exponent = tr * np.exp(log_rate)
    decay = np.exp(-exponent)
    inverse_denominator = 1 / (1 - cosine * decay)
    return sine * (1 - decay) * inverse_denominator, sine * (
        1 - cosine
    ) * exponent * decay * inverse_denominator**2


def sum_over_angles(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Sum the product of two arrays (angle, voxel) over the angles."""
    return np.einsum("av,av->v", first, second)
