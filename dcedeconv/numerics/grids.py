"""Resampling of images between grids that cover the same field of view.

The last three axes of every array here are the axes of space.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

Shape = tuple[int, ...]
ROWS_PER_BAND = 16
MAX_SQUARABLE = 1e15  # Sums of squares of larger values could overflow in float32.


class AxisFilter:
    """A matrix (new, old) that acts along one axis, and whose weights lie near its diagonal.

    It is applied in bands of rows, which skips most of its zeros.
    """

    def __init__(self, weights: np.ndarray) -> None:
        self.size = len(weights)
        self.is_identity = np.array_equal(weights, np.eye(weights.shape[1], dtype=bool))
        self._bands = []
        for first in range(0, self.size, ROWS_PER_BAND):
            rows = slice(first, first + ROWS_PER_BAND)
            used = np.flatnonzero(weights[rows].any(axis=0))
            columns = slice(used[0], used[-1] + 1)
            self._bands.append((rows, columns, weights[rows, columns].astype(np.float32)))

    def apply_to_columns(self, matrices: np.ndarray, out: np.ndarray) -> None:
        """Fill `out` (..., new, column) from `matrices` (..., old, column)."""
        for rows, columns, band in self._bands:
            np.matmul(band, matrices[..., columns, :], out=out[..., rows, :])

    def apply_to_rows(self, matrices: np.ndarray, out: np.ndarray) -> None:
        """Fill `out` (..., row, new) from `matrices` (..., row, old)."""
        for rows, columns, band in self._bands:
            np.matmul(matrices[..., columns], band.T.copy(), out=out[..., rows])


def filter_axes(images: np.ndarray, filters: Sequence[AxisFilter]) -> np.ndarray:
    """Apply one filter along each of z, y and x, and return float32.

    Each matrix product covers only one plane, because small products stay in the processor's cache.
    """
    along_z, along_y, along_x = filters
    *leading, depth, _, width = images.shape
    out = np.empty((*leading, along_z.size, along_y.size, along_x.size), np.float32)
    after_y = np.empty((*leading, depth, along_y.size, width), np.float32)
    along_y.apply_to_columns(np.ascontiguousarray(images, np.float32), after_y)
    if along_z.is_identity:
        along_x.apply_to_rows(after_y, out)
    else:
        after_x = np.empty((*leading, depth, along_y.size, along_x.size), np.float32)
        along_x.apply_to_rows(after_y, after_x)
        along_z.apply_to_columns(after_x.swapaxes(-3, -2), out.swapaxes(-3, -2))
    return out


@lru_cache(maxsize=256)
def make_resampling_filter(old: int, new: int, blur: float) -> AxisFilter:
    """Make the filter that resamples one axis from `old` to `new` voxels.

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
    return AxisFilter(weights / weights.sum(axis=1, keepdims=True))


def regrid(
    images: np.ndarray, shape: Sequence[int], blur: float | Sequence[float] | np.ndarray = 0
) -> np.ndarray:
    """Resample finite images to another number of voxels along each axis, as float32."""
    blurs = np.full(3, blur).tolist()
    return filter_axes(images, list(map(make_resampling_filter, images.shape[-3:], shape, blurs)))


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
    *leading, depth, height, width = images.shape
    slopes = np.empty((*leading, 3, depth, height, width), images.dtype)
    values = images.reshape(*leading, -1)
    for axis, stride in enumerate([height * width, width, 1]):
        along = slopes[..., axis, :, :, :]
        if images.shape[axis - 3] == 1:
            along[:] = 0
            continue
        # Differences of the flat images are fast. They are wrong only at the ends of the axis.
        inner = along.reshape(values.shape)[..., stride:-stride]
        np.subtract(values[..., 2 * stride :], values[..., : -2 * stride], out=inner)
        inner *= 0.5 / float(spacing[axis])
        ends, lines = along.swapaxes(axis - 3, 0), images.swapaxes(axis - 3, 0)
        ends[0] = (lines[1] - lines[0]) / float(spacing[axis])
        ends[-1] = (lines[-1] - lines[-2]) / float(spacing[axis])
    return slopes


def as_finite(images: np.ndarray) -> np.ndarray:
    """Convert images to float32, with 0 in place of NaN and of values too large to square."""
    if images.dtype.kind != "f":
        return images.astype(np.float32)
    return np.where(np.abs(images) < MAX_SQUARABLE, images, 0).astype(np.float32, copy=False)
