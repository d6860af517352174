"""Which voxels are near, and how alike their curves are. docs/pooling.md describes the method."""

import numpy as np

from ..support.compiled import compiled

REACH = 12.0  # mm, or less where voxels are as small as a mouse's
MOST_STEPS = 9  # voxels within that reach
FEWEST_STEPS = 2.3
MOST_NEIGHBOURS = 150
SAME_SHAPE = 6.0  # noise variances; two noisy copies of one shape differ by about 5
SHAPE_FALL = 5.0  # the weight falls by a factor e for each this many more
SIZE_SPREAD = 0.25  # share by which the sizes of curves in one tissue differ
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
def weighted_means(
    curves: np.ndarray,
    features: np.ndarray,
    tolerance: np.ndarray,
    shape: np.ndarray,
    steps: np.ndarray,
    voxels: np.ndarray,
    means: np.ndarray,
    sums: np.ndarray,
) -> None:
    """For each of `voxels`, fill in the mean curve and the sums of the weights and their squares.

    `curves` is (voxel, frame) and `features` (voxel, component). `tolerance` is the variance by
    which features may differ, and is 0 for a voxel that must not be pooled.
    """
    depth, height, width = shape
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    for row, i in enumerate(voxels):
        z, y, x = i // (height * width), i // width % height, i % width
        mean, own, variance = means[row], features[i], tolerance[i]
        mean[:] = curves[i]
        total = squares = one
        a = zero
        for k in range(own.size):
            a += own[k] * own[k]
        for n in range(len(steps) if variance > 0 else 0):
            u, v, w = z + steps[n, 0], y + steps[n, 1], x + steps[n, 2]
            if not (0 <= u < depth and 0 <= v < height and 0 <= w < width):
                continue
            j = np.uint64((u * height + v) * width + w)
            if tolerance[j] <= 0:
                continue
            b = dot = zero
            for k in range(own.size):
                b += features[j, k] * features[j, k]
                dot += features[j, k] * own[k]
            # The smaller eigenvalue of the pair's Gram matrix: what one shared shape leaves over.
            unshared = half * (a + b) - np.sqrt(half * half * (a - b) * (a - b) + dot * dot)
            sizes = (a + b - 2 * np.sqrt(a * b)) / (
                2 * variance + np.float32(SIZE_SPREAD**2) * 2 * min(a, b)
            )
            cost = max(unshared / variance - np.float32(SAME_SHAPE), zero) / np.float32(SHAPE_FALL)
            cost += half * max(sizes - one, zero)
            if cost > 3 or dot < -OPPOSED * variance:
                continue
            weight = np.exp(-np.float32(cost))
            total += weight
            squares += weight * weight
            for frame in range(mean.size):
                mean[frame] += weight * curves[j, frame]
        mean /= total
        sums[row, 0], sums[row, 1] = total, squares
