"""Choosing each voxel's neighbours, and averaging their curves with weights for
their similarity.
"""

import math
from typing import Any

import numpy as np

from ..runtime.compiled import compiled, inlined
from ..runtime.lanes import LANE_COUNT, broadcast, load, select, store

RADIUS_MM = 12.0  # The radius of the neighbourhood, within the next two limits.
MAX_RADIUS_VOXELS = 18
MIN_RADIUS_VOXELS = 2.3
MAX_NEIGHBOURS = 150
SAME_SHAPE_VARIANCES = 6.0  # Two noisy copies of one shape differ by about 5 noise variances.
SHAPE_DECAY_VARIANCES = 5.0  # The weight falls by a factor e for each this many more.
RELATIVE_SIZE_SD = 0.25  # The sizes of the curves within one tissue differ by this fraction.
MAX_COST = 3.0  # A neighbour whose weight would be below exp(-MAX_COST) is left out.
COMPONENT_COUNT = 6  # The number of principal components by which curves are compared.
MIN_OWN_SNR = 2.5  # A voxel is averaged only if it shows its neighbours' curve this clearly.
MAX_OPPOSITION_VARIANCES = 16.0  # Beyond this, one curve rises where the other falls.
FRAME_MULTIPLE = 2 * LANE_COUNT  # This many frames are averaged at once, so curves are padded.
STRIP_VOXELS = 32  # The curves around a strip of this width stay in the processor's cache.
TINY = 1e-30

# A table of descriptions has one column for each voxel. Its first rows are the voxel's coordinates
# in the principal components, and the further rows are:
NORM = COMPONENT_COUNT  # The length of those coordinates.
NOISE = NORM + 1  # The variance of the noise.
TOLERANCE = NORM + 2  # The variance by which similar curves may differ. 0 forbids any averaging.
STEP = NORM + 3  # The enhancement for which a step of the voxel's 16-bit curve stands.
MARGIN = MAX_RADIUS_VOXELS + LANE_COUNT  # The table has this many empty columns at both ends.


