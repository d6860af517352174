"""Resampling of images between grids that cover the same field of view.

The last three axes of every array here are the axes of space.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

Shape = tuple[int, ...]
ROWS_PER_BAND = 24  # A matrix of weights is applied in bands, which skips most of its zeros.


@lru_cache(maxsize=256)
def axis_weights(old: int, new: int, blur: float) -> np.ndarray:
    """Return the matrix (new, old) that resamples one axis.

    It applies a Gaussian with an SD of `blur` new voxels. For a `blur` of 0 it interpolates
    linearly.
    """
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
    """Resample finite images to another number of voxels along each axis, as float32."""
    z_weights, y_weights, x_weights = map(
        axis_weights, images.shape[-3:], shape, np.broadcast_to(blur, 3).tolist()
    )
    leading_shape = images.shape[:-3]
    if images.size == 0:
        return np.zeros((*leading_shape, *shape), np.float32)
    planes = images.astype(np.float32, copy=False).reshape(-1, *images.shape[-2:])
    rows: np.ndarray = np.empty((len(planes), len(y_weights), x_weights.shape[1]), np.float32)
    for band, columns in split_into_bands(y_weights):
        np.matmul(y_weights[band, columns], planes[:, columns], out=rows[:, band])
    rows = rows.reshape(-1, x_weights.shape[1])
    planes = np.empty((len(rows), len(x_weights)), np.float32)
    for band, columns in split_into_bands(x_weights):
        np.matmul(rows[:, columns], x_weights[band, columns].T, out=planes[:, band])
    return (
        z_weights @ planes.reshape(-1, z_weights.shape[1], len(y_weights) * len(x_weights))
    ).reshape(*leading_shape, *shape)


def split_into_bands(weights: np.ndarray) -> Iterator[tuple[slice, slice]]:
    """Yield groups of rows, each with the range of columns in which it is not 0."""
    for first in range(0, len(weights), ROWS_PER_BAND):
        used = np.flatnonzero(weights[first : first + ROWS_PER_BAND].any(axis=0))
        yield slice(first, first + ROWS_PER_BAND), slice(used[0], used[-1] + 1)


def blur_images(images: np.ndarray, voxels: float | Sequence[float]) -> np.ndarray:
    """Smooth images with a Gaussian whose SD is given in voxels."""
    return regrid(images, images.shape[-3:], voxels)


def coarse_shape(
    shape: Sequence[int], spacing: np.ndarray, size: float, min_voxels: int = 1
) -> Shape:
    """Return the shape of a grid with voxels of about `size` mm.

    The grid is never finer than the image's own, and keeps `min_voxels` along each axis if the
    image has them.
    """
    wanted = np.round(np.multiply(shape, spacing) / size)
    return tuple(np.minimum(np.maximum(wanted, min_voxels), shape).astype(int).tolist())


def gradient(images: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Return the spatial gradient per mm, shaped (..., axis, z, y, x).

    It is 0 along an axis of one voxel.
    """
    slopes = [
        np.gradient(images, float(step), axis=axis)
        if images.shape[axis] > 1
        else np.zeros_like(images)
        for axis, step in enumerate(spacing, -3)
    ]
    return np.stack(slopes, axis=-4)


def as_finite(images: np.ndarray) -> np.ndarray:
    """Convert images to float32, with 0 in place of NaN and of values too large to square."""
    if images.dtype.kind != "f":
        return images.astype(np.float32)
    return np.where(np.abs(images) < 1e15, images, 0).astype(np.float32, copy=False)
