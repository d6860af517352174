"""Interpolating images (z, y, x) between their voxels: linearly, or with cubic B-splines."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..support.compiled import inlined
from ..support.grids import AxisFilter, filter_axes
from ..support.lanes import LANE_COUNT, broadcast, load

PADDING = LANE_COUNT  # Sixteen values are read at once, which may reach past either end.
NEGLIGIBLE_WEIGHT = 1e-5  # The weights of the spline filter fall by a factor 3.7 for each voxel.


class Interpolant(NamedTuple):
    """Images in the form in which they are interpolated."""

    values: np.ndarray  # (image, flat index), with `PADDING` zeros at both ends of each row.
    strides: tuple[int, int, int]  # The steps of the flat index along z, y and x.
    is_cubic: bool  # Whether the values are the coefficients of splines.


def allocate_rows(count: int, shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return padded rows for `count` images, and a view of them with this shape."""
    rows = np.empty((count, math.prod(shape) + 2 * PADDING), np.float32)
    rows[:, :PADDING] = rows[:, -PADDING:] = 0
    return rows, rows[:, PADDING:-PADDING].reshape(count, *shape)


def prepare_linear(images: Sequence[np.ndarray] | np.ndarray) -> Interpolant:
    """Prepare images for linear interpolation."""
    depth, height, width = images[0].shape
    rows, inner = allocate_rows(len(images), images[0].shape)
    for image, copy in zip(images, inner, strict=True):
        copy[:] = image
    # Along an axis of one voxel, that voxel is its own neighbour.
    strides = height * width * (depth > 1), width * (height > 1), int(width > 1)
    return Interpolant(rows, strides, is_cubic=False)


def prepare_cubic(images: Sequence[np.ndarray] | np.ndarray) -> Interpolant:
    """Prepare images for cubic interpolation, by computing the coefficients of their splines."""
    filters = [make_spline_filter(size) for size in images[0].shape]
    depth, height, width = (each.size for each in filters)
    rows, inner = allocate_rows(len(images), (depth, height, width))
    for image, coefficients in zip(images, inner, strict=True):
        filter_axes(image, filters, out=coefficients)
    return Interpolant(rows, (height * width, width, 1), is_cubic=True)


@lru_cache(maxsize=64)
def make_spline_filter(size: int) -> AxisFilter:
    """Make the filter that turns `size` samples s into the coefficients c of a cubic B-spline.

    It solves c[i-1] + 4 c[i] + c[i+1] = 6 s[i], with mirrored ends. It adds one mirrored
    coefficient before the first voxel and two after the last, which the interpolation reads.
    """
    mirrored = np.pad(np.eye(size), [(1, 2), (0, 0)], mode="symmetric")
    spline_at_voxels = (mirrored[:-3] + 4 * mirrored[1:-2] + mirrored[2:-1]) / 6
    weights = mirrored @ np.linalg.inv(spline_at_voxels)
    weights[np.abs(weights) < NEGLIGIBLE_WEIGHT] = 0
    return AxisFilter(weights / weights.sum(axis=1, keepdims=True))


@inlined
def interpolate_linear(
    values: np.ndarray, index: int, strides: tuple[int, int, int], u: Any, v: Any, w: Any
) -> Any:
    """Interpolate after each of sixteen consecutive voxels, which start at the flat `index`.

    `u`, `v` and `w` are the fractions of a voxel along z, y and x.
    """
    plane, line, step = strides
    a = load(values, index)
    b = load(values, index + line)
    c = load(values, index + plane)
    d = load(values, index + plane + line)
    a += w * (load(values, index + step) - a)
    b += w * (load(values, index + line + step) - b)
    c += w * (load(values, index + plane + step) - c)
    d += w * (load(values, index + plane + line + step) - d)
    near = a + v * (b - a)
    far = c + v * (d - c)
    return near + u * (far - near)


@inlined
def compute_spline_weights(fraction: Any) -> tuple:
    """Return the weights of the four nearest coefficients of a cubic B-spline."""
    rest = 1 - fraction
    return (
        rest * rest * rest / 6,
        2 / 3 - fraction * fraction * (1 - fraction / 2),
        2 / 3 - rest * rest * (1 - rest / 2),
        fraction * fraction * fraction / 6,
    )


@inlined
def interpolate_cubic(
    coefficients: np.ndarray, index: int, strides: tuple[int, int, int], u: Any, v: Any, w: Any
) -> Any:
    """Do the same as `interpolate_linear`, from the coefficients of a cubic B-spline."""
    along_z = compute_spline_weights(u)
    along_y = compute_spline_weights(v)
    along_x = compute_spline_weights(w)
    a = b = c = d = broadcast(0)  # The sums of four neighbouring columns.
    for z in range(4):
        for y in range(4):
            start = index + z * strides[0] + y * strides[1]
            weight = along_z[z] * along_y[y]
            a += weight * load(coefficients, start)
            b += weight * load(coefficients, start + 1)
            c += weight * load(coefficients, start + 2)
            d += weight * load(coefficients, start + 3)
    return a * along_x[0] + b * along_x[1] + c * along_x[2] + d * along_x[3]
