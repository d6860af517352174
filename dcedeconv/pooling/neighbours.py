"""Which voxels are near, and how alike their curves are; see docs/method/pooling.md."""

import numpy as np

from ..support.compiled import compiled
from ..support.lanes import WIDTH, load, spread, store

REACH = 12.0  # mm, or less where voxels are as small as a mouse's
MOST_STEPS = 9  # voxels within that reach
FEWEST_STEPS = 2.3
MOST_NEIGHBOURS = 150
SAME_SHAPE = 6.0  # noise variances; two noisy copies of one shape differ by about 5
SHAPE_FALL = 5.0  # the weight falls by a factor e for each this many more
SIZE_SPREAD = 0.25  # share by which the sizes of curves in one tissue differ
MOST_COST = 3.0  # a neighbour whose weight would be below exp(-this) is left out
COMPONENTS = 6  # of each curve, that are compared
OWN_EVIDENCE = 2.5  # noise SDs by which a voxel must show its neighbours' curve, or stay alone
OPPOSED = 16.0  # noise variances beyond which one curve rises where the other falls


def offsets(shape: tuple[int, ...], spacing: np.ndarray) -> np.ndarray:
    """The steps (neighbour, axis) to a voxel's neighbours. Of many, a symmetric sample is kept."""
    least = spacing[np.greater(shape, 1)].min(initial=spacing.max())
    reach = np.clip(REACH, FEWEST_STEPS * least, 2 * MOST_STEPS * least)
    spans = np.minimum(reach // spacing, np.subtract(shape, 1)).astype(int)
    steps = np.indices(2 * spans + 1).reshape(3, -1).T - spans
    half = steps[len(steps) // 2 + 1 :]
    distance = np.linalg.norm(half * spacing, axis=1)
    half, distance = half[distance <= reach], distance[distance <= reach]
    # The near ones are likelier to be kept: they are all that a small lesion has.
    lots = np.random.default_rng(0).random(len(half)) * distance
    half = half[np.sort(np.argsort(lots)[: MOST_NEIGHBOURS // 2])]
    return np.ascontiguousarray(np.concatenate([-half[::-1], half]), np.int64)


@compiled
def weigh(
    features: np.ndarray,
    tolerance: np.ndarray,
    voxel: int,
    others: np.ndarray,
    weights: np.ndarray,
    work: np.ndarray,
) -> None:
    """Fill in the weights of the `others`, with 0 for an unlike one. `work` is (2, other)."""
    zero, half, one, two = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)
    own, variance, norms, dots = features[voxel], tolerance[voxel], work[0], work[1]
    for n, j in enumerate(others):
        b = dot = zero
        for k in range(COMPONENTS):
            b += features[j, k] * features[j, k]
            dot += features[j, k] * own[k]
        norms[n], dots[n] = b, dot
    a = zero
    for k in range(COMPONENTS):
        a += own[k] * own[k]
    for n in range(others.size):  # free of branches, so that it is vectorised
        b, dot = norms[n], dots[n]
        # The smaller eigenvalue of the pair's Gram matrix: what one shared shape leaves over.
        unshared = half * (a + b) - np.sqrt(half * half * (a - b) * (a - b) + dot * dot)
        allowed = two * (variance + np.float32(SIZE_SPREAD**2) * min(a, b))
        sizes = (a + b - two * np.sqrt(a * b)) / allowed
        cost = max(unshared / variance - np.float32(SAME_SHAPE), zero) / np.float32(SHAPE_FALL)
        cost += half * max(sizes - one, zero)
        alike = (cost <= np.float32(MOST_COST)) & (dot >= np.float32(-OPPOSED) * variance)
        x = min(cost, np.float32(MOST_COST)) * np.float32(1 / 8)
        root = one - x * (one - x * (half - x * np.float32(1 / 6)))
        root *= root
        weights[n] = root * root * root * root if alike else zero  # exp(-cost), within 1 %


@compiled
def shows(
    features: np.ndarray, voxel: int, noise: float, others: np.ndarray, weights: np.ndarray
) -> bool:
    """Whether a voxel has some of its neighbours' curve. Air has not, and needs no mean."""
    theirs = spread(0)
    for n, j in enumerate(others):
        theirs = theirs + spread(weights[n]) * load(features, np.intp(j) * WIDTH)
    store(weights, weights.size - WIDTH, theirs)
    overlap = size = 0.0
    for k in range(COMPONENTS):
        overlap += weights[k - WIDTH] * features[voxel, k]
        size += weights[k - WIDTH] ** 2
    return overlap > OWN_EVIDENCE * np.sqrt(noise * size)


@compiled
def weighted_means(
    curves: np.ndarray,
    sizes: np.ndarray,
    features: np.ndarray,
    tolerance: np.ndarray,
    noise: np.ndarray,
    shape: np.ndarray,
    steps: np.ndarray,
    voxels: np.ndarray,
    means: np.ndarray,
    counts: np.ndarray,
) -> None:
    """For each of `voxels`, fill in the mean curve and the effective number of voxels in it.

    `curves` (voxel, frame) count in steps of `sizes`, and `features` is (voxel, WIDTH).
    `tolerance` is the variance by which they may differ, and is 0 for a voxel that must not be
    pooled. `noise` is the variance of the noise alone.
    """
    depth, height, width = shape
    room = len(steps) + 2 * WIDTH
    others, weights = np.empty(room, np.uint64), np.empty(room, np.float32)
    work = np.empty((2, room), np.float32)
    flat = (steps[:, 0] * height + steps[:, 1]) * width + steps[:, 2]
    for row, i in enumerate(voxels):
        z, y, x = i // (height * width), i // width % height, i % width
        near = 0
        for n in range(len(steps) if tolerance[i] > 0 else 0):
            u, v, w = z + steps[n, 0], y + steps[n, 1], x + steps[n, 2]
            if (0 <= u < depth) & (0 <= v < height) & (0 <= w < width):
                others[near] = j = np.uint64(i + flat[n])
                near += tolerance[j] > 0
        weigh(features, tolerance, i, others[:near], weights, work)
        kept, total, squares = 0, np.float32(1), np.float32(1)
        for n in range(near):
            weight = weights[n]
            others[kept], weights[kept] = others[n], weight
            kept += weight > 0
            total += weight
            squares += weight * weight
        if not shows(features, i, noise[i], others[:kept], weights):
            kept, total, squares = 0, np.float32(1), np.float32(1)
        others[kept : kept + 3], weights[kept : kept + 3] = i, 0
        counts[row] = total * total / squares
        own = sizes[i] / total
        for frame in range(curves.shape[1]):
            means[row, frame] = own * np.float32(curves[i, frame])
        for n in range(0, kept, 4):  # four at a time spare three of four trips to the mean
            p, q, r, s = others[n], others[n + 1], others[n + 2], others[n + 3]
            a, b = weights[n] * sizes[p] / total, weights[n + 1] * sizes[q] / total
            c, d = weights[n + 2] * sizes[r] / total, weights[n + 3] * sizes[s] / total
            for frame in range(curves.shape[1]):
                first = a * np.float32(curves[p, frame]) + b * np.float32(curves[q, frame])
                second = c * np.float32(curves[r, frame]) + d * np.float32(curves[s, frame])
                means[row, frame] += first + second
