"""The inner loops of registration. Images are float32 (z, y, x), and fields (field, axis, z, y, x).

A frame's displacement is the sum of the fields, each times its amplitude, in voxels.
"""

import numpy as np

from ..support.compiled import compiled

OVERRELAXATION = 1.8


@compiled
def row_positions(
    fields: np.ndarray, amplitudes: np.ndarray, z: int, y: int, at: np.ndarray, beyond: np.ndarray
) -> None:
    """Where each voxel of a row is in the frame, `at` (axis, x), and how far `beyond` its grid."""
    width = at.shape[1]
    for x in range(width):
        at[0, x], at[1, x], at[2, x], beyond[x] = z, y, x, 0
    for axis in range(3):
        for k in range(amplitudes.size):
            for x in range(width):
                at[axis, x] += amplitudes[k] * fields[k, axis, z, y, x]
        last = np.float32(fields.shape[2 + axis] - 1)
        for x in range(width):
            inside = min(max(at[axis, x], np.float32(0)), last)
            beyond[x] = max(beyond[x], abs(at[axis, x] - inside))
            at[axis, x] = inside


@compiled
def warp_linear(
    image: np.ndarray,
    fields: np.ndarray,
    amplitudes: np.ndarray,
    out: np.ndarray,
    beyond: np.ndarray,
) -> None:
    depth, height, width = image.shape
    at = np.empty((3, width), np.float32)
    for z in range(depth):
        for y in range(height):
            row_positions(fields, amplitudes, z, y, at, beyond[z, y])
            for x in range(width):
                i, j, k = np.uint32(at[0, x]), np.uint32(at[1, x]), np.uint32(at[2, x])
                u, v, w = (
                    at[0, x] - np.float32(i),
                    at[1, x] - np.float32(j),
                    at[2, x] - np.float32(k),
                )
                p, q = np.uint32(min(i + 1, depth - 1)), np.uint32(min(j + 1, height - 1))
                r = np.uint32(min(k + 1, width - 1))
                a = image[i, j, k] + w * (image[i, j, r] - image[i, j, k])
                b = image[i, q, k] + w * (image[i, q, r] - image[i, q, k])
                c = image[p, j, k] + w * (image[p, j, r] - image[p, j, k])
                d = image[p, q, k] + w * (image[p, q, r] - image[p, q, k])
                near, far = a + v * (b - a), c + v * (d - c)
                out[z, y, x] = near + u * (far - near)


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


def spline_of(image: np.ndarray) -> np.ndarray:
    """Cubic B-spline coefficients, padded by one before and two after each axis."""
    turned = np.array(image.swapaxes(1, 2), np.float32, order="C")
    unblur(turned)
    spline = np.ascontiguousarray(turned.swapaxes(1, 2))
    unblur(spline)
    unblur(spline.reshape(1, len(spline), -1))
    return np.pad(spline, (1, 2), "symmetric")


@compiled
def warp_cubic(
    spline: np.ndarray,
    fields: np.ndarray,
    amplitudes: np.ndarray,
    out: np.ndarray,
    beyond: np.ndarray,
) -> None:
    """`spline` is what `spline_of` gives."""
    depth, height, width = out.shape
    at = np.empty((3, width), np.float32)
    first, weights = np.empty((3, width), np.uint32), np.empty((3, 4, width), np.float32)
    flat, one, sixth = spline.ravel(), np.float32(1), np.float32(1 / 6)
    line, plane = np.uint64(width + 3), np.uint64((width + 3) * (height + 3))
    for z in range(depth):
        for y in range(height):
            row_positions(fields, amplitudes, z, y, at, beyond[z, y])
            for axis in range(3):
                for x in range(width):
                    whole = np.floor(at[axis, x])
                    t = at[axis, x] - whole
                    s = one - t
                    first[axis, x] = whole
                    weights[axis, 0, x], weights[axis, 3, x] = sixth * s * s * s, sixth * t * t * t
                    weights[axis, 1, x] = np.float32(2 / 3) - t * t * (one - np.float32(0.5) * t)
                    weights[axis, 2, x] = np.float32(2 / 3) - s * s * (one - np.float32(0.5) * s)
            for x in range(width):
                corner = first[0, x] * plane + first[1, x] * line + first[2, x]
                a = b = c = d = np.float32(0)  # four neighbouring columns
                for i in range(4):
                    for j in range(4):
                        start = corner + np.uint64(i) * plane + np.uint64(j) * line
                        weight = weights[0, i, x] * weights[1, j, x]
                        a += weight * flat[start]
                        b += weight * flat[start + np.uint64(1)]
                        c += weight * flat[start + np.uint64(2)]
                        d += weight * flat[start + np.uint64(3)]
                across = weights[2]
                out[z, y, x] = (
                    a * across[0, x] + b * across[1, x] + c * across[2, x] + d * across[3, x]
                )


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
