"""Solving for a smooth displacement field, which the image pulls and its neighbours hold back.

In each voxel, (tensor + sum of links) field = pull + sum of (link times the neighbour's field).
"""

import math

import numpy as np

from ..runtime.compiled import compiled
from ..runtime.lanes import LANE_COUNT, load, store

OVERRELAXATION = 1.8
ITERATIONS = 50


class SmoothingSystem:
    """The equations of one step of the fields. All fields share them, and differ in their pull.

    `tensor` (axis, axis, z, y, x) is the curvature of the misfit. `links` (axis, z, y, x) ties each
    voxel to the next one along each axis, and is 0 for the last.
    """

    def __init__(self, tensor: np.ndarray, links: np.ndarray) -> None:
        self._shape = links.shape[1:]
        _, height, width = self._shape
        # Along an axis of one voxel there are no links, so any stride will do.
        strides = np.array([height * width, width, 1]) * np.greater(self._shape, 1)
        self._strides = tuple(strides.tolist())
        self._padding = max(self._strides) + LANE_COUNT
        ties = np.sum([link + np.roll(link, 1, axis) for axis, link in enumerate(links)], axis=0)
        self._inverse = self._pad(invert_symmetric(tensor, ties))
        self._links = self._pad(links)

    def _pad(self, images: np.ndarray) -> np.ndarray:
        """Flatten images to rows, with zeros at both ends where their neighbours are read."""
        rows = np.zeros((len(images), math.prod(self._shape) + 2 * self._padding), np.float32)
        rows[:, self._padding : -self._padding] = images.reshape(len(images), -1)
        return rows

    def solve(self, pull: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Return the field (axis, z, y, x) for this `pull`, by iterating from the field `start`."""
        current = self._pad(start)
        previous = current.copy()
        system = self._inverse, self._links, self._pad(pull), self._strides, self._padding
        relax(*system, current, previous)
        return current[:, self._padding : -self._padding].reshape(start.shape)


def invert_symmetric(tensor: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """Invert symmetric matrices (3, 3, ...), after adding `diagonal` to each diagonal element.

    Return the elements zz, yy, xx, zy, zx and yx of the inverses.
    """
    zz, yy, xx = (np.add(tensor[axis, axis], diagonal, dtype=float) for axis in range(3))
    zy, zx, yx = (tensor[pair].astype(float) for pair in [(0, 1), (0, 2), (1, 2)])
    adjugate = np.array(
        [
            yy * xx - yx * yx,
            zz * xx - zx * zx,
            zz * yy - zy * zy,
            zx * yx - zy * xx,
            zy * yx - zx * yy,
            zy * zx - yx * zz,
        ]
    )
    adjugate /= zz * adjugate[0] + zy * adjugate[3] + zx * adjugate[4]
    return adjugate


@compiled
def relax(
    inverse: np.ndarray,
    links: np.ndarray,
    pull: np.ndarray,
    strides: tuple[int, int, int],
    padding: int,
    current: np.ndarray,
    previous: np.ndarray,
) -> None:
    """Improve the field `current` in place. `previous` starts as a copy of it.

    This is the second-order Richardson iteration. Two of its steps achieve as much as one sweep
    of successive over-relaxation, but no voxel has to wait for its neighbour.
    """
    row = current.shape[1]
    for _ in range(ITERATIONS):  # Their number is even, so the result ends up in `current`.
        for voxel in range(padding, row - padding, LANE_COUNT):
            z = load(pull, voxel)
            y = load(pull, row + voxel)
            x = load(pull, 2 * row + voxel)
            for axis in range(3):
                before = voxel - strides[axis]
                after = voxel + strides[axis]
                back = load(links, axis * row + before)
                ahead = load(links, axis * row + voxel)
                z += back * load(current, before) + ahead * load(current, after)
                y += back * load(current, row + before) + ahead * load(current, row + after)
                x += back * load(current, 2 * row + before) + ahead * load(current, 2 * row + after)
            zz = load(inverse, voxel)
            yy = load(inverse, row + voxel)
            xx = load(inverse, 2 * row + voxel)
            zy = load(inverse, 3 * row + voxel)
            zx = load(inverse, 4 * row + voxel)
            yx = load(inverse, 5 * row + voxel)
            solved = zz * z + zy * y + zx * x, zy * z + yy * y + yx * x, zx * z + yx * y + xx * x
            for axis in range(3):
                old = load(previous, axis * row + voxel)
                store(previous, axis * row + voxel, old + OVERRELAXATION * (solved[axis] - old))
        current, previous = previous, current
