"""Non-rigid deformation: a few smooth displacement fields, each with an amplitude in every frame.

Fields are shaped (field, axis, z, y, x) and are in mm. Amplitudes are shaped (frame, field).
"""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.grids import Shape, blur_images, coarse_shape, regrid
from ..runtime.parallel import ThreadPool
from .drift import estimate_drift_steps
from .edge_similarity import EdgeSimilarity, describe_edges, find_usable_axes
from .frames import (
    GRID_BLUR_VOXELS,
    Box,
    choose_grid,
    coarsen,
    cut_box,
    extend_from_box,
    find_body_box,
    warp_image,
)
from .level import AMPLITUDE_RIDGE, EDGE_RIDGE, Level, Misfit
from .volume import estimate_mobility, limit_volume_change
from .warping import Warp, without_translation

MAX_GRID_VOXELS = 140_000  # On the finest grid.
FINEST_VOXELS_ACROSS = 160
COARSEST_VOXELS_ACROSS = 20
GRID_RATIO = 1.7  # The ratio of the voxel sizes of consecutive grids.
MIN_SLICES = 4  # A thin slab keeps this many slices on every grid.
MAX_FIELDS = 6  # Breathing needs two. The bowel and other motion take the others.
FRAMES_PER_FIELD = 5
CANDIDATE_FIELDS = 5  # This many new fields are tried on each grid.
# The correlation with which the edges must follow a new field lies in these.
CORRELATION_LIMITS = 0.4, 0.65
CHANCE_CORRELATION_FACTOR = 3.0  # Within those limits, it is this many times the chance level.
SLOPE_ALLOWANCE = 0.1  # The slope of that regression may be lower than the correlation by this.
MAX_LOCAL_WORSENING = 0.06  # Where a step raises the local misfit by this fraction, it is undone.
FIRST_FIELD_ITERATIONS = 8
ITERATIONS = 4
MAX_JUDGED_VOXELS = 50_000
JUDGED_BLUR_MM = 3.5  # On sharper frames, aligning the noise would count as an improvement.
MIN_SIMILARITY_GAIN = 0.005  # The edge similarity of consecutive frames must rise by this fraction.
CHANCE_GAIN = 0.12  # It must rise by this much more for each field per frame.


@dataclass(frozen=True)
class Template:
    """The scan's edges at its mean position, together with the fields, on one grid."""

    shape: Shape
    fields: np.ndarray
    misfit: Misfit


@dataclass(frozen=True)
class Deformation:
    """The fields and amplitudes that were found, with the templates that locate further frames."""

    fields: np.ndarray  # on the finest grid
    amplitudes: np.ndarray
    extent: np.ndarray  # mm
    box: Box  # The part of the finest grid that holds the body. The templates cover only that.
    templates: list[Template]

    def locate(self, frames: np.ndarray, threads: ThreadPool) -> np.ndarray:
        """Estimate the amplitudes of further frames, of any contrast, from their edges alone."""
        amplitudes = np.zeros((len(frames), len(self.fields)), np.float32)
        constant = np.ones((len(frames), 1), np.float32)
        reach = 1.5 * np.abs(self.amplitudes).max(axis=0)
        body, extent = cut_box(frames, self.extent, self.box)
        for template in self.templates:
            level = make_level(body, template.shape, extent, constant, threads)
            warp = level.make_warp(template.fields)
            mean_edges = template.misfit.images.reshape(template.shape)
            for _ in range(ITERATIONS):
                moved, unknown = warp(level.edges, without_translation(amplitudes))
                residual = ((moved - mean_edges) * ~unknown).reshape(len(frames), -1)
                misfit = replace(template.misfit, basis=constant, residual=residual)
                amplitudes += misfit.amplitude_steps(template.fields, amplitudes, EDGE_RIDGE)
                amplitudes = amplitudes.clip(-reach, reach)
        return amplitudes


