"""Measuring the change of volume that the fields cause in each voxel, and repairing one voxel.

A voxel's Jacobian is taken by central differences, and by one-sided ones towards each of its
eight corners, which is what interpolation between the voxels sees.
"""

from itertools import permutations, product

import numpy as np

from ..runtime.compiled import compiled, inlined
from ..runtime.lanes import LANE_COUNT, broadcast, load, store

CENTRAL_VOLUME_LIMITS = (0.62, 1.65)  # The limits on the Jacobian from central differences.
CORNER_VOLUME_LIMITS = (0.3, 2.6)  # The limits on the Jacobians towards the corners.
REPAIR_MARGIN = 0.04  # A repair aims this far inside the limits.
MAX_REPAIR = 0.5  # A larger change of volume is too far from linear for a single repair.


def find_strained_voxels(
    fields: np.ndarray, amplitudes: np.ndarray, spacing: np.ndarray
) -> np.ndarray:
    """Mark the voxels whose strain is large enough that they might exceed the limits.

    Each element of the Jacobian matrix has an upper bound over all frames and both sides. The
    determinant differs from 1 by no more than the sum of the products of these bounds does.
    """
    reach = np.abs(amplitudes).max(axis=0).astype(np.float32)
    bounds = np.zeros((3, *fields.shape[1:]), np.float32)  # (axis, component, z, y, x)
    for axis, bound in enumerate(bounds):
        strain = np.tensordot(reach / spacing[axis], np.abs(np.diff(fields, axis=2 + axis)), 1)
        strain, lines = strain.swapaxes(0, 1 + axis), bound.swapaxes(0, 1 + axis)
        lines[:-1] = strain
        np.maximum(lines[1:], strain, out=lines[1:])
        bound[axis] += 1
    terms = [bounds[0, a] * bounds[1, b] * bounds[2, c] for a, b, c in permutations(range(3))]
    return np.sum(terms, axis=0) - 1 > 1 - CENTRAL_VOLUME_LIMITS[0]


def list_stencils(shape: tuple[int, ...]) -> np.ndarray:
    """Return the offsets (stencil, axis, end) between which differences are taken.

    The first is central.
    """
    sides = [[(-1, 0), (0, 1)] if size > 1 else [(0, 0)] for size in shape]
    return np.array([[(-1, 1)] * 3, *product(*sides)], np.int64)


@inlined
def compute_row(strain: np.ndarray, amplitudes: np.ndarray, frame: int, row: int) -> tuple:
    """Return one row of the Jacobian matrices of sixteen frames, from this `frame` on."""
    z = broadcast(row == 0)
    y = broadcast(row == 1)
    x = broadcast(row == 2)
    for field in range(len(strain)):
        amplitude = load(amplitudes, field * amplitudes.shape[1] + frame)
        z += amplitude * strain[field, row, 0]
        y += amplitude * strain[field, row, 1]
        x += amplitude * strain[field, row, 2]
    return z, y, x


@inlined
def find_worst_frame(
    strain: np.ndarray, amplitudes: np.ndarray, limits: tuple[float, float], deficits: np.ndarray
) -> tuple[int, float]:
    """Return the frame that exceeds the limits most, and the volume that it lacks.

    That deficit is negative if the volume is too large. `deficits` is working space for 16 frames.
    """
    worst = 0
    deficit = 0.0
    for frame in range(0, amplitudes.shape[1], LANE_COUNT):
        a = compute_row(strain, amplitudes, frame, np.intp(0))
        b = compute_row(strain, amplitudes, frame, np.intp(1))
        c = compute_row(strain, amplitudes, frame, np.intp(2))
        volume = (
            a[0] * (b[1] * c[2] - b[2] * c[1])
            - a[1] * (b[0] * c[2] - b[2] * c[0])
            + a[2] * (b[0] * c[1] - b[1] * c[0])
        )
        if (volume < limits[0]) | (volume > limits[1]):
            store(deficits, 0, min(max(volume, limits[0]), limits[1]) - volume)
            for lane in range(LANE_COUNT):
                if abs(deficits[lane]) > abs(deficit):
                    worst = frame + lane
                    deficit = deficits[lane]
    return worst, deficit


