"""The steps that measure motion, and that correct it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..aif.values import Preparation
from ..errors import InputError
from ..files.images.series import Signal
from ..maps import Status
from ..motion.measure import LARGE_ORGAN, Motion, measure_motion
from ..support.notes import Warn, ignored, log
from .aif import measure_aif, preparation
from .work import Work

if TYPE_CHECKING:
    from ..motion.ladder import Movement
    from ..motion.registration import Resampler

MUCH_LEFT = 2.0  # times the motion that warns before registration
MANY_OUTSIDE = 0.25  # share of the body's samples
FIRST_PASS = 30.0  # s after the peak, from when enhancement changes slowly
CUT_FRAMES = 400  # at most, in the report


@dataclass(frozen=True)
class Cut:
    """A line of voxels through the most mobile organ, along its motion: (frame, voxel)."""

    before: np.ndarray
    after: np.ndarray
    times: np.ndarray
    trace: np.ndarray  # mm along the line
    positions: np.ndarray  # mm from the organ
    voxel: tuple[int, ...]  # (x, y, z)
    axis: int


@dataclass(frozen=True)
class Correction:
    movement: "Movement"
    left_slab: np.ndarray  # flat: voxels whose tissue was outside the scan in some frame
    cut: Cut
    largest_mm: float
    left_mm: float  # how far the most mobile organ still moves
    share_outside: float


def motion_of(work: Work, prepared: Preparation, warn: Warn) -> Motion:
    grid, times, kept = work.inputs.series.grid, prepared.times, prepared.kept
    late = kept[times[kept] > times[prepared.peak] + FIRST_PASS]
    frames = work.signal.stored.reshape(-1, *grid.zyx)
    return measure_motion(frames, times, prepared.aif, kept, late, grid.zyx_spacing, warn)


def check_motion(work: Work) -> None:
    if not work.correction:
        work.motion = motion_of(work, work.prepared, work.warn)


def register_frames(work: Work) -> None:
    """Replaces the signal. The first look at the AIF is quiet: it is taken again afterwards."""
    if not work.settings.register:
        return
    from ..motion.ladder import find_movement
    from ..motion.registration import Resampler, filled

    grid, signal, reference = work.inputs.series.grid, work.signal, work.settings.reference_frame
    raw = preparation(work, ignored, converted=False)
    times, kept, shape = raw.times, raw.kept, grid.zyx
    if reference is not None and reference not in kept:
        raise InputError(
            f"{work.inputs.series.path}: frame {reference} is left out as a bad frame, so it "
            "cannot be the --reference-frame. Choose another."
        )

    def read(frame: int) -> np.ndarray:
        return signal.frame(frame).reshape(shape)

    work.motion = motion_of(work, raw, ignored)
    space = shape, grid.zyx_spacing
    movement = find_movement(
        lambda k: filled(read(k))[0], *space, times, work.blood.curve, kept, work.crew
    )
    log.info("Motion: %s", verdict(movement.applied, movement.reasons))
    resampler = Resampler(movement, shape, reference)
    displacement = resampler.displacement(kept)
    cut, line = cut_through(resampler, displacement, signal, raw.peak, times)
    outside = np.zeros(shape, np.uint16)
    if movement.applied:
        work.signal = signal.rewritable(kept)
        outside = resampler.resample_all(read, work.signal.put, kept, work.crew)
        measure_aif(work)

    left = (motion_of(work, raw, ignored) if movement.applied else work.motion).organ_mm
    body = work.inputs.voxels[work.in_body(kept[-1])[work.inputs.voxels]]
    share = float(outside.ravel()[body].sum() / max(body.size * kept.size, 1))
    review(left, share, work)
    cut = replace(cut, after=work.signal.at(line)[:: 1 + times.size // CUT_FRAMES])
    largest = float(np.quantile(displacement, 0.99))
    work.correction = Correction(movement, outside.ravel() > 0, cut, largest, left, share)
    work.add_maps(displacement=displacement.ravel())


def verdict(applied: list[str], reasons: dict[str, str]) -> str:
    """What registration did, and why."""
    rungs = (
        f"{'' if name in applied else 'no '}{name}, since {why}" for name, why in reasons.items()
    )
    return "; ".join(rungs) + ("." if applied else ". The frames are unchanged.")


def review(left: float, outside: float, work: Work) -> None:
    least = work.inputs.series.grid.spacing.min()
    if left > MUCH_LEFT * max(LARGE_ORGAN[0] * least, LARGE_ORGAN[1]):
        work.warn(
            "motion_left",
            f"Motion is left after registration: an organ still moves by {left:.1f} mm (RMS). "
            "Check the cut in the report, and leave out the worst frames with --drop-frames.",
        )
    if outside > MANY_OUTSIDE:
        work.warn(
            "thin_slab",
            f"Motion takes {outside:.0%} of the samples out of the slab, where the nearest slice "
            "stands in: the slab is too thin to correct it well. Prefer the means of regions, and "
            f"the voxels without status {Status.LEFT_SLAB:d}.",
        )


def cut_through(
    resampler: "Resampler", displacement: np.ndarray, signal: Signal, peak: int, times: np.ndarray
) -> tuple[Cut, np.ndarray]:
    """The cut before correction, and its voxels. It lies where a strong edge moves furthest."""
    from ..support.grids import blurred, finite, gradient

    shape = displacement.shape
    spacing = resampler.movement.extent / shape
    image = blurred(finite(signal.frame((peak + times.size) // 2).reshape(shape)), 1)
    slopes = np.abs(gradient(image, spacing))
    swing = np.sqrt(np.einsum("kdzyx,kdzyx->dzyx", resampler.fields, resampler.fields))
    swing += (resampler.movement.amplitudes[:, -3:].std(axis=0) / spacing)[:, None, None, None]
    # An axis of few voxels makes a poor picture, so it needs more motion to be chosen.
    z, y, x = (np.minimum(np.arange(size), np.arange(size)[::-1]).clip(0.5, 5) for size in shape)
    slopes *= z[:, None, None] * y[:, None] * x  # the image's rim would cut the picture in half
    merit = [
        blurred(slopes[k] * (swing[k] * spacing[k] + 1e-3), 2) * min(shape[k] / 16, 1) ** 2
        for k in range(3)
    ]
    axis, *voxel = map(int, np.unravel_index(np.argmax(merit), (3, *shape)))
    along = np.arange(shape[axis])
    along = along[np.abs(along - voxel[axis]) <= max(shape[axis] // 5, 12)]
    line = np.ravel_multi_index([along if k == axis else voxel[k] for k in range(3)], shape)
    shown = slice(None, None, 1 + times.size // CUT_FRAMES)
    before, trace = signal.at(line)[shown], resampler.path(tuple(voxel))[shown, axis]
    positions = (along - voxel[axis]) * spacing[axis]
    return Cut(before, before, times[shown], trace, positions, tuple(voxel[::-1]), 2 - axis), line
