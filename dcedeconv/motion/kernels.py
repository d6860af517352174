"""The inner loops of registration. Images are float32 (z, y, x), and fields (field, axis, z, y, x).

A frame's displacement, in voxels, is the sum of the fields, each times its amplitude. The three
amplitudes after the last field's are a shift.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..support.compiled import compiled
from ..support.lanes import LANE_COUNT, broadcast, load, run_length, store

OVERRELAXATION = 1.8
EDGE_MARGIN_VOXELS = 0.5  # The image ends this far beyond the centres of its outermost voxels.
CHUNK_VOXELS = 256  # The positions of this many voxels are computed at once.
PADDED_CHUNK = CHUNK_VOXELS + LANE_COUNT


@compiled
def compute_positions(
    fields: np.ndarray,
    amplitudes: np.ndarray,
    home: np.ndarray,
    shape: tuple[int, int, int],
    strides: tuple[int, int, int],
    at: np.ndarray,
    corners: np.ndarray,
    outside: np.ndarray,
) -> None:
    """Compute where a chunk of voxels lies in one frame, from its `fields` and its own positions
    `home`.

    `corners` receives the flat index of the voxel before each position, `at` (axis, voxel) the
    fractions beyond it, and `outside` whether the position is outside the image.
    """
    for n in range(CHUNK_VOXELS):
        corners[n] = 0
        outside[n] = False
    for axis in range(3):
        for n in range(0, CHUNK_VOXELS, LANE_COUNT):
            place = load(home, axis * CHUNK_VOXELS + n) + broadcast(amplitudes[len(fields) + axis])
            for k in range(len(fields)):
                place = place + broadcast(amplitudes[k]) * load(
                    fields, (3 * k + axis) * CHUNK_VOXELS + n
                )
            store(at, axis * PADDED_CHUNK + n, place)
        last = np.float32(shape[axis] - 1)
        cell = np.int32(max(shape[axis] - 2, 0))
        row = at[axis]
        stride = np.int32(strides[axis])
        for n in range(CHUNK_VOXELS):
            inside = min(max(row[n], np.float32(0)), last)
            outside[n] |= abs(row[n] - inside) > np.float32(EDGE_MARGIN_VOXELS)
            whole = min(np.int32(inside), cell)
            row[n] = inside - np.float32(whole)
            corners[n] = np.int32(corners[n] + np.int32(whole * stride))


@compiled
def interpolate_linear(
    image: np.ndarray, i: int, strides: tuple[int, int, int], u: Any, v: Any, w: Any
) -> Any:
    """Interpolate eight consecutive voxels from the flat index `i` on, at the fractions (u, v, w)
    of (z, y, x).
    """
    plane, line, step = strides
    a = load(image, i)
    b = load(image, i + line)
    c = load(image, i + plane)
    d = load(image, i + plane + line)
    a = a + w * (load(image, i + step) - a)
    b = b + w * (load(image, i + line + step) - b)
    c = c + w * (load(image, i + plane + step) - c)
    d = d + w * (load(image, i + plane + line + step) - d)
    near = a + v * (b - a)
    far = c + v * (d - c)
    return near + u * (far - near)


@compiled
def cubic_weights(t: Any) -> tuple:
    """Return the four weights of a cubic B-spline at the fraction `t`."""
    s = broadcast(1) - t
    sixth = broadcast(1 / 6)
    half = broadcast(0.5)
    one = broadcast(1)
    top = broadcast(2 / 3)
    inner = top - t * t * (one - half * t), top - s * s * (one - half * s)
    return sixth * s * s * s, inner[0], inner[1], sixth * t * t * t


@compiled
def interpolate_cubic(
    spline: np.ndarray, i: int, strides: tuple[int, int, int], u: Any, v: Any, w: Any
) -> Any:
    """Do the same as `interpolate_linear`, from the coefficients of a cubic B-spline."""
    deep = cubic_weights(u)
    down = cubic_weights(v)
    across = cubic_weights(w)
    a = b = c = d = broadcast(0)  # four neighbouring columns
    for z in range(4):
        for y in range(4):
            start = i + z * strides[0] + y * strides[1]
            weight = deep[z] * down[y]
            a = a + weight * load(spline, start)
            b = b + weight * load(spline, start + 1)
            c = c + weight * load(spline, start + 2)
            d = d + weight * load(spline, start + 3)
    return a * across[0] + b * across[1] + c * across[2] + d * across[3]


@compiled
def warp_rows(
    rows: np.ndarray,
    is_cubic: bool,
    shape: tuple[int, int, int],
    strides: tuple[int, int, int],
    fields: np.ndarray,
    amplitudes: np.ndarray,
    out: np.ndarray,
    outside: np.ndarray,
) -> None:
    """Fill `out` with the warped images.

    Each chunk of the fields serves all frames while it is cached.
    """
    chunk_fields = np.zeros((len(fields), 3, CHUNK_VOXELS), np.float32)
    home = np.zeros((3, CHUNK_VOXELS), np.float32)
    at = np.zeros((3, PADDED_CHUNK), np.float32)
    values = np.empty(PADDED_CHUNK, np.float32)
    corners = np.full(PADDED_CHUNK, -1, np.int32)
    beyond = np.empty(CHUNK_VOXELS, np.bool_)
    z = y = x = 0
    for first in range(0, out.shape[1], CHUNK_VOXELS):
        count = min(CHUNK_VOXELS, out.shape[1] - first)
        for n in range(count):
            home[0, n] = z
            home[1, n] = y
            home[2, n] = x
            x = x + 1 if x + 1 < shape[2] else 0
            y = y if x else y + 1 if y + 1 < shape[1] else 0
            z += x == y == 0
        for k in range(len(fields)):
            for axis in range(3):
                part = fields[k, axis, first:]
                for n in range(count):
                    chunk_fields[k, axis, n] = part[n]
        for frame in range(len(rows)):
            compute_positions(
                chunk_fields, amplitudes[frame], home, shape, strides, at, corners, beyond
            )
            n = 0
            while n < count:  # voxels with neighbouring corners are loaded together
                i = frame * rows.shape[1] + corners[n]
                u = load(at, n)
                v = load(at, PADDED_CHUNK + n)
                w = load(at, 2 * PADDED_CHUNK + n)
                if is_cubic:
                    store(values, n, interpolate_cubic(rows, i, strides, u, v, w))
                else:
                    store(values, n, interpolate_linear(rows, i, strides, u, v, w))
                n += run_length(corners, n)
            row = out[frame, first:]
            flags = outside[frame, first:]
            for n in range(count):
                row[n] = values[n]
                flags[n] = beyond[n]


def pad_rows(images: np.ndarray) -> np.ndarray:
    """Flatten images to rows (image, voxel), with the padding that `warp` may read into."""
    rows = np.zeros((len(images), images[0].size + LANE_COUNT), np.float32)
    rows[:, :-LANE_COUNT] = images.reshape(len(images), -1)
    return rows


def warp(
    rows: np.ndarray,
    fields: np.ndarray,
    amplitudes: np.ndarray,
    into: tuple[np.ndarray, np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the images (image, voxel) as their `amplitudes` move them, and where they are unknown.

    For linear interpolation, `rows` come from `pad_rows`. For cubic interpolation, they come from
    `compute_splines`.
    """
    depth, height, width = shape = fields.shape[2:]
    size = depth * height * width
    is_cubic = rows.ndim > 2
    strides = height * width * (depth > 1), width * (height > 1), int(width > 1)
    if is_cubic:
        strides = rows[0, 0].size, rows.shape[3], 1
    into = into or (np.empty((len(rows), size), np.float32), np.empty((len(rows), size), bool))
    flat = np.ascontiguousarray(fields.reshape(-1, 3, size), np.float32)
    steps = np.ascontiguousarray(amplitudes, np.float32)
    warp_rows(rows.reshape(len(rows), -1), is_cubic, shape, strides, flat, steps, *into)
    return into


