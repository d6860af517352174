"""The third rung: a few smooth fields, each with an amplitude for every frame.

Fields are (field, axis, z, y, x), in mm, and amplitudes (frame, field).
"""

from dataclasses import dataclass, replace

import numpy as np

from ..support.grids import Shape, blurred, coarse_shape, regrid
from ..support.parallel import Crew
from .coherence import Coherence, described, seen_axes
from .drift import smooth_steps
from .frames import BLUR, coarser, grid_of, warped
from .level import DOUBT, RESTRAINT, Level, Misfit
from .volume import bounded

MOST_VOXELS = 140_000  # on the finest grid
FINEST, COARSEST = 160, 20  # voxels across the field of view
GRID_RATIO = 1.7  # of voxel sizes, from one grid to the next
FEWEST_SLICES = 4  # a thin slab keeps this many on every grid
MOST_FIELDS = 6  # breathing needs two; bowel and the rest take the others
FRAMES_PER_FIELD = 5
CANDIDATES = 5  # for new fields, on each grid
CONFIRMED = 0.4, 0.65  # bounds on the correlation with which the edges must follow a new field
CHANCE = 3.0  # within them, it is this many times what the frames give by chance
SHORTFALL = 0.1  # by which the slope of that regression may be lower
WORSE = 0.03  # share by which a step may raise the misfit nearby; there it is taken back
FIRST_ROUNDS, ROUNDS = 8, 4
MOST_JUDGED = 50_000  # voxels
JUDGED_BLUR = 3.5  # mm; on sharper frames, noise too can be brought into line
# The coherence of neighbouring frames must rise by a share, and by more for each field per frame.
LEAST_GAIN, BY_CHANCE = 0.005, 0.12


@dataclass(frozen=True)
class Template:
    """The scan's edges at its mean position, and the fields, on one grid."""

    shape: Shape
    fields: np.ndarray
    misfit: Misfit


@dataclass(frozen=True)
class Deformation:
    fields: np.ndarray  # on the finest grid
    amplitudes: np.ndarray
    extent: np.ndarray  # mm
    templates: list[Template]

    def locate(self, frames: np.ndarray, crew: Crew) -> np.ndarray:
        """The amplitudes of further frames, of any contrast, from their edges alone."""
        amplitudes = np.zeros((len(frames), len(self.fields)), np.float32)
        constant = np.ones((len(frames), 1), np.float32)
        reach = 1.5 * np.abs(self.amplitudes).max(axis=0)
        for template in self.templates:
            level = level_of(frames, template.shape, self.extent, constant, crew)
            for _ in range(ROUNDS):
                moved, unknown = level.warp(level.edges, template.fields, amplitudes)
                residual = (moved - template.misfit.images) * ~unknown
                misfit = replace(template.misfit, basis=constant, residual=residual)
                amplitudes += misfit.amplitude_steps(template.fields, amplitudes, DOUBT)
                amplitudes = amplitudes.clip(-reach, reach)
        return amplitudes


def find_fields(
    frames: np.ndarray, grids: list[Shape], extent: np.ndarray, basis: np.ndarray, crew: Crew
) -> tuple[Deformation | None, str]:
    """The deformation if it passes its test, and why it does or does not."""
    if seen_axes(grids[-1]).sum() < 2:
        return None, "the image is too small to show any"
    levels = [level_of(frames, grid, extent, basis, crew) for grid in grids]
    fields, amplitudes = coarse_to_fine(levels, crew)
    if not len(fields):
        return None, "no edges move in a way that enhancement cannot explain"
    fields = bounded(fields, amplitudes, extent / grids[-1], crew)
    gain, overall = gains(frames, fields, amplitudes, extent, crew)
    reason = (
        f"the coherence of neighbouring frames changes by {gain:+.1%}, and of all by {overall:+.1%}"
    )
    if not (gain > LEAST_GAIN + BY_CHANCE * len(fields) / len(frames) and overall > 0):
        return None, reason
    templates = [template_of(level, fields, amplitudes) for level in levels]
    return Deformation(fields, amplitudes, extent, templates), reason


def gains(
    frames: np.ndarray, fields: np.ndarray, amplitudes: np.ndarray, extent: np.ndarray, crew: Crew
) -> tuple[float, float]:
    """The shares by which the fields raise the coherence of neighbouring frames, and of all."""
    shape = grid_of(frames.shape[1:], extent, MOST_JUDGED)[0]
    frames, fields = coarser(frames, shape), regrid(fields, shape)
    spacing, axes = extent / shape, seen_axes(shape)
    blur = np.sqrt(np.maximum((JUDGED_BLUR / spacing) ** 2 - BLUR**2, 0.01))
    steps, amplitudes = (
        fields / spacing[:, None, None, None],
        np.pad(amplitudes, [(0, 0), (0, 3)]),
    )

    def coherence(factor: int) -> tuple[float, float]:
        found = Coherence(spacing)
        for frame, each in zip(frames, factor * amplitudes, strict=True):
            found.add(described(blurred(warped(frame, each, steps), blur), spacing, axes))
        return found.of_neighbours(), found.of_all_pairs()

    before, after = np.array(crew.map(coherence, [0, 1]))
    near, overall = (after - before) / (np.abs(before) + 1e-9)
    return float(near), float(overall)