def estimate_deformation(
    frames: np.ndarray,
    extent: np.ndarray,
    basis: np.ndarray,
    threads: ThreadPool,
) -> tuple[Deformation | None, str]:
    """Return the deformation, or None if it does not improve the edges, and the reason in words."""
    shape = frames.shape[1:]
    if find_usable_axes(shape).sum() < 2:
        return None, "the image is too small to show deformation"
    box = find_body_box(frames)  # The air around the body shows no motion, so it is left out.
    body, body_extent = cut_box(frames, extent, box)
    grids = plan_pyramid(body.shape[1:], body_extent)
    levels = [make_level(body, grid, body_extent, basis, threads) for grid in grids]
    fields, amplitudes = fit_coarse_to_fine(levels, threads)
    if not len(fields):
        return None, "enhancement explains all changes of the edges"
    fields = extend_from_box(regrid(fields, body.shape[1:]), box, shape)
    mobility = estimate_mobility(frames, amplitudes)
    fields = limit_volume_change(fields, amplitudes, extent / shape, threads, mobility)
    gain, overall = measure_similarity_gains(frames, fields, amplitudes, extent, threads)
    reason = (
        f"it changes the edge similarity by {gain:+.1%} between consecutive frames, and by "
        f"{overall:+.1%} between all frames"
    )
    if not (gain > MIN_SIMILARITY_GAIN + CHANCE_GAIN * len(fields) / len(frames) and overall > 0):
        return None, reason
    body_fields = fields[:, :, box[0], box[1], box[2]]
    templates = [make_template(level, body_fields, amplitudes) for level in levels]
    return Deformation(fields, amplitudes, extent, box, templates), reason


def estimate_coarse_amplitudes(
    frames: np.ndarray, extent: np.ndarray, basis: np.ndarray, threads: ThreadPool
) -> np.ndarray:
    """Take a quick look at the deformation on the two coarsest grids, and return its amplitudes."""
    grids = plan_pyramid(frames.shape[1:], extent)[:2]
    levels = [make_level(frames, grid, extent, basis, threads) for grid in grids]
    return fit_coarse_to_fine(levels, threads)[1]


def measure_similarity_gains(
    frames: np.ndarray,
    fields: np.ndarray,
    amplitudes: np.ndarray,
    extent: np.ndarray,
    threads: ThreadPool,
) -> tuple[float, float]:
    """Return the fractions by which the fields raise the edge similarity of consecutive and of all
    frames.
    """
    shape = choose_grid(frames.shape[1:], extent, MAX_JUDGED_VOXELS)[0]
    frames = coarsen(frames, shape, threads)
    fields = regrid(fields, shape)
    spacing = extent / shape
    axes = find_usable_axes(shape)
    blur = np.sqrt(np.maximum((JUDGED_BLUR_MM / spacing) ** 2 - GRID_BLUR_VOXELS**2, 0.01))
    warp = Warp(fields / spacing[:, None, None, None])
    amplitudes = without_translation(amplitudes)

    def similarity(factor: int) -> tuple[float, float]:
        accumulated = EdgeSimilarity(spacing)
        for frame, each in zip(frames, factor * amplitudes, strict=True):
            accumulated.add(
                describe_edges(blur_images(warp_image(frame, each, warp), blur), spacing, axes)
            )
        return accumulated.of_neighbours(), accumulated.of_all_pairs()

    before, after = np.array(threads.map(similarity, [0, 1]))
    consecutive, overall = (after - before) / (np.abs(before) + 1e-9)
    return float(consecutive), float(overall)


def plan_pyramid(shape: Shape, extent: np.ndarray) -> list[Shape]:
    """Return the shapes of the grids, from the coarsest to the finest."""
    size = choose_grid(shape, extent, MAX_GRID_VOXELS, extent.max() / FINEST_VOXELS_ACROSS)[1]
    coarsest = max(extent.max() / COARSEST_VOXELS_ACROSS, size)
    count = 1 + round(np.log(coarsest / size) / np.log(GRID_RATIO))
    sizes = np.geomspace(size, coarsest, count)[::-1]
    return [coarse_shape(shape, extent / shape, each, MIN_SLICES) for each in sizes]


def make_level(
    finest: np.ndarray, shape: Shape, extent: np.ndarray, basis: np.ndarray, threads: ThreadPool
) -> Level:
    """Resample the frames of the finest grid to one level of the pyramid."""
    return Level(
        coarsen(finest, shape, threads), (extent / shape).astype(np.float32), basis, threads
    )


def make_template(level: Level, fields: np.ndarray, amplitudes: np.ndarray) -> Template:
    """Compute the template of the corrected edges on one level."""
    fields = regrid(fields, level.shape)
    misfit = level.misfit(fields, amplitudes, of_edges=True)
    unit = misfit.basis[0, 0]  # the constant column, which `locate` replaces by 1
    images = unit * misfit.images
    slopes = unit * misfit.slopes
    return Template(
        level.shape, fields, replace(misfit, images=images, slopes=slopes, residual=images)
    )


