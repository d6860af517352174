"""Interpolating images (z, y, x) between their voxels: linearly, or with cubic B-splines."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..runtime.compiled import compiled, inlined
from ..runtime.lanes import LANE_COUNT, broadcast, load

PADDING = LANE_COUNT  # Sixteen values are read at once, which may reach past either end.
# In a background of zeros, a spline's coefficients fall by a factor 3.7 for each voxel. They are
# set to 0 below this value, because arithmetic with subnormal numbers is very slow.
NEGLIGIBLE_VALUE = np.float32(1e-33)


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
    """Prepare images for cubic interpolation, by computing the coefficients of their splines.

    Along each axis, the interpolation reads one coefficient before the first voxel, and two after
    the last.
    """
    depth, height, width = (size + 3 for size in images[0].shape)
    rows, inner = allocate_rows(len(images), (depth, height, width))
    for image, coefficients in zip(images, inner, strict=True):
        planes = coefficients[1:-2]
        planes[:, 1:-2, 1:-2] = image
        for lines in planes[:, 1:-2].swapaxes(1, 2), planes, coefficients.reshape(1, depth, -1):
            solve_splines(lines, compute_elimination_factors(lines.shape[1] - 3))
    return Interpolant(rows, (height * width, width, 1), is_cubic=True)


@lru_cache(maxsize=64)
def compute_elimination_factors(size: int) -> np.ndarray:
    """Return the reciprocal pivots of Gaussian elimination for the equations of `solve_splines`."""
    diagonal = np.full(size, 4.0)
    diagonal[0] += 1  # The mirrored neighbour of an end is that end itself.
    diagonal[-1] += 1
    for i in range(1, size):
        diagonal[i] -= 1 / diagonal[i - 1]
    return (1 / diagonal).astype(np.float32)


@compiled
def solve_splines(lines: np.ndarray, factors: np.ndarray) -> None:
    """Turn samples s into the coefficients c of cubic B-splines, along the middle axis of `lines`.

    This solves c[i-1] + 4 c[i] + c[i+1] = 6 s[i] with mirrored ends, by the Thomas algorithm. The
    samples start at index 1. The entry before them and the two after them receive mirror images.
    """
    size = len(factors)
    count = lines.shape[2]
    zero = np.float32(0)
    for k in range(len(lines)):
        for n in range(count):
            lines[k, 0, n] = zero
        for i in range(size):
            factor = factors[i]
            for n in range(count):
                value = factor * (np.float32(6) * lines[k, i + 1, n] - lines[k, i, n])
                lines[k, i + 1, n] = value if abs(value) > NEGLIGIBLE_VALUE else zero
        for i in range(size - 2, -1, -1):
            factor = factors[i]
            for n in range(count):
                value = lines[k, i + 1, n] - factor * lines[k, i + 2, n]
                lines[k, i + 1, n] = value if abs(value) > NEGLIGIBLE_VALUE else zero
        for mirror, original in (0, 1), (size + 1, size), (size + 2, size - 1):
            for n in range(count):
                lines[k, mirror, n] = lines[k, original, n]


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