def pyramid(shape: Shape, extent: np.ndarray) -> list[Shape]:
    """The grids, from the coarsest to the finest."""
    size = grid_of(shape, extent, MOST_VOXELS, extent.max() / FINEST)[1]
    coarsest = max(extent.max() / COARSEST, size)
    count = 1 + round(np.log(coarsest / size) / np.log(GRID_RATIO))
    sizes = np.geomspace(size, coarsest, count)[::-1]
    return [coarse_shape(shape, extent / shape, each, FEWEST_SLICES) for each in sizes]


def level_of(
    finest: np.ndarray, shape: Shape, extent: np.ndarray, basis: np.ndarray, crew: Crew
) -> Level:
    return Level(coarser(finest, shape), (extent / shape).astype(np.float32), basis, crew)


def template_of(level: Level, fields: np.ndarray, amplitudes: np.ndarray) -> Template:
    fields = regrid(fields, level.shape)
    misfit = level.misfit(fields, amplitudes, of_edges=True)
    unit = misfit.basis[0, 0]  # the constant column, which `locate` replaces by 1
    images, slopes = unit * misfit.images, unit * misfit.slopes
    return Template(
        level.shape, fields, replace(misfit, images=images, slopes=slopes, residual=images)
    )


def coarse_to_fine(levels: list[Level], crew: Crew) -> tuple[np.ndarray, np.ndarray]:
    """The strongest field is settled first, since its errors would pass for further fields."""
    frames = len(levels[0].basis)
    most = int(np.clip(frames // FRAMES_PER_FIELD, 1, MOST_FIELDS))
    fields, amplitudes = np.zeros((0, 3, 1, 1, 1), np.float32), np.zeros((frames, 0), np.float32)
    for level in crew.counting([levels[0], *levels], "Finding motion"):
        fields = regrid(fields, level.shape)
        is_last = level is levels[-1] and len(levels) > 2
        if len(fields) and not is_last:
            fields, amplitudes = refined(level, fields, amplitudes, ROUNDS // 2)
        room = min(most - len(fields), 2 if len(fields) else 1)
        rounds = ROUNDS if len(fields) else FIRST_ROUNDS
        if room and not is_last:
            fields, amplitudes = extended(level, fields, amplitudes, room)
        if len(fields):
            fields, amplitudes = refined(level, fields, amplitudes, rounds)
    return fields, amplitudes - amplitudes.mean(axis=0)


def extended(
    level: Level, fields: np.ndarray, amplitudes: np.ndarray, room: int
) -> tuple[np.ndarray, np.ndarray]:
    """Add fields for what is left in the residual, if the edges really move with them.

    A first pass or a pulsating artery leaves a residual too, but moves no edge.
    """
    misfit = level.misfit(fields, amplitudes)
    courses = level.new_amplitudes(misfit, CANDIDATES)
    new = level.better_fields(misfit, np.zeros((CANDIDATES, 3, *level.shape), np.float32), courses)
    seen = level.misfit(fields, amplitudes, of_edges=True).amplitude_steps(new, 0 * courses, 0)
    seen -= level.smooth_part(seen)
    slope = np.mean(seen * courses, axis=0)
    least = np.clip(CHANCE / np.sqrt(len(courses)), *CONFIRMED)
    real = np.flatnonzero((slope > least - SHORTFALL) & (slope > least * seen.std(axis=0)))[:room]
    return np.concatenate([fields, new[real]]), np.column_stack([amplitudes, courses[:, real]])


def refined(
    level: Level, fields: np.ndarray, amplitudes: np.ndarray, rounds: int
) -> tuple[np.ndarray, np.ndarray]:
    for _ in range(rounds):
        fields, amplitudes = whitened(level, fields, amplitudes)
        before = level.misfit(fields, amplitudes)
        better = level.better_fields(before, fields, amplitudes)
        after = level.misfit(better, amplitudes)
        quick = amplitudes - level.smooth_part(amplitudes)
        steps = after.amplitude_steps(better, quick, RESTRAINT / len(fields))
        amplitudes = amplitudes + steps - level.smooth_part(steps)
        worse = ((after.variance - before.variance) * before.weight > WORSE).reshape(level.shape)
        fields = better + np.minimum(2 * blurred(worse, 1), 1) * (fields - better)
        del before, after
        amplitudes += smooth_steps(level, fields, amplitudes)
    return fields, amplitudes


def whitened(
    level: Level, fields: np.ndarray, amplitudes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same motion, with amplitudes of mean 0 that are white as far as the signal shows them."""
    amplitudes = amplitudes - amplitudes.mean(axis=0)
    seen = amplitudes - 0.8 * level.smooth_part(amplitudes)
    variance, axes = np.linalg.eigh(seen.T @ seen / len(seen))
    sd = np.sqrt(np.maximum(variance, 1e-4))
    return np.tensordot((axes * sd).T, fields, 1), amplitudes @ (axes / sd)
