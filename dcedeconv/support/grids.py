"""Images on coarser and finer grids of one extent. The last three axes of an array are space."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

Shape = tuple[int, ...]
BAND = 24


@lru_cache(maxsize=256)
def axis_weights(old: int, new: int, blur: float) -> np.ndarray:
    """(new, old): a Gaussian whose SD is `blur` new voxels or, for 0, linear interpolation."""
    centres = ((np.arange(new) + 0.5) * old / new - 0.5).clip(0, old - 1)
    distance = np.abs(centres[:, None] - np.arange(old))
    if blur:
        weights = np.exp(-0.5 * np.minimum(distance / (blur * old / new), 10) ** 2)
        weights[weights < 1e-4 * weights.max(axis=1, keepdims=True)] = 0
    else:
        weights = np.maximum(1 - distance, 0)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def regrid(
    images: np.ndarray, shape: Sequence[int], blur: float | Sequence[float] | np.ndarray = 0
) -> np.ndarray:
    """Finite `images` at another number of voxels along each axis, as float32."""
    z, y, x = map(axis_weights, images.shape[-3:], shape, np.broadcast_to(blur, 3).tolist())
    lead = images.shape[:-3]
    if images.size == 0:
        return np.zeros((*lead, *shape), np.float32)
    planes = images.astype(np.float32, copy=False).reshape(-1, *images.shape[-2:])
    rows: np.ndarray = np.empty((len(planes), len(y), x.shape[1]), np.float32)
    for part, reached in bands(y):
        np.matmul(y[part, reached], planes[:, reached], out=rows[:, part])
    rows, planes = (
        rows.reshape(-1, x.shape[1]),
        np.empty((rows.size // x.shape[1], len(x)), np.float32),
    )
    for part, reached in bands(x):
        np.matmul(rows[:, reached], x[part, reached].T, out=planes[:, part])
    return (z @ planes.reshape(-1, z.shape[1], len(y) * len(x))).reshape(*lead, *shape)


def bands(weights: np.ndarray) -> Iterator[tuple[slice, slice]]:
    """Some rows at a time, with the columns outside which they are 0."""
    for first in range(0, len(weights), BAND):
        used = np.flatnonzero(weights[first : first + BAND].any(axis=0))
        yield slice(first, first + BAND), slice(used[0], used[-1] + 1)


def blurred(images: np.ndarray, voxels: float | Sequence[float]) -> np.ndarray:
    return regrid(images, images.shape[-3:], voxels)


def coarse_shape(shape: Sequence[int], spacing: np.ndarray, size: float, fewest: int = 1) -> Shape:
    """The grid with voxels of about `size` mm, but none smaller than the image's own."""
    wanted = np.round(np.multiply(shape, spacing) / size)
    return tuple(np.minimum(np.maximum(wanted, fewest), shape).astype(int).tolist())


def gradient(images: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Per mm, shaped (..., axis, z, y, x); 0 along an axis of one voxel."""
    slopes = [
        np.gradient(images, float(step), axis=axis)
        if images.shape[axis] > 1
        else np.zeros_like(images)
        for axis, step in enumerate(spacing, -3)
    ]
    return np.stack(slopes, axis=-4)


def finite(images: np.ndarray) -> np.ndarray:
    """As float32, with 0 for NaN and for values too large to square."""
    if images.dtype.kind != "f":
        return images.astype(np.float32)
    return np.where(np.abs(images) < 1e15, images, 0).astype(np.float32, copy=False)