def fit_coarse_to_fine(levels: list[Level], threads: ThreadPool) -> tuple[np.ndarray, np.ndarray]:
    """Find the fields and their amplitudes, level by level.

    The strongest field is fitted first, since its errors would be mistaken for further fields.
    """
    frames = len(levels[0].basis)
    max_fields = int(np.clip(frames // FRAMES_PER_FIELD, 1, MAX_FIELDS))
    fields = np.zeros((0, 3, 1, 1, 1), np.float32)
    amplitudes = np.zeros((frames, 0), np.float32)
    for level in threads.with_progress([levels[0], *levels], "Estimating motion"):
        fields = regrid(fields, level.shape)
        is_last = level is levels[-1] and len(levels) > 2
        if len(fields) and not is_last:
            fields, amplitudes = refine_fields(level, fields, amplitudes, ITERATIONS // 2)
        free_fields = min(max_fields - len(fields), 2 if len(fields) else 1)
        rounds = ITERATIONS if len(fields) else FIRST_FIELD_ITERATIONS
        if free_fields and not is_last:
            fields, amplitudes = add_fields(level, fields, amplitudes, free_fields)
        if len(fields):
            fields, amplitudes = refine_fields(level, fields, amplitudes, rounds)
    return fields, amplitudes - amplitudes.mean(axis=0)


def add_fields(
    level: Level, fields: np.ndarray, amplitudes: np.ndarray, limit: int
) -> tuple[np.ndarray, np.ndarray]:
    """Add up to `limit` fields for what remains in the residual, if the edges
    really move with them.

    A first pass or a pulsating artery leaves a residual too, but moves no edge.
    """
    misfit = level.misfit(fields, amplitudes)
    courses = level.propose_amplitudes(misfit, CANDIDATE_FIELDS)
    new = level.step_fields(
        misfit, np.zeros((CANDIDATE_FIELDS, 3, *level.shape), np.float32), courses
    )
    from_edges = level.misfit(fields, amplitudes, of_edges=True).amplitude_steps(
        new, 0 * courses, 0
    )
    from_edges -= level.smooth_part(from_edges)
    slope = np.mean(from_edges * courses, axis=0)
    min_correlation = np.clip(
        CHANCE_CORRELATION_FACTOR / np.sqrt(len(courses)), *CORRELATION_LIMITS
    )
    confirmed = np.flatnonzero(
        (slope > min_correlation - SLOPE_ALLOWANCE)
        & (slope > min_correlation * from_edges.std(axis=0))
    )[:limit]
    return np.concatenate([fields, new[confirmed]]), np.column_stack(
        [amplitudes, courses[:, confirmed]]
    )


def refine_fields(
    level: Level, fields: np.ndarray, amplitudes: np.ndarray, rounds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Improve the fields and the amplitudes in turn, for this many rounds."""
    for _ in range(rounds):
        fields, amplitudes = whiten_amplitudes(level, fields, amplitudes)
        before = level.misfit(fields, amplitudes)
        better = level.step_fields(before, fields, amplitudes)
        after = level.misfit(better, amplitudes)
        fast_part = amplitudes - level.smooth_part(amplitudes)
        steps = after.amplitude_steps(better, fast_part, AMPLITUDE_RIDGE / len(fields))
        amplitudes = amplitudes + steps - level.smooth_part(steps)
        worsening = ((after.variance - before.variance) * before.weight).reshape(level.shape)
        worse = np.clip(worsening / MAX_LOCAL_WORSENING, 0, 1)  # A sharp limit would be unstable.
        fields = better + np.minimum(2 * blur_images(worse, 1), 1) * (fields - better)
        del before, after
        amplitudes += estimate_drift_steps(level, fields, amplitudes)
    return fields, amplitudes


def whiten_amplitudes(
    level: Level, fields: np.ndarray, amplitudes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Express the same motion with amplitudes that have mean 0, and are white as far as the signal
    shows.
    """
    amplitudes = amplitudes - amplitudes.mean(axis=0)
    seen = amplitudes - 0.8 * level.smooth_part(amplitudes)
    variance, axes = np.linalg.eigh(seen.T @ seen / len(seen))
    sd = np.sqrt(np.maximum(variance, 1e-4))
    return np.tensordot((axes * sd).T, fields, 1), amplitudes @ (axes / sd)
