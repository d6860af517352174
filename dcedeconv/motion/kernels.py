"""The inner loops of registration. Images are float32 (z, y, x), and fields (field, axis, z, y, x).

A frame's displacement, in voxels, is the sum of the fields, each times its amplitude. The three
amplitudes after the last field's are a shift.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..support.compiled import compiled
from ..support.lanes import WIDTH, load, run_length, spread, store

OVERRELAXATION = 1.8
OFF_GRID = 0.5  # voxels beyond the outermost centres, where the image ends
CHUNK = 256  # voxels that are placed at once
ROOM = CHUNK + WIDTH


@compiled
def positions(
    fields: np.ndarray,
    amplitudes: np.ndarray,
    home: np.ndarray,
    shape: tuple[int, int, int],
    strides: tuple[int, int, int],
    at: np.ndarray,
    corners: np.ndarray,
    outside: np.ndarray,
) -> None:
    """Where some voxels are in one frame, given their `fields` (field, axis, CHUNK) and `home`.

    `corners` gets the flat index of the voxel before each, and `at` (axis, voxel) the fractions.
    """
    for n in range(CHUNK):
        corners[n], outside[n] = 0, False
    for axis in range(3):
        for n in range(0, CHUNK, WIDTH):
            place = load(home, axis * CHUNK + n) + spread(amplitudes[len(fields) + axis])
            for k in range(len(fields)):
                place = place + spread(amplitudes[k]) * load(fields, (3 * k + axis) * CHUNK + n)
            store(at, axis * ROOM + n, place)
        last, cell = np.float32(shape[axis] - 1), np.int32(max(shape[axis] - 2, 0))
        row, stride = at[axis], np.int32(strides[axis])
        for n in range(CHUNK):
            inside = min(max(row[n], np.float32(0)), last)
            outside[n] |= abs(row[n] - inside) > np.float32(OFF_GRID)
            whole = min(np.int32(inside), cell)
            row[n] = inside - np.float32(whole)
            corners[n] = np.int32(corners[n] + np.int32(whole * stride))


@compiled
def linear(image: np.ndarray, i: int, strides: tuple[int, int, int], u: Any, v: Any, w: Any) -> Any:
    plane, line, step = strides
    a, b = load(image, i), load(image, i + line)
    c, d = load(image, i + plane), load(image, i + plane + line)
    a, b = a + w * (load(image, i + step) - a), b + w * (load(image, i + line + step) - b)
    c = c + w * (load(image, i + plane + step) - c)
    d = d + w * (load(image, i + plane + line + step) - d)
    near, far = a + v * (b - a), c + v * (d - c)
    return near + u * (far - near)


@compiled
def cubic_weights(t: Any) -> tuple:
    s, sixth, half, one, top = spread(1) - t, spread(1 / 6), spread(0.5), spread(1), spread(2 / 3)
    inner = top - t * t * (one - half * t), top - s * s * (one - half * s)
    return sixth * s * s * s, inner[0], inner[1], sixth * t * t * t


@compiled
def cubic(spline: np.ndarray, i: int, strides: tuple[int, int, int], u: Any, v: Any, w: Any) -> Any:
    deep, down, across = cubic_weights(u), cubic_weights(v), cubic_weights(w)
    a = b = c = d = spread(0)  # four neighbouring columns
    for z in range(4):
        for y in range(4):
            start, weight = i + z * strides[0] + y * strides[1], deep[z] * down[y]
            a, b = a + weight * load(spline, start), b + weight * load(spline, start + 1)
            c, d = c + weight * load(spline, start + 2), d + weight * load(spline, start + 3)
    return a * across[0] + b * across[1] + c * across[2] + d * across[3]


@compiled
def warp_rows(
    rows: np.ndarray,
    smooth: bool,
    shape: tuple[int, int, int],
    strides: tuple[int, int, int],
    fields: np.ndarray,
    amplitudes: np.ndarray,
    out: np.ndarray,
    outside: np.ndarray,
) -> None:
    """A chunk of the fields (field, axis, voxel) serves every frame while it is in the cache."""
    near, home = np.zeros((len(fields), 3, CHUNK), np.float32), np.zeros((3, CHUNK), np.float32)
    at, values = np.zeros((3, ROOM), np.float32), np.empty(ROOM, np.float32)
    corners, beyond = np.full(ROOM, -1, np.int32), np.empty(CHUNK, np.bool_)
    z = y = x = 0
    for first in range(0, out.shape[1], CHUNK):
        count = min(CHUNK, out.shape[1] - first)
        for n in range(count):
            home[0, n], home[1, n], home[2, n] = z, y, x
            x = x + 1 if x + 1 < shape[2] else 0
            y = y if x else y + 1 if y + 1 < shape[1] else 0
            z += x == y == 0
        for k in range(len(fields)):
            for axis in range(3):
                part = fields[k, axis, first:]
                for n in range(count):
                    near[k, axis, n] = part[n]
        for frame in range(len(rows)):
            positions(near, amplitudes[frame], home, shape, strides, at, corners, beyond)
            n = 0
            while n < count:  # voxels with neighbouring corners are loaded together
                i = frame * rows.shape[1] + corners[n]
                u, v, w = load(at, n), load(at, ROOM + n), load(at, 2 * ROOM + n)
                if smooth:
                    store(values, n, cubic(rows, i, strides, u, v, w))
                else:
                    store(values, n, linear(rows, i, strides, u, v, w))
                n += run_length(corners, n)
            row, flags = out[frame, first:], outside[frame, first:]
            for n in range(count):
                row[n], flags[n] = values[n], beyond[n]


def padded(images: np.ndarray) -> np.ndarray:
    """Rows (image, voxel), with the room after each that `warp` reads into."""
    rows = np.zeros((len(images), images[0].size + WIDTH), np.float32)
    rows[:, :-WIDTH] = images.reshape(len(images), -1)
    return rows


def warp(
    rows: np.ndarray,
    fields: np.ndarray,
    amplitudes: np.ndarray,
    into: tuple[np.ndarray, np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The images (image, voxel) where their `amplitudes` put them, and where that is outside them.

    `rows` are `padded` images, for linear interpolation, or what `splines_of` gives, for cubic.
    """
    depth, height, width = shape = fields.shape[2:]
    size, smooth = depth * height * width, rows.ndim > 2
    strides = height * width * (depth > 1), width * (height > 1), int(width > 1)
    if smooth:
        strides = rows[0, 0].size, rows.shape[3], 1
    into = into or (np.empty((len(rows), size), np.float32), np.empty((len(rows), size), bool))
    flat = np.ascontiguousarray(fields.reshape(-1, 3, size), np.float32)
    steps = np.ascontiguousarray(amplitudes, np.float32)
    warp_rows(rows.reshape(len(rows), -1), smooth, shape, strides, flat, steps, *into)
    return into


