"""Small operations on curves that several layers need."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

# A larger sample counts as infinite, because a map could not hold it.
MAX_FINITE = np.float64(1e30)
NORMAL_MAD = 0.6745  # The median of |x| for a standard normal x.
SAMPLE_SIZE = 1_000_000  # The number of values (voxels times frames) in a sample of a scan.


@lru_cache(maxsize=1)
def sample_voxels(frames: int, voxels: int) -> np.ndarray:
    """Choose ascending indices of voxels from all over a scan. The choice is always the same."""
    count = min(voxels, SAMPLE_SIZE // frames)
    chosen = np.sort(np.random.default_rng(0).choice(voxels, count, replace=False))
    chosen.flags.writeable = False  # All callers share it.
    return chosen


def estimate_noise(curves: np.ndarray) -> np.ndarray:
    """Estimate the noise SD of curves, which run along the last axis.

    The estimate is based on the median second difference, on which a bolus has little effect.
    """
    return np.median(np.abs(np.diff(curves, 2)), axis=-1) / (NORMAL_MAD * np.sqrt(6))


def interpolate_at(rows: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Interpolate linearly along the last axis, at fractional indices of 0 or more."""
    left = np.minimum(position.astype(int), rows.shape[-1] - 2)
    fraction = position - left
    return rows[..., left] * (1 - fraction) + rows[..., left + 1] * fraction


def as_slice(indices: np.ndarray) -> slice | None:
    """Return the slice that equals ascending `indices`, or None if they have a gap.

    Indexing with a slice is much faster than indexing with an array.
    """
    if indices.size and indices[-1] - indices[0] + 1 == indices.size:
        return slice(indices[0], indices[-1] + 1)
    return None


def group_rows(keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each distinct integer key, together with the indices of the rows that have it."""
    if keys.size:
        for key in (np.flatnonzero(np.bincount(keys - keys.min())) + keys.min()).tolist():
            yield key, np.flatnonzero(keys == key)


def squared_norms(rows: np.ndarray) -> np.ndarray:
    """Return the sum of squares of each row."""
    return np.einsum("ij,ij->i", rows, rows)
