"""Keeping fields from folding or crushing tissue. Volume is bounded, not shear: organs slide.

A voxel's Jacobian is taken by central differences, and by one-sided ones towards each of its
eight corners, which is what interpolation between the voxels sees.
"""

from itertools import count, product

import numpy as np

from ..support.compiled import compiled
from ..support.grids import blurred
from ..support.parallel import ALONE, Crew

CENTRAL, CORNER = (0.62, 1.65), (0.3, 2.6)  # bounds on the change of volume
MARGIN = 0.04  # by which a repair aims inside them
EXTREMES = 16  # frames for which the smooth repairs are made
SMOOTHING, BOOST = 0.7, 3.5  # voxels by which a repair is blurred; the factor that makes up for it
SWEEPS = 20
SLACK = 0.08  # by which the bounds may still be broken after those


def stencils(shape: tuple[int, ...]) -> np.ndarray:
    """The steps (stencil, axis, end) between which differences are taken. The first is central."""
    sides = [[(-1, 0), (0, 1)] if size > 1 else [(0, 0)] for size in shape]
    return np.array([[(-1, 1)] * 3, *product(*sides)], np.int64)


@compiled
def worst_frame(
    strain: np.ndarray, amplitudes: np.ndarray, j: np.ndarray, least: float, most: float
) -> tuple[int, float]:
    """That frame, and the volume it lacks. `j` gets the Jacobians, and their determinants last."""
    frames = amplitudes.shape[1]
    for d in range(3):
        for e in range(3):
            for t in range(frames):
                j[d, e, t] = 1 if d == e else 0
            for k in range(len(strain)):
                for t in range(frames):
                    j[d, e, t] += amplitudes[k, t] * strain[k, d, e]
    broken = 0
    for t in range(frames):  # free of branches, so that it is vectorised
        j[3, 0, t] = volume = (
            j[0, 0, t] * (j[1, 1, t] * j[2, 2, t] - j[1, 2, t] * j[2, 1, t])
            - j[0, 1, t] * (j[1, 0, t] * j[2, 2, t] - j[1, 2, t] * j[2, 0, t])
            + j[0, 2, t] * (j[1, 0, t] * j[2, 1, t] - j[1, 1, t] * j[2, 0, t])
        )
        broken += (volume < least) | (volume > most)
    worst, lack = 0, 0.0
    for t in range(frames if broken else 0):
        off = max(least - j[3, 0, t], 0.0) + min(most - j[3, 0, t], 0.0)
        if abs(off) > abs(lack):
            worst, lack = t, off
    return worst, lack


@compiled
def mend(
    fields: np.ndarray,
    amplitudes: np.ndarray,
    j: np.ndarray,
    ends: np.ndarray,
    widths: np.ndarray,
    lack: float,
) -> None:
    """The least change to the fields at the `ends` that gives one frame the volume it lacks."""
    slopes, size, loudness = np.empty((3, 3)), 1e-12, 1e-12
    for d in range(3):
        for e in range(3):
            a, b, c, f = (d + 1) % 3, (d + 2) % 3, (e + 1) % 3, (e + 2) % 3
            slopes[d, e] = (j[a, c] * j[b, f] - j[a, f] * j[b, c]) * widths[e]
            size += 2 * slopes[d, e] ** 2
    for amplitude in amplitudes:
        loudness += amplitude**2
    step = np.sign(lack) * min(abs(lack) + MARGIN, 0.5) / (size * loudness)
    for axis in range(3):
        for k in range(len(fields)):
            for d in range(3):
                fields[k, d, ends[axis, 0]] -= step * amplitudes[k] * slopes[d, axis]
                fields[k, d, ends[axis, 1]] += step * amplitudes[k] * slopes[d, axis]


@compiled
def visit(
    fields: np.ndarray,
    amplitudes: np.ndarray,
    reach: np.ndarray,
    spacing: np.ndarray,
    steps: np.ndarray,
    places: np.ndarray,
    fault: np.ndarray,
    mending: bool,
) -> None:
    """Fill in the `fault` at these `places` (voxel, axis): by how much a bound is broken.

    `fields` is (field, axis, voxel), and `amplitudes` (field, frame), of at most `reach`.
    """
    strain = np.empty((len(fields), 3, 3), np.float32)
    j = np.empty((4, 3, amplitudes.shape[1]), np.float32)
    ends, widths, shape = np.empty((3, 2), np.int64), np.empty(3, np.float32), fault.shape
    strides = shape[1] * shape[2], shape[2], 1
    for place in places:
        z, y, x = place[0], place[1], place[2]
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
            least, most = CORNER if stencil else CENTRAL
            if largest > 1 - least:  # a smaller strain cannot break a bound
                frame, lack = worst_frame(strain, amplitudes, j, least, most)
                fault[z, y, x] = max(fault[z, y, x], abs(lack))
                if mending and lack:
                    mend(fields, amplitudes[:, frame], j[:, :, frame], ends, widths, lack)


def bounded(
    fields: np.ndarray, amplitudes: np.ndarray, spacing: np.ndarray, crew: Crew = ALONE
) -> np.ndarray:
    """The fields, changed until no frame breaks the bounds."""
    fields, shape = np.array(fields, np.float32, order="C"), fields.shape[2:]
    everywhere, every = np.ones(shape, bool), stencils(shape)

    def faults(
        where: np.ndarray, frames: np.ndarray, steps: np.ndarray, mending: bool
    ) -> np.ndarray:
        fault, rows = np.zeros(shape, np.float32), np.float32(frames.T).copy()
        given = fields.reshape(len(fields), 3, -1), rows, np.abs(rows).max(axis=1)
        places = np.argwhere(where).copy()
        parts = np.array_split(places, 1 if mending else 4 * crew.jobs)  # repairs go in turn
        crew.map(
            lambda part: visit(*given, np.float32(spacing), steps, part, fault, mending), parts
        )
        return fault

    def around(fault: np.ndarray) -> np.ndarray:
        return blurred(fault > SLACK / 2, 0.5) > 1e-3  # a change reaches the neighbours

    # Most is mended by smooth changes, for the farthest frames alone.
    suspect, extremes = everywhere, amplitudes[farthest(amplitudes)]
    for _ in range(SWEEPS):
        before = fields.copy()
        if not (suspect := around(faults(suspect, extremes, every[:1], True))).any():
            break
        fields[:] = before + BOOST * blurred(fields - before, SMOOTHING)
    # What is left is mended voxel by voxel, and failing that is blurred, and at last shrunk.
    for attempt in count():
        fault = faults(everywhere, amplitudes, every, False)
        if fault.max() <= SLACK:
            break
        if attempt < 3:
            for _ in range(SWEEPS):
                fault = faults(around(fault), amplitudes, every, True)
        elif attempt < SWEEPS:
            share = np.minimum(20 * blurred(fault > SLACK, 1), 1)
            fields += share * (blurred(fields, 0.7) - fields)
        else:
            fields *= 0.9
    return fields


def farthest(amplitudes: np.ndarray) -> list[int]:
    """Frames that lie far from rest and from each other."""
    chosen, distances = [], np.linalg.norm(amplitudes, axis=1)
    for _ in range(min(EXTREMES, len(amplitudes))):
        chosen.append(int(np.argmax(distances)))
        distances = np.minimum(
            distances, np.linalg.norm(amplitudes - amplitudes[chosen[-1]], axis=1)
        )
    return chosen
