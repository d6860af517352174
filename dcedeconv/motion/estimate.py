"""Finding the motion of a scan: a few smooth fields, each with an amplitude for every frame.

docs/motion.md describes the method. Fields are (field, axis, z, y, x), in mm, and amplitudes
(frame, field).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..support.grids import Shape, blurred, coarse_shape, regrid
from ..support.parallel import Crew
from .drift import smooth_steps, with_drift
from .level import DOUBT, RESTRAINT, Level, Misfit
from .target import enhancement_basis

MOST_FRAMES = 96  # that shape the fields; the others only get amplitudes
MOST_VOXELS = 140_000  # on the finest grid
FINEST, COARSEST = 160, 20  # voxels across the field of view
GRID_RATIO = 1.7  # of voxel sizes, from one grid to the next
FEWEST_SLICES = 4  # a thin slab keeps this many on every grid
BLUR = 0.6  # voxels of each grid; it makes linear interpolation and gradients reliable
MOST_FIELDS = 6  # breathing needs two; bowel and the rest take the others
FRAMES_PER_FIELD = 5
CANDIDATES = 5  # for new fields, on each grid
CONFIRMED = 0.4, 0.65  # bounds on the correlation with which the edges must follow a new field
CHANCE = 3.0  # within them, it is this many times what the frames give by chance
SHORTFALL = 0.1  # by which the slope of that regression may be lower
WORSE = 0.03  # share by which a step may raise the misfit nearby; there it is taken back
FIRST_ROUNDS, ROUNDS = 8, 4
Frames = Callable[[int], np.ndarray]  # gives a finite frame (z, y, x)


@dataclass(frozen=True)
class Template:
    """The scan's edges at its mean position, and the fields, on one grid."""

    shape: Shape
    fields: np.ndarray
    misfit: Misfit


@dataclass(frozen=True)
class Movement:
    """In frame t, the tissue whose mean position is x lies at x + amplitudes[t] @ fields(x)."""

    fields: np.ndarray  # on the finest grid of the pyramid
    amplitudes: np.ndarray
    extent: np.ndarray  # mm
    templates: list[Template]

    def locate(self, read: Frames, frames: np.ndarray, crew: Crew) -> np.ndarray:
        """The amplitudes of further frames, of any contrast, from their edges alone."""
        amplitudes = np.zeros((frames.size, len(self.fields)), np.float32)
        if not (self.templates and frames.size):
            return amplitudes
        finest = coarse_frames(read, frames, self.templates[-1].shape, crew)
        constant = np.ones((frames.size, 1), np.float32)
        reach = 1.5 * np.abs(self.amplitudes).max(axis=0)
        for template in self.templates:
            level = level_of(finest, template.shape, self.extent, constant, crew)
            for _ in range(ROUNDS):
                warped, unknown = level.warp(level.edges, template.fields, amplitudes)
                residual = (warped - template.misfit.images) * ~unknown
                misfit = replace(template.misfit, basis=constant, residual=residual)
                amplitudes += misfit.amplitude_steps(template.fields, amplitudes, DOUBT)
                amplitudes = amplitudes.clip(-reach, reach)
        return amplitudes


def estimate_movement(
    read: Frames,
    spacing: np.ndarray,
    times: np.ndarray,
    aif: np.ndarray,
    kept: np.ndarray,
    crew: Crew,
) -> Movement:
    """Only `kept` frames shape the fields and set the mean position, but all get amplitudes."""
    chosen = kept[np.unique(np.linspace(0, kept.size - 1, MOST_FRAMES).round().astype(int))]
    shape = read(int(kept[0])).shape
    grids, extent = pyramid(shape, spacing), spacing * shape
    basis = enhancement_basis(times[kept], aif[kept], np.searchsorted(kept, chosen))
    finest = coarse_frames(read, chosen, grids[-1], crew)
    levels = [level_of(finest, grid, extent, basis, crew) for grid in grids]
    fields, found = coarse_to_fine(levels, crew)
    templates = [template_of(level, fields, found) for level in levels if len(fields)]

    movement = Movement(fields, found, extent, templates)
    amplitudes = np.empty((times.size, len(fields)), np.float32)
    amplitudes[chosen] = found
    others = np.setdiff1d(np.arange(times.size), chosen)
    for part in crew.counting(np.array_split(others, 1 + others.size // MOST_FRAMES), "Tracking"):
        amplitudes[part] = movement.locate(read, part, crew)
    return replace(movement, amplitudes=amplitudes)


def pyramid(shape: Shape, spacing: np.ndarray) -> list[Shape]:
    """The grids, from the coarsest to the finest."""
    view = float(np.max(spacing * shape))
    size = max(view / FINEST, float(spacing[np.greater(shape, 1)].min(initial=view)))
    while np.prod(coarse_shape(shape, spacing, size)) > MOST_VOXELS:
        size *= 1.05
    coarsest = max(view / COARSEST, size)
    count = 1 + round(np.log(coarsest / size) / np.log(GRID_RATIO))
    sizes = np.geomspace(size, coarsest, count)[::-1]
    return [coarse_shape(shape, spacing, each, FEWEST_SLICES) for each in sizes]


def coarse_frames(read: Frames, frames: np.ndarray, shape: Shape, crew: Crew) -> np.ndarray:
    """In units of their own largest value, so that no square can overflow."""
    images = np.stack(crew.map(lambda frame: regrid(read(frame), shape, BLUR), frames.tolist()))
    images /= np.abs(images).max() or 1
    return images


def level_of(
    finest: np.ndarray, shape: Shape, extent: np.ndarray, basis: np.ndarray, crew: Crew
) -> Level:
    if shape != finest.shape[1:]:
        finest = regrid(finest, shape, BLUR * np.sqrt(1 - np.divide(shape, finest.shape[1:]) ** 2))
    return Level(finest, (extent / shape).astype(np.float32), basis, crew)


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
    known = len(fields)
    for level in levels[-2:]:
        more, amplitudes = with_drift(level, regrid(fields, level.shape), amplitudes)
        fields = np.concatenate([fields, regrid(more[len(fields) :], levels[-1].shape)])
    for _ in range(ROUNDS * (len(fields) > known)):  # the other fields had stood in for the drift
        amplitudes += smooth_steps(levels[-1], fields, amplitudes)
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
