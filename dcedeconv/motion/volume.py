"""Keeping fields from folding or crushing tissue. Volume is bounded, not shear: organs slide."""

from itertools import count

import numpy as np

from ..numerics.grids import blur_images
from ..runtime.lanes import round_up_to_lanes
from ..runtime.parallel import SINGLE_THREAD, ThreadPool
from .jacobians import allocate_space, check_voxels, find_strained_voxels, list_stencils

EXTREME_FRAME_COUNT = 16  # The smooth repairs are made for this many frames.
REPAIR_BLUR_VOXELS = 0.7
REPAIR_GAIN = 2.0  # This makes up for the blurring of a repair. A larger factor overshoots.
MAX_REPAIR_SWEEPS = 40
BLUR_GROWTH = 1.15  # If repairs fail, each attempt blurs the fields this much more than the last.
LIMIT_TOLERANCE = 0.08  # After the repairs, the limits may still be exceeded by this much.
MAX_DARK_FRACTION = 0.4  # A voxel below this fraction of the bright tissue may be lung or air.
DARK_BLUR_VOXELS = 1.5  # This blur hides noise, and the small vessels of the lungs.
DARK_MOBILITY_RATIO = 20.0  # A repair moves a dark voxel this many times as far as tissue.
NO_REPAIRS = np.empty(0, np.float32)


def estimate_mobility(frames: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Return how readily a repair may change the displacement of each voxel, from 0 to 1.

    Above the diaphragm, the displacement can fall steeply, because the lung shows too little to
    guide it. The repair must then spread that fall into the dark lung, and not into the liver.
    """
    distances = np.linalg.norm(amplitudes, axis=1)
    near_mean_position = distances <= np.quantile(distances, 0.25)
    image = blur_images(np.abs(frames[near_mean_position].mean(axis=0)), DARK_BLUR_VOXELS)
    is_tissue = image > MAX_DARK_FRACTION * np.quantile(image, 0.9)
    return 1 / (1 + (DARK_MOBILITY_RATIO - 1) * blur_images(is_tissue, 1))


def limit_volume_change(
    fields: np.ndarray,
    amplitudes: np.ndarray,
    spacing: np.ndarray,
    threads: ThreadPool = SINGLE_THREAD,
    mobility: np.ndarray | None = None,
) -> np.ndarray:
    """Return the fields, changed until no frame exceeds the limits on the change of volume.

    Without a `mobility` from `estimate_mobility`, all voxels are changed equally readily.
    """
    fields = np.array(fields, np.float32, order="C")
    spacing = spacing.astype(np.float32)
    shape = fields.shape[2:]
    stencils = list_stencils(shape)
    uniform = np.ones(shape, np.float32)
    mobility = uniform if mobility is None else mobility

    def measure_excess(
        where: np.ndarray, frames: np.ndarray, chosen: np.ndarray, repairs: np.ndarray = NO_REPAIRS
    ) -> np.ndarray:
        """Measure at the `chosen` stencils. If `repairs` holds a mobility, also repair."""
        excess = np.zeros(shape, np.float32)
        rows = np.zeros((len(fields), round_up_to_lanes(len(frames))), np.float32)
        rows[:, : len(frames)] = frames.T
        given = fields.reshape(len(fields), 3, -1), rows, spacing, chosen

        def check(places: np.ndarray) -> None:
            check_voxels(*given, places, repairs.ravel(), excess, allocate_space(len(fields)))

        parts = 1 if repairs.size else 4 * threads.jobs  # Repairs must be made one after another.
        threads.map(check, np.array_split(np.argwhere(where).copy(), parts))
        return excess

    # Most is repaired by smooth changes, for the farthest frames alone.
    extremes = amplitudes[choose_extreme_frames(amplitudes)]
    suspect = find_strained_voxels(fields, extremes, spacing)
    root = np.sqrt(mobility)
    for _ in range(MAX_REPAIR_SWEEPS):
        before = fields.copy()
        suspect = find_affected_voxels(measure_excess(suspect, extremes, stencils[:1], mobility))
        if not suspect.any():
            break
        smooth_change = root * blur_images((fields - before) / root, REPAIR_BLUR_VOXELS)
        fields[:] = before + REPAIR_GAIN * smooth_change
    # What is left is repaired voxel by voxel. Where that fails, the fields are blurred, more widely
    # in each attempt. This always ends, because a uniform field changes no volume.
    for attempt in count():
        suspect = find_strained_voxels(fields, amplitudes, spacing)
        excess = measure_excess(suspect, amplitudes, stencils)
        if excess.max() <= LIMIT_TOLERANCE:
            break
        if attempt > 0:
            width = BLUR_GROWTH**attempt
            nearness = blur_images(excess > LIMIT_TOLERANCE, width)
            fraction = np.minimum(20 * width**3 * nearness, 1)
            fields += fraction * (blur_images(fields, REPAIR_BLUR_VOXELS * width) - fields)
            excess = np.maximum(excess, fraction)
        for _ in range(MAX_REPAIR_SWEEPS):
            if not (suspect := find_affected_voxels(excess)).any():
                break
            excess = measure_excess(suspect, amplitudes, stencils, uniform)
    return fields


def find_affected_voxels(excess: np.ndarray) -> np.ndarray:
    """Mark the voxels that need a repair, and their neighbours, which the repair also changes."""
    return blur_images(excess > LIMIT_TOLERANCE / 2, 0.5) > 1e-3


def choose_extreme_frames(amplitudes: np.ndarray) -> list[int]:
    """Choose frames that lie far from the mean position and from each other."""
    chosen = []
    distances = np.linalg.norm(amplitudes, axis=1)
    for _ in range(min(EXTREME_FRAME_COUNT, len(amplitudes))):
        chosen.append(int(np.argmax(distances)))
        distances = np.minimum(
            distances, np.linalg.norm(amplitudes - amplitudes[chosen[-1]], axis=1)
        )
    return chosen