def choose_offsets(shape: tuple[int, ...], spacing: np.ndarray) -> np.ndarray:
    """Return the offsets (neighbour, axis) of a voxel's neighbours.

    Of many, a symmetric sample is kept.
    """
    finest_spacing = spacing[np.greater(shape, 1)].min(initial=spacing.max())
    reach = np.clip(
        RADIUS_MM, MIN_RADIUS_VOXELS * finest_spacing, MAX_RADIUS_VOXELS * finest_spacing
    )
    spans = np.minimum(reach // spacing, np.subtract(shape, 1)).astype(int)
    steps = np.indices(2 * spans + 1).reshape(3, -1).T - spans
    half = steps[len(steps) // 2 + 1 :]
    distance = np.linalg.norm(half * spacing, axis=1)
    half = half[distance <= reach]
    distance = distance[distance <= reach]
    # The near ones are likelier to be kept: they are all that a small lesion has.
    priority = np.random.default_rng(0).random(len(half)) * distance
    half = half[np.sort(np.argsort(priority)[: MAX_NEIGHBOURS // 2])]
    return np.ascontiguousarray(np.concatenate([-half[::-1], half]), np.int64)


def allocate_descriptions(voxels: int) -> tuple[np.ndarray, np.ndarray]:
    """Return an empty table of descriptions, and a view of it without its margins."""
    table = np.zeros((STEP + 1, voxels + 2 * MARGIN), np.float32)
    return table, table[:, MARGIN:-MARGIN]


def average_neighbours(
    curves: np.ndarray,
    table: np.ndarray,
    shape: tuple[int, ...],
    offsets: np.ndarray,
    voxels: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean curve of each of `voxels`, and the effective number of voxels in that mean.

    `curves` (voxel, frame) are 16-bit integers, and `table` holds their descriptions.
    """
    _, height, width = shape
    means = np.empty((voxels.size, curves.shape[1]), np.float32)
    counts = np.empty(voxels.size, np.float32)
    average_voxels(
        curves,
        table,
        tuple(map(int, shape)),
        np.column_stack([offsets, offsets @ [height * width, width, 1]]).astype(np.int64),
        np.ascontiguousarray(voxels, np.int64),
        np.argsort(voxels % width // STRIP_VOXELS, kind="stable"),
        np.arange(width + LANE_COUNT, dtype=np.float32),
        np.empty((len(offsets), LANE_COUNT), np.float32),
        np.empty((2, LANE_COUNT), np.float32),
        np.empty(len(offsets) + 1, np.int64),
        np.empty(len(offsets) + 1, np.float32),
        means,
        counts,
    )
    return means, counts


@inlined
def describe(table: np.ndarray, row: int, voxel: int) -> Any:
    """Read one row of the table of descriptions, for sixteen voxels from this one on."""
    return load(table, row * table.shape[1] + MARGIN + voxel)


@inlined
def weigh_pair(own_norm: Any, norm: Any, overlap: Any, tolerance: Any) -> Any:
    """Return the weight of a neighbour, which is 0 if its curve differs in shape or in size.

    The norms and the inner product `overlap` are those of the two curves' coordinates.
    """
    own_energy = own_norm * own_norm
    energy = norm * norm
    # The smaller eigenvalue of the pair's Gram matrix is what one shared shape cannot explain.
    half_gap = (own_energy - energy) / 2
    unshared = (own_energy + energy) / 2 - math.sqrt(half_gap * half_gap + overlap * overlap)
    shape_cost = max(unshared / tolerance - SAME_SHAPE_VARIANCES, 0) / SHAPE_DECAY_VARIANCES
    size_variance = 2 * (tolerance + RELATIVE_SIZE_SD**2 * min(own_energy, energy))
    size_cost = max((own_norm - norm) * (own_norm - norm) / size_variance - 1, 0) / 2
    cost = shape_cost + size_cost
    is_similar = (cost <= MAX_COST) & (overlap > -MAX_OPPOSITION_VARIANCES * tolerance)
    return select(is_similar, math.exp(0 - cost), 0)


@inlined
def weigh_neighbours(
    table: np.ndarray,
    shape: tuple[int, int, int],
    offsets: np.ndarray,
    first: int,
    positions: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> int:
    """Fill in the `weights` (offset, lane) for sixteen voxels of a line, from the voxel `first` on.

    The two rows of `sums` receive the sum of each voxel's weights, and the sum of their squares.
    Return the lane mask of the voxels that may be averaged with their neighbours.
    """
    depth, height, width = shape
    own_norm = describe(table, NORM, first)
    noise_limit = MIN_OWN_SNR * math.sqrt(describe(table, NOISE, first))
    tolerance = describe(table, TOLERANCE, first)
    # A fainter voxel cannot show any shared curve, so its neighbours need not be weighed.
    may_borrow = (tolerance > 0) & (own_norm > noise_limit)
    if not may_borrow:
        return 0
    tolerance = max(tolerance, TINY)
    z = first // (height * width)
    y = first // width % height
    x = load(positions, first % width)
    total = squares = broadcast(1)
    # These are the coordinates of the neighbours' weighted sum, one for each component.
    a = b = c = d = e = f = broadcast(0)
    for n in range(len(offsets)):
        weight = broadcast(0)
        if 0 <= z + offsets[n, 0] < depth and 0 <= y + offsets[n, 1] < height:
            other = first + offsets[n, 3]
            overlap = broadcast(0)
            for k in range(COMPONENT_COUNT):
                overlap += describe(table, k, first) * describe(table, k, other)
            is_inside = (x + offsets[n, 2] > -1) & (x + offsets[n, 2] < width)
            is_usable = is_inside & (describe(table, TOLERANCE, other) > 0)
            weight = weigh_pair(own_norm, describe(table, NORM, other), overlap, tolerance)
            weight = select(is_usable, weight, 0)
            total += weight
            squares += weight * weight
            a += weight * describe(table, 0, other)
            b += weight * describe(table, 1, other)
            c += weight * describe(table, 2, other)
            d += weight * describe(table, 3, other)
            e += weight * describe(table, 4, other)
            f += weight * describe(table, 5, other)
            weight *= describe(table, STEP, other)
        store(weights, n * LANE_COUNT, weight)
    store(sums, 0, total)
    store(sums, LANE_COUNT, squares)
    # A voxel must contain some of its neighbours' mean curve. A voxel of air does not.
    shared = a, b, c, d, e, f
    overlap = energy = broadcast(0)
    for k in range(COMPONENT_COUNT):
        overlap += shared[k] * describe(table, k, first)
        energy += shared[k] * shared[k]
    return may_borrow & (overlap > noise_limit * math.sqrt(energy))


@compiled
def average_voxels(
    curves: np.ndarray,
    table: np.ndarray,
    shape: tuple[int, int, int],
    offsets: np.ndarray,
    voxels: np.ndarray,
    order: np.ndarray,
    positions: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    members: np.ndarray,
    factors: np.ndarray,
    means: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill in the `means` and the `counts` of the `voxels`, which are visited in this `order`.

    Each of the `offsets` holds the steps along z, y and x, and that of the flat index. `positions`
    counts along x. `weights`, `sums`, `members` and `factors` are working space.
    """
    frames = curves.shape[1]
    weighed = -1  # The first of the sixteen voxels to which the `weights` belong.
    borrows = 0
    for row in order:
        voxel = voxels[row]
        lane = voxel % shape[2] % LANE_COUNT
        if voxel - lane != weighed:
            weighed = voxel - lane
            borrows = weigh_neighbours(table, shape, offsets, weighed, positions, weights, sums)
        members[0] = voxel * frames
        factors[0] = table[STEP, MARGIN + voxel]
        count = 1
        total = counts[row] = 1
        if borrows >> lane & 1:
            total = sums[0, lane]
            counts[row] = total * total / sums[1, lane]
            for n in range(len(offsets)):
                # A neighbour without weight is overwritten by the next, which avoids a branch.
                members[np.uint64(count)] = (voxel + offsets[n, 3]) * frames
                factors[np.uint64(count)] = weights[n, np.uint64(lane)]
                count += weights[n, np.uint64(lane)] > 0
        for frame in range(0, frames, FRAME_MULTIPLE):
            early = late = broadcast(0)
            for n in range(count):
                early += factors[n] * load(curves, members[n] + frame)
                late += factors[n] * load(curves, members[n] + frame + LANE_COUNT)
            store(means, row * frames + frame, early / total)
            store(means, row * frames + frame + LANE_COUNT, late / total)
