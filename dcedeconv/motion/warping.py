"""Moving images by displacement fields. Images are (z, y, x), and fields (field, axis, z, y, x).

A frame's displacement, in voxels, is the sum of the fields, each times its amplitude. The three
amplitudes after that of the last field are a translation.
"""

import math

import numpy as np

from ..runtime.compiled import compiled, inlined
from ..runtime.lanes import (
    ALL_LANES,
    LANE_COUNT,
    allocate_aligned,
    broadcast,
    first_lane,
    lanes_equal_to,
    load,
    round_up_to_lanes,
    select,
    store,
)
from .interpolation import PADDING, Interpolant, interpolate_cubic, interpolate_linear

EDGE_MARGIN_VOXELS = 0.5  # The image ends this far beyond the centres of its outermost voxels.
TILE_VOXELS = 512  # The fields of this many voxels stay in the processor's cache for all frames.


class Warp:
    """Displacement fields in voxels, which are arranged so that they can move many images fast."""

    def __init__(self, fields: np.ndarray) -> None:
        self.shape = fields.shape[2:]
        self.size = math.prod(self.shape)
        self._padded_size = round_up_to_lanes(self.size)
        # The voxels' own positions follow the fields.
        table = allocate_aligned((len(fields) + 1, 3, self._padded_size))
        table[..., self.size :] = 0
        images = table[..., : self.size].reshape(-1, 3, *self.shape)
        images[:-1] = fields
        images[-1] = np.indices(self.shape, np.float32)
        self._table = table
        self.fields = images[:-1]

    def __call__(
        self, images: Interpolant, amplitudes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the images as their `amplitudes` (image, field + 3) move them.

        Also return where a voxel was taken from outside the image. Both are (image, z, y, x).
        """
        moved, outside = self.allocate(len(amplitudes))
        self.fill(images, amplitudes, slice(0, self.size), moved, outside)
        shape = -1, *self.shape
        return moved[:, : self.size].reshape(shape), outside[:, : self.size].reshape(shape)

    def allocate(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the two arrays (image, voxel) that `fill` writes to. Their rows have padding."""
        shape = count, self._padded_size
        return allocate_aligned(shape), np.empty(shape, bool)

    def fill(
        self,
        images: Interpolant,
        amplitudes: np.ndarray,
        voxels: slice,
        moved: np.ndarray,
        outside: np.ndarray,
    ) -> None:
        """Compute only some `voxels` of the moved images. They start at a multiple of 16."""
        warp_voxels(
            images.values,
            images.strides,
            images.is_cubic,
            self.shape,
            self._table,
            np.ascontiguousarray(amplitudes, np.float32),
            (voxels.start, round_up_to_lanes(voxels.stop)),
            moved,
            outside,
            allocate_aligned((3, TILE_VOXELS)),
            np.empty(TILE_VOXELS, np.int32),
        )


def without_translation(amplitudes: np.ndarray) -> np.ndarray:
    """Extend the amplitudes (frame, field) of the fields by a translation of 0."""
    return np.column_stack([amplitudes, np.zeros((len(amplitudes), 3), amplitudes.dtype)])


@inlined
def add_displacements(
    table: np.ndarray, amplitudes: np.ndarray, first: int, count: int, positions: np.ndarray
) -> None:
    """Fill in the `positions` (axis, voxel) in one frame of `count` voxels, from `first` on."""
    field_count = len(table) - 1
    row = table.shape[2]
    for n in range(0, count, LANE_COUNT):
        start = 3 * field_count * row + first + n
        z = load(table, start) + amplitudes[field_count]
        y = load(table, start + row) + amplitudes[field_count + 1]
        x = load(table, start + 2 * row) + amplitudes[field_count + 2]
        for field in range(field_count):
            start = 3 * field * row + first + n
            z += amplitudes[field] * load(table, start)
            y += amplitudes[field] * load(table, start + row)
            x += amplitudes[field] * load(table, start + 2 * row)
        store(positions, n, z)
        store(positions, TILE_VOXELS + n, y)
        store(positions, 2 * TILE_VOXELS + n, x)


@inlined
def split_positions(
    positions: np.ndarray,
    count: int,
    shape: tuple[int, int, int],
    strides: tuple[int, int, int],
    offsets: np.ndarray,
    outside: np.ndarray,
) -> None:
    """Split each position into the voxel before it and a fraction, which replaces the position.

    An offset is that voxel's flat index minus the number of the lane. Lanes with equal offsets can
    therefore be loaded together. All numbers have 32 bits, so that numba vectorises the loop.
    """
    for n in range(count):
        offset = np.int32(-(n & (LANE_COUNT - 1)))
        is_outside = False
        for axis in range(3):
            position = positions[axis, n]
            inside = min(max(position, np.float32(0)), np.float32(shape[axis] - 1))
            is_outside |= abs(position - inside) > np.float32(EDGE_MARGIN_VOXELS)
            whole = min(np.int32(inside), np.int32(max(shape[axis] - 2, 0)))
            positions[axis, n] = inside - np.float32(whole)
            offset = np.int32(offset + np.int32(whole * np.int32(strides[axis])))
        offsets[n] = offset
        outside[n] = is_outside


@compiled
def warp_voxels(
    values: np.ndarray,
    strides: tuple[int, int, int],
    is_cubic: bool,
    shape: tuple[int, int, int],
    table: np.ndarray,
    amplitudes: np.ndarray,
    voxels: tuple[int, int],
    moved: np.ndarray,
    outside: np.ndarray,
    positions: np.ndarray,
    offsets: np.ndarray,
) -> None:
    """Do the work of `Warp.fill`. `positions` and `offsets` are working space for one tile."""
    start, stop = voxels
    for tile in range(start, stop, TILE_VOXELS):
        count = min(TILE_VOXELS, stop - tile)
        for frame in range(len(amplitudes)):
            add_displacements(table, amplitudes[frame], tile, count, positions)
            split_positions(positions, count, shape, strides, offsets, outside[frame, tile:])
            for n in range(0, count, LANE_COUNT):
                u = load(positions, n)
                v = load(positions, TILE_VOXELS + n)
                w = load(positions, 2 * TILE_VOXELS + n)
                result = broadcast(0)
                remaining = ALL_LANES
                while remaining:  # As the fields are smooth, one or two rounds serve all lanes.
                    offset = offsets[np.uint64(n + first_lane(remaining))]
                    index = frame * values.shape[1] + PADDING + offset
                    if is_cubic:
                        found = interpolate_cubic(values, index, strides, u, v, w)
                    else:
                        found = interpolate_linear(values, index, strides, u, v, w)
                    together = lanes_equal_to(offsets, n, offset)
                    result = select(together, found, result)
                    remaining &= ~together
                store(moved, frame * moved.shape[1] + tile + n, result)
