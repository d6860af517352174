"""Small operations on curves that several layers need."""

import numpy as np

LARGEST = np.float64(1e30)  # beyond it a sample counts as infinite: a map could not hold it
NORMAL_MAD = 0.6745  # the median of |x| for a standard normal x
SAMPLES = 1_000_000  # voxels x frames that stand for a scan


def sampled_voxels(frames: int, voxels: int) -> np.ndarray:
    count = min(voxels, SAMPLES // frames)
    return np.sort(np.random.default_rng(0).choice(voxels, count, replace=False))


def roughness(curves: np.ndarray) -> np.ndarray:
    """The noise SD along the last axis, from the median second difference, which a bolus spares."""
    return np.median(np.abs(np.diff(curves, 2)), axis=-1) / (NORMAL_MAD * np.sqrt(6))


def between(rows: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Linear interpolation along the last axis, at fractional indices of 0 or more."""
    left = np.minimum(position.astype(int), rows.shape[-1] - 2)
    share = position - left
    return rows[..., left] * (1 - share) + rows[..., left + 1] * share


def as_slice(indices: np.ndarray) -> slice | None:
    """The slice equal to ascending `indices`, if they have no gap. It indexes much faster."""
    if indices.size and indices[-1] - indices[0] + 1 == indices.size:
        return slice(indices[0], indices[-1] + 1)
    return None
