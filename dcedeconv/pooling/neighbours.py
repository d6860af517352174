"""Choosing each voxel's neighbours, and averaging their curves with weights for
their similarity.
"""

from typing import Any

import numpy as np

from ..support.compiled import compiled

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


@compiled
def weigh(
    features: np.ndarray,
    tolerance: np.ndarray,
    voxel: int,
    others: np.ndarray,
    weights: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Fill in the `weights` of the `others` as neighbours of `voxel`. A dissimilar one gets 0.

    `scratch` is an array (2, other). Constants are float32, so that the loops are vectorised.
    """
    zero = np.float32(0)
    half = np.float32(0.5)
    one = np.float32(1)
    two = np.float32(2)
    own = features[voxel]
    variance = tolerance[voxel]
    energies = scratch[0]
    overlaps = scratch[1]
    for n, other in enumerate(others):
        energy = overlap = zero
        for k in range(COMPONENT_COUNT):
            energy += features[other, k] * features[other, k]
            overlap += features[other, k] * own[k]
        energies[n] = energy
        overlaps[n] = overlap
    own_energy = zero
    for k in range(COMPONENT_COUNT):
        own_energy += own[k] * own[k]
    for n in range(others.size):
        energy = energies[n]
        overlap = overlaps[n]
        # The smaller eigenvalue of the pair's Gram matrix is what one shared shape cannot explain.
        gap = own_energy - energy
        unshared = half * (own_energy + energy) - np.sqrt(
            half * half * gap * gap + overlap * overlap
        )
        allowed = two * (variance + np.float32(RELATIVE_SIZE_SD**2) * min(own_energy, energy))
        size_misfit = (own_energy + energy - two * np.sqrt(own_energy * energy)) / allowed
        cost = max(unshared / variance - np.float32(SAME_SHAPE_VARIANCES), zero) / np.float32(
            SHAPE_DECAY_VARIANCES
        )
        cost += half * max(size_misfit - one, zero)
        is_similar = (cost <= np.float32(MAX_COST)) & (
            overlap >= np.float32(-MAX_OPPOSITION_VARIANCES) * variance
        )
        weights[n] = approximate_decay(min(cost, np.float32(MAX_COST))) if is_similar else zero


@compiled
def approximate_decay(cost: Any) -> Any:
    """Approximate exp(-cost) within 1 %, as the eighth power of a Taylor series of exp(-cost / 8).

    numba does not vectorise a loop that calls exp. benchmarks/shortcuts.py measures the gain.
    """
    one = np.float32(1)
    x = cost * np.float32(1 / 8)
    root = one - x * (one - x * (np.float32(0.5) - x * np.float32(1 / 6)))
    root *= root
    return root * root * root * root


@compiled
def shows_shared_curve(
    features: np.ndarray, voxel: int, noise: float, others: np.ndarray, weights: np.ndarray
) -> bool:
    """Tell whether a voxel contains some of its neighbours' mean curve. A voxel of air does not."""
    overlap = energy = np.float64(0)
    for k in range(COMPONENT_COUNT):
        shared = np.float32(0)
        for n, other in enumerate(others):
            shared += weights[n] * features[other, k]
        overlap += shared * features[voxel, k]
        energy += shared * shared
    return overlap > MIN_OWN_SNR * np.sqrt(noise * energy)


@compiled
def average_neighbours(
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
    """Fill in the mean curve of each of `voxels`, and the effective number of voxels in that mean.

    `curves` (voxel, frame) are integers in steps of `sizes`, and `features` is (voxel, component).
    `tolerance` is the variance by which similar curves may differ, and is 0 for a voxel that must
    not be averaged. `noise` is the variance of the noise alone.
    """
    depth, height, width = shape
    capacity = len(steps) + 3  # The last loop reads up to three places beyond the neighbours.
    others = np.empty(capacity, np.uint64)
    weights = np.empty(capacity, np.float32)
    scratch = np.empty((2, capacity), np.float32)
    flat_steps = (steps[:, 0] * height + steps[:, 1]) * width + steps[:, 2]
    for row, voxel in enumerate(voxels):
        z = voxel // (height * width)
        y = voxel // width % height
        x = voxel % width
        candidates = 0
        own_energy = np.float32(0)
        for k in range(COMPONENT_COUNT):
            own_energy += features[voxel, k] * features[voxel, k]
        # A fainter voxel cannot show any shared curve, so its neighbours need not be weighed.
        may_borrow = tolerance[voxel] > 0 and own_energy > MIN_OWN_SNR**2 * noise[voxel]
        for n in range(len(steps) if may_borrow else 0):
            u = z + steps[n, 0]
            v = y + steps[n, 1]
            w = x + steps[n, 2]
            if (0 <= u < depth) & (0 <= v < height) & (0 <= w < width):
                others[candidates] = other = np.uint64(voxel + flat_steps[n])
                candidates += tolerance[other] > 0
        weigh(features, tolerance, voxel, others[:candidates], weights, scratch)
        kept = 0
        total = np.float32(1)
        squares = np.float32(1)
        for n in range(candidates):
            weight = weights[n]
            others[kept] = others[n]
            weights[kept] = weight
            kept += weight > 0
            total += weight
            squares += weight * weight
        if not shows_shared_curve(features, voxel, noise[voxel], others[:kept], weights):
            kept = 0
            total = np.float32(1)
            squares = np.float32(1)
        others[kept : kept + 3] = voxel
        weights[kept : kept + 3] = 0
        counts[row] = total * total / squares
        own_weight = sizes[voxel] / total
        for frame in range(curves.shape[1]):
            means[row, frame] = own_weight * np.float32(curves[voxel, frame])
        for n in range(0, kept, 4):  # Adding four curves at once saves memory traffic.
            p = others[n]
            q = others[n + 1]
            r = others[n + 2]
            s = others[n + 3]
            a = weights[n] * sizes[p] / total
            b = weights[n + 1] * sizes[q] / total
            c = weights[n + 2] * sizes[r] / total
            d = weights[n + 3] * sizes[s] / total
            for frame in range(curves.shape[1]):
                first = a * np.float32(curves[p, frame]) + b * np.float32(curves[q, frame])
                second = c * np.float32(curves[r, frame]) + d * np.float32(curves[s, frame])
                means[row, frame] += first + second
