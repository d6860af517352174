"""Representing curves by their coordinates in the few directions that a model's curves span."""

import numpy as np

from ..numerics.arrays import squared_norms

SUBSPACE_TOLERANCE = 2e-4  # The RMS fraction of a model's curve that may lie outside the subspace.
# A difference of two squared norms is inexact if it is less than this fraction of them.
MIN_EXACT_FRACTION = 1e-4
FLOAT32_SQUARES = 1e-24, 1e24  # Between these limits, float32 is safe for a squared norm.


def find_subspace(curves: np.ndarray, max_rank: int) -> np.ndarray:
    """Return an orthonormal basis (frame, direction) of `curves` (curve, frame), strongest first.

    The curves are scaled to unit length in place. A fixed random sketch of `max_rank` columns finds
    their range first, which keeps the cost linear in the number of frames.
    """
    lengths = np.sqrt(squared_norms(curves))[:, None]
    curves /= np.maximum(lengths, 1e-12 * lengths.max())
    sketch = np.random.default_rng(0).standard_normal((len(curves), min(max_rank, curves.shape[1])))
    range_basis = np.linalg.qr(curves.T @ sketch).Q
    projected = curves @ range_basis
    energy, directions = np.linalg.eigh(projected.T @ projected)
    needed = np.cumsum(energy) > SUBSPACE_TOLERANCE**2 * energy.sum()
    return range_basis @ directions[:, needed][:, ::-1]


def project_curves(
    curves: np.ndarray, subspace: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each curve's coordinates in the subspace, its squared norm about its mean, and that
    mean.

    The subspace is orthogonal to a constant, so an error of the baseline has no effect. Curves in
    float32 are projected in that type wherever it is exact enough. If that holds for all of them,
    the coordinates are float32 too.
    """
    frames = curves.shape[1]
    with np.errstate(over="ignore", invalid="ignore"):
        total = squared_norms(curves).astype(float)
        coordinates = curves @ subspace.astype(curves.dtype)
        level = (curves @ np.ones(frames, curves.dtype)).astype(float) / frames
        energy = total - frames * level**2
        if curves.dtype == np.float32:
            remainder = energy - squared_norms(coordinates)
            is_exact = (remainder > MIN_EXACT_FRACTION * total) & (
                total == total.clip(*FLOAT32_SQUARES)
            )
        else:
            is_exact = energy >= MIN_EXACT_FRACTION * total
    if (inexact := np.flatnonzero(~is_exact)).size:
        centred = curves[inexact].astype(float, copy=False)
        level[inexact] = centred.mean(axis=1)
        centred -= level[inexact, None]
        coordinates = coordinates.astype(float, copy=False)
        coordinates[inexact] = centred @ subspace
        energy[inexact] = squared_norms(centred)
    return coordinates, np.maximum(energy, 1e-200), level


def sum_squared_residuals(
    coordinates: np.ndarray, energy: np.ndarray, fitted: np.ndarray
) -> np.ndarray:
    """Return each curve's squared residual, from its coordinates, its squared norm and those of its
    fit.
    """
    return np.maximum(energy - squared_norms(coordinates), 0) + squared_norms(coordinates - fitted)
