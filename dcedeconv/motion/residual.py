"""Splitting each voxel's curve into the part that enhancement explains, and the residual."""

import numpy as np

from ..runtime.compiled import compiled, inlined
from ..runtime.lanes import LANE_COUNT, broadcast, load, select, store

TARGET_REFITS = 3


@inlined
def fit_and_subtract(
    basis: np.ndarray,
    frames: np.ndarray,
    unknown: np.ndarray,
    voxel: int,
    change: np.ndarray,
    images: np.ndarray,
) -> int:
    """For sixteen voxels, add the fit of the `frames` to the `images`, and subtract it from them.

    The residual is set to 0 where it is `unknown`. Return the lane mask of the voxels with such a
    frame. `change` (curve, lane) is working space.
    """
    frame_count, curve_count = basis.shape
    row = frames.shape[1]
    last = curve_count - 1
    for curve in range(0, curve_count, 4):  # Four sums at once need not wait for each other.
        a = b = c = d = broadcast(0)
        for frame in range(frame_count):
            values = load(frames, frame * row + voxel)
            a += basis[frame, curve] * values
            b += basis[frame, min(curve + 1, last)] * values
            c += basis[frame, min(curve + 2, last)] * values
            d += basis[frame, min(curve + 3, last)] * values
        for k, total in enumerate((a, b, c, d)):
            store(change, (curve + k) * LANE_COUNT, total)
    for curve in range(curve_count):
        total = load(images, curve * row + voxel) + load(change, curve * LANE_COUNT)
        store(images, curve * row + voxel, total)
    is_partial = 0
    for frame in range(frame_count):
        residual = load(frames, frame * row + voxel)
        for curve in range(curve_count):
            residual -= basis[frame, curve] * load(change, curve * LANE_COUNT)
        is_unknown = load(unknown, frame * row + voxel) > 0
        store(frames, frame * row + voxel, select(is_unknown, 0, residual))
        is_partial |= is_unknown
    return is_partial


@compiled
def subtract_target(
    basis: np.ndarray,
    frames: np.ndarray,
    unknown: np.ndarray,
    voxels: tuple[int, int],
    change: np.ndarray,
    images: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Fit the orthonormal `basis` (frame, curve) to a range of the voxels, and subtract the fit.

    `frames` (frame, voxel) becomes the residual, `images` (curve, voxel) receives the coefficients
    and `variance` that of the residual. The rows of all these are padded to a multiple of sixteen.
    """
    row = frames.shape[1]
    for voxel in range(voxels[0], voxels[1], LANE_COUNT):
        for curve in range(len(images)):
            store(images, curve * row + voxel, broadcast(0))
        # What left the slab must not shape the target: fit again, with the target in its place.
        for _ in range(1 + TARGET_REFITS):
            if not fit_and_subtract(basis, frames, unknown, voxel, change, images):
                break
        total = broadcast(0)
        for frame in range(len(frames)):
            residual = load(frames, frame * row + voxel)
            total += residual * residual
        store(variance, voxel, total / len(frames))