@inlined
def repair_voxel(
    fields: np.ndarray,
    amplitudes: np.ndarray,
    strain: np.ndarray,
    frame: int,
    deficit: float,
    ends: np.ndarray,
    widths: np.ndarray,
    mobility: np.ndarray,
    jacobian: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Make the smallest change to the fields at the `ends` that removes one frame's `deficit`.

    Each end takes a part of the change in proportion to its `mobility`. `jacobian` and `slopes`
    are working space for the frame's Jacobian matrix, and for the derivatives of the volume.
    """
    for d in range(3):
        for e in range(3):
            jacobian[d, e] = 1 if d == e else 0
            for k in range(len(fields)):
                jacobian[d, e] += amplitudes[k, frame] * strain[k, d, e]
    size = 1e-12
    amplitude_energy = 1e-12
    for d in range(3):
        for e in range(3):
            a = (d + 1) % 3
            b = (d + 2) % 3
            c = (e + 1) % 3
            f = (e + 2) % 3
            cofactor = jacobian[a, c] * jacobian[b, f] - jacobian[a, f] * jacobian[b, c]
            slopes[d, e] = cofactor * widths[e]
            size += slopes[d, e] * slopes[d, e] * (mobility[ends[e, 0]] + mobility[ends[e, 1]])
    for k in range(len(fields)):
        amplitude_energy += amplitudes[k, frame] * amplitudes[k, frame]
    step = min(abs(deficit) + REPAIR_MARGIN, MAX_REPAIR) / (size * amplitude_energy)
    step = step if deficit > 0 else -step
    for axis in range(3):
        for k in range(len(fields)):
            for d in range(3):
                change = step * amplitudes[k, frame] * slopes[d, axis]
                fields[k, d, ends[axis, 0]] -= change * mobility[ends[axis, 0]]
                fields[k, d, ends[axis, 1]] += change * mobility[ends[axis, 1]]


@compiled
def check_voxels(
    fields: np.ndarray,
    amplitudes: np.ndarray,
    spacing: np.ndarray,
    stencils: np.ndarray,
    places: np.ndarray,
    mobility: np.ndarray,
    excess: np.ndarray,
    space: tuple,
) -> None:
    """Fill in the `excess` over the limits at these `places` (voxel, axis).

    `fields` is (field, axis, voxel), and `amplitudes` is (field, frame) with zeros up to a multiple
    of sixteen frames. The fields are also repaired, unless `mobility` (voxel) is empty. `space`
    comes from `allocate_space`.
    """
    strain, deficits, ends, widths, jacobian, slopes = space
    shape = excess.shape
    strides = shape[1] * shape[2], shape[2], 1
    for n in range(len(places)):
        z = places[n, 0]
        y = places[n, 1]
        x = places[n, 2]
        for stencil in range(len(stencils)):
            for axis in range(3):
                low = max(stencils[stencil, axis, 0], -places[n, axis])
                high = min(stencils[stencil, axis, 1], shape[axis] - 1 - places[n, axis])
                widths[axis] = 1 / ((high - low) * spacing[axis]) if high > low else 0
                ends[axis, 0] = z * strides[0] + y * strides[1] + x + low * strides[axis]
                ends[axis, 1] = ends[axis, 0] + (high - low) * strides[axis]
                for k in range(len(fields)):
                    for d in range(3):
                        change = fields[k, d, ends[axis, 1]] - fields[k, d, ends[axis, 0]]
                        strain[k, d, axis] = change * widths[axis]
            limits = CORNER_VOLUME_LIMITS if stencil else CENTRAL_VOLUME_LIMITS
            frame, deficit = find_worst_frame(strain, amplitudes, limits, deficits)
            excess[z, y, x] = max(excess[z, y, x], abs(deficit))
            if len(mobility) > 0 and deficit != 0:
                repair_voxel(
                    fields,
                    amplitudes,
                    strain,
                    frame,
                    deficit,
                    ends,
                    widths,
                    mobility,
                    jacobian,
                    slopes,
                )


def allocate_space(fields: int) -> tuple[np.ndarray, ...]:
    """Return the working space of `check_voxels`, which compiles faster if it allocates nothing."""
    return (
        np.empty((fields, 3, 3), np.float32),
        np.empty(LANE_COUNT, np.float32),
        np.empty((3, 2), np.int64),
        np.empty(3, np.float32),
        np.empty((3, 3)),
        np.empty((3, 3)),
    )
