"""Keeping fields from folding or crushing tissue. Volume is bounded, not shear: organs slide.

A voxel's Jacobian is taken by central differences, and by one-sided ones towards each of its
eight corners, which is what interpolation between the voxels sees.
"""

from itertools import count, product

import numpy as np

from ..support.compiled import compiled
from ..support.grids import blur_images
from ..support.parallel import SINGLE_THREAD, ThreadPool

CENTRAL_VOLUME_LIMITS = (0.62, 1.65)  # The limits on the Jacobian from central differences.
CORNER_VOLUME_LIMITS = (0.3, 2.6)  # The limits on the Jacobians towards the corners.
REPAIR_MARGIN = 0.04  # A repair aims this far inside the limits.
EXTREME_FRAME_COUNT = 16  # The smooth repairs are made for this many frames.
REPAIR_BLUR_VOXELS = 0.7
REPAIR_GAIN = 3.5  # This factor makes up for the blurring of a repair.
MAX_REPAIR_SWEEPS = 20
LIMIT_TOLERANCE = 0.08  # After the repairs, the limits may still be exceeded by this much.


def list_stencils(shape: tuple[int, ...]) -> np.ndarray:
    """Return the offsets (stencil, axis, end) between which differences are taken.

    The first is central.
    """
    sides = [[(-1, 0), (0, 1)] if size > 1 else [(0, 0)] for size in shape]
    return np.array([[(-1, 1)] * 3, *product(*sides)], np.int64)


@compiled
def find_worst_frame(
    strain: np.ndarray,
    amplitudes: np.ndarray,
    jacobians: np.ndarray,
    min_volume: float,
    max_volume: float,
) -> tuple[int, float]:
    """Return the frame that exceeds the limits most, and its deficit of volume.

    `jacobians` (4, 3, frame) receives the Jacobian matrices, and their determinants in its last
    row.
    """
    frames = amplitudes.shape[1]
    for d in range(3):
        for e in range(3):
            for t in range(frames):
                jacobians[d, e, t] = 1 if d == e else 0
            for k in range(len(strain)):
                for t in range(frames):
                    jacobians[d, e, t] += amplitudes[k, t] * strain[k, d, e]
    broken = 0
    for t in range(frames):  # free of branches, so that it is vectorised
        jacobians[3, 0, t] = volume = (
            jacobians[0, 0, t]
            * (jacobians[1, 1, t] * jacobians[2, 2, t] - jacobians[1, 2, t] * jacobians[2, 1, t])
            - jacobians[0, 1, t]
            * (jacobians[1, 0, t] * jacobians[2, 2, t] - jacobians[1, 2, t] * jacobians[2, 0, t])
            + jacobians[0, 2, t]
            * (jacobians[1, 0, t] * jacobians[2, 1, t] - jacobians[1, 1, t] * jacobians[2, 0, t])
        )
        broken += (volume < min_volume) | (volume > max_volume)
    worst = 0
    deficit = 0.0
    for t in range(frames if broken else 0):
        off = max(min_volume - jacobians[3, 0, t], 0.0) + min(max_volume - jacobians[3, 0, t], 0.0)
        if abs(off) > abs(deficit):
            worst = t
            deficit = off
    return worst, deficit


@compiled
def repair_voxel(
    fields: np.ndarray,
    amplitudes: np.ndarray,
    jacobians: np.ndarray,
    ends: np.ndarray,
    widths: np.ndarray,
    deficit: float,
) -> None:
    """Make the smallest change to the fields at the `ends` that removes one frame's deficit of
    volume.
    """
    slopes = np.empty((3, 3))
    size = 1e-12
    amplitude_energy = 1e-12
    for d in range(3):
        for e in range(3):
            a = (d + 1) % 3
            b = (d + 2) % 3
            c = (e + 1) % 3
            f = (e + 2) % 3
            slopes[d, e] = (
                jacobians[a, c] * jacobians[b, f] - jacobians[a, f] * jacobians[b, c]
            ) * widths[e]
            size += 2 * slopes[d, e] ** 2
    for amplitude in amplitudes:
        amplitude_energy += amplitude**2
    step = np.sign(deficit) * min(abs(deficit) + REPAIR_MARGIN, 0.5) / (size * amplitude_energy)
    for axis in range(3):
        for k in range(len(fields)):
            for d in range(3):
                fields[k, d, ends[axis, 0]] -= step * amplitudes[k] * slopes[d, axis]
                fields[k, d, ends[axis, 1]] += step * amplitudes[k] * slopes[d, axis]