@compiled
def solve_spline_system(lines: np.ndarray) -> None:
    """Solve c[i-1] + 4 c[i] + c[i+1] = 6 s[i] in place along axis 1, with mirrored ends."""
    count = lines.shape[1]
    pivot = np.float32(0)
    pivots = np.empty(count, np.float32)
    for i in range(count):
        pivots[i] = pivot = np.float32(1 / (4 + (i == 0) + (i == count - 1) - pivot))
    six = np.float32(6)
    tiny = np.float32(1e-30)  # subnormal numbers are slow
    for block in lines:
        for k in range(block.shape[1]):
            block[0, k] *= six * pivots[0]
        for i in range(1, count):
            row = block[i]
            before = block[i - 1]
            for k in range(row.size):
                row[k] = (six * row[k] - before[k]) * pivots[i] + tiny
        for i in range(count - 2, -1, -1):
            row = block[i]
            after = block[i + 1]
            for k in range(row.size):
                row[k] -= pivots[i] * after[k]


def compute_splines(images: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """Return the cubic B-spline coefficients (image, z, y, x), with a margin around them."""
    depth, height, width = images[0].shape
    splines = np.zeros((len(images), depth + 3, height + 3, width + 3 + LANE_COUNT), np.float32)
    for image, spline in zip(images, splines, strict=True):
        turned = np.array(image.swapaxes(1, 2), np.float32, order="C")
        solve_spline_system(turned)
        spline[1:-2, 1:-2, 1 : width + 1] = turned.swapaxes(1, 2)
        for axis, size in (2, width), (1, height), (0, depth):
            ends = np.moveaxis(spline, axis, 0)
            if axis < 2:
                for block in spline[1:-2, 1:-2] if axis else [spline[1:-2].reshape(depth, -1)]:
                    solve_spline_system(block[None])
            ends[0], ends[size + 1], ends[size + 2] = ends[1], ends[size], ends[max(size - 1, 1)]
    return splines


@compiled
def relax(
    inverse: np.ndarray, links: np.ndarray, pull: np.ndarray, field: np.ndarray, sweeps: int
) -> None:
    """Run Gauss-Seidel sweeps on field = inverse (pull + the linked neighbours' field).

    `field` (z, y, x, axis) has a border of one voxel, as has `links` (axis, z, y, x), which ties
    each voxel to the next along each axis. `inverse` is (z, y, x, axis, axis).
    """
    total = np.empty(3, np.float32)
    for _ in range(sweeps):
        for z in range(1, field.shape[0] - 1):
            for y in range(1, field.shape[1] - 1):
                for x in range(1, field.shape[2] - 1):
                    for d in range(3):
                        total[d] = (
                            pull[z - 1, y - 1, x - 1, d]
                            + links[0, z, y, x] * field[z + 1, y, x, d]
                            + links[0, z - 1, y, x] * field[z - 1, y, x, d]
                            + links[1, z, y, x] * field[z, y + 1, x, d]
                            + links[1, z, y - 1, x] * field[z, y - 1, x, d]
                            + links[2, z, y, x] * field[z, y, x + 1, d]
                            + links[2, z, y, x - 1] * field[z, y, x - 1, d]
                        )
                    for d in range(3):
                        row = inverse[z - 1, y - 1, x - 1, d]
                        solved = row[0] * total[0] + row[1] * total[1] + row[2] * total[2]
                        field[z, y, x, d] += np.float32(OVERRELAXATION) * (
                            solved - field[z, y, x, d]
                        )