@compiled
def unblur(lines: np.ndarray) -> None:
    """Solve c[i-1] + 4 c[i] + c[i+1] = 6 s[i] in place along axis 1, with mirrored ends."""
    count, pivot = lines.shape[1], np.float32(0)
    pivots = np.empty(count, np.float32)
    for i in range(count):
        pivots[i] = pivot = np.float32(1 / (4 + (i == 0) + (i == count - 1) - pivot))
    six, tiny = np.float32(6), np.float32(1e-30)  # subnormal numbers are slow
    for block in lines:
        for k in range(block.shape[1]):
            block[0, k] *= six * pivots[0]
        for i in range(1, count):
            row, before = block[i], block[i - 1]
            for k in range(row.size):
                row[k] = (six * row[k] - before[k]) * pivots[i] + tiny
        for i in range(count - 2, -1, -1):
            row, after = block[i], block[i + 1]
            for k in range(row.size):
                row[k] -= pivots[i] * after[k]


def splines_of(images: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """Cubic B-spline coefficients (image, z, y, x), with a margin around them."""
    depth, height, width = images[0].shape
    splines = np.zeros((len(images), depth + 3, height + 3, width + 3 + WIDTH), np.float32)
    for image, spline in zip(images, splines, strict=True):
        turned = np.array(image.swapaxes(1, 2), np.float32, order="C")
        unblur(turned)
        spline[1:-2, 1:-2, 1 : width + 1] = turned.swapaxes(1, 2)
        for axis, size in (2, width), (1, height), (0, depth):
            ends = np.moveaxis(spline, axis, 0)
            if axis < 2:
                for block in spline[1:-2, 1:-2] if axis else [spline[1:-2].reshape(depth, -1)]:
                    unblur(block[None])
            ends[0], ends[size + 1], ends[size + 2] = ends[1], ends[size], ends[max(size - 1, 1)]
    return splines


@compiled
def relax(
    inverse: np.ndarray, links: np.ndarray, pull: np.ndarray, field: np.ndarray, sweeps: int
) -> None:
    """Gauss-Seidel sweeps on field = inverse (pull + the linked neighbours' field).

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