@compiled
def check_voxels(
    fields: np.ndarray,
    amplitudes: np.ndarray,
    reach: np.ndarray,
    spacing: np.ndarray,
    steps: np.ndarray,
    places: np.ndarray,
    excess: np.ndarray,
    repairs: bool,
) -> None:
    """Fill in the `excess` over the limits at these `places` (voxel, axis), and repair it if asked.

    `fields` is (field, axis, voxel), and `amplitudes` (field, frame) are at most `reach` in size.
    """
    strain = np.empty((len(fields), 3, 3), np.float32)
    jacobians = np.empty((4, 3, amplitudes.shape[1]), np.float32)
    ends = np.empty((3, 2), np.int64)
    widths = np.empty(3, np.float32)
    shape = excess.shape
    strides = shape[1] * shape[2], shape[2], 1
    for place in places:
        z = place[0]
        y = place[1]
        x = place[2]
        for stencil in range(len(steps)):
            largest = 0.0
            for axis in range(3):
                low = max(steps[stencil, axis, 0], -place[axis])
                high = min(steps[stencil, axis, 1], shape[axis] - 1 - place[axis])
                widths[axis] = 1 / ((high - low) * spacing[axis]) if high > low else 0
                ends[axis, 0] = z * strides[0] + y * strides[1] + x + low * strides[axis]
                ends[axis, 1] = ends[axis, 0] + (high - low) * strides[axis]
                for k in range(len(fields)):
                    for d in range(3):
                        change = fields[k, d, ends[axis, 1]] - fields[k, d, ends[axis, 0]]
                        strain[k, d, axis] = change * widths[axis]
                        largest += reach[k] * abs(strain[k, d, axis])
            min_volume, max_volume = CORNER_VOLUME_LIMITS if stencil else CENTRAL_VOLUME_LIMITS
            if largest > 1 - min_volume:  # a smaller strain cannot break a bound
                frame, deficit = find_worst_frame(
                    strain, amplitudes, jacobians, min_volume, max_volume
                )
                excess[z, y, x] = max(excess[z, y, x], abs(deficit))
                if repairs and deficit:
                    repair_voxel(
                        fields, amplitudes[:, frame], jacobians[:, :, frame], ends, widths, deficit
                    )


def limit_volume_change(
    fields: np.ndarray,
    amplitudes: np.ndarray,
    spacing: np.ndarray,
    threads: ThreadPool = SINGLE_THREAD,
) -> np.ndarray:
    """Return the fields, changed until no frame exceeds the limits on the change of volume."""
    fields, shape = np.array(fields, np.float32, order="C"), fields.shape[2:]
    everywhere = np.ones(shape, bool)
    every = list_stencils(shape)

    def measure_excess(
        where: np.ndarray, frames: np.ndarray, steps: np.ndarray, repairs: bool
    ) -> np.ndarray:
        excess = np.zeros(shape, np.float32)
        rows = np.float32(frames.T).copy()
        given = fields.reshape(len(fields), 3, -1), rows, np.abs(rows).max(axis=1)
        places = np.argwhere(where).copy()
        parts = np.array_split(places, 1 if repairs else 4 * threads.jobs)  # repairs go in turn
        threads.map(
            lambda part: check_voxels(*given, np.float32(spacing), steps, part, excess, repairs),
            parts,
        )
        return excess

    def around(excess: np.ndarray) -> np.ndarray:
        return (
            blur_images(excess > LIMIT_TOLERANCE / 2, 0.5) > 1e-3
        )  # a change reaches the neighbours

    # Most is repaired by smooth changes, for the farthest frames alone.
    suspect = everywhere
    extremes = amplitudes[choose_extreme_frames(amplitudes)]
    for _ in range(MAX_REPAIR_SWEEPS):
        before = fields.copy()
        if not (suspect := around(measure_excess(suspect, extremes, every[:1], True))).any():
            break
        fields[:] = before + REPAIR_GAIN * blur_images(fields - before, REPAIR_BLUR_VOXELS)
    # What is left is repaired voxel by voxel, and failing that is blurred, and at last shrunk.
    for attempt in count():
        excess = measure_excess(everywhere, amplitudes, every, False)
        if excess.max() <= LIMIT_TOLERANCE:
            break
        if attempt < 3:
            for _ in range(MAX_REPAIR_SWEEPS):
                excess = measure_excess(around(excess), amplitudes, every, True)
        elif attempt < MAX_REPAIR_SWEEPS:
            fraction = np.minimum(20 * blur_images(excess > LIMIT_TOLERANCE, 1), 1)
            fields += fraction * (blur_images(fields, 0.7) - fields)
        else:
            fields *= 0.9
    return fields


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
