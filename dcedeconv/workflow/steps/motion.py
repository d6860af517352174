"""The steps that measure motion and correct it."""

from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from ...aif.curves import Bolus
from ...core.grid import Grid
from ...core.signal import Signal
from ...errors import InputError
from ...motion.measure import (
    LARGE_ORGAN_MOTION_MM,
    LARGE_ORGAN_MOTION_VOXELS,
    Motion,
    measure_motion,
)
from ...numerics.grids import as_finite, blur_images, gradient
from ...runtime.parallel import SINGLE_THREAD, ThreadPool
from ...support.findings import Warn, ignore_finding, log
from ...support.wording import join_words
from ..finished import MotionCorrection, MotionProfile
from ..reading import measure_bolus
from ..state import RunState

if TYPE_CHECKING:
    from ...motion.registration import Resampler

MAX_REMAINING_MOTION = 2.0  # In multiples of the motion that gives a warning before correction.
MAX_FRACTION_OUTSIDE = 0.25  # Of the body's samples.
FIRST_PASS_S = 30.0  # From this long after the peak, enhancement changes slowly.
MAX_FRAMES_OUTSIDE = 0.1  # A voxel is flagged if it spends more of the frames outside the slab.
MAX_PROFILE_FRAMES = 400
STAGE_NAMES = {"shifts": "rigid translation", "fields": "non-rigid registration"}


def measure_scan_motion(
    state: RunState,
    bolus: Bolus,
    aif: np.ndarray,
    warn: Warn = ignore_finding,
    threads: ThreadPool = SINGLE_THREAD,
) -> Motion:
    """Measure the motion of the signal as it now is."""
    times = bolus.times
    kept = bolus.kept
    late = kept[times[kept] > times[bolus.peak] + FIRST_PASS_S]
    frames = state.signal.stored.reshape(-1, *state.grid.zyx)
    spacing = state.grid.zyx_spacing
    return measure_motion(frames, times, aif, kept, late, spacing, warn, threads)


def check_motion(state: RunState) -> None:
    """Warn of motion in a scan that is not corrected for it."""
    if not state.correction:
        prepared = state.prepared
        state.motion = measure_scan_motion(state, prepared, prepared.aif, state.warn, state.threads)


def register_frames(state: RunState) -> None:
    """Replace the signal by its motion-corrected version, and measure the AIF again."""
    if not state.settings.register:
        return
    grid = state.grid
    signal = state.signal
    bolus = state.bolus
    times = bolus.times
    kept = bolus.kept
    reference = state.settings.reference_frame
    if reference is not None and reference not in kept:
        raise InputError(
            f"Frame {reference} is left out of the fit, so it cannot be the --reference-frame.",
            "Choose another frame.",
            code="frame_out_of_range",
            path=state.inputs.series.path,
        )

    def read(frame: int) -> np.ndarray:
        return signal.frame(frame).reshape(grid.zyx)

    def read_finite(frame: int) -> np.ndarray:
        return fill_missing(read(frame))[0]

    def measure() -> Motion:
        return measure_scan_motion(state, bolus, bolus.rise)

    # The compiler takes as long to load as the motion takes to measure.
    state.motion, _ = state.threads.run(measure, lambda: import_module("numba"))
    from ...motion.estimation import estimate_movement
    from ...motion.registration import Resampler, fill_missing

    movement = estimate_movement(
        read_finite, grid.zyx, grid.zyx_spacing, times, bolus.artery.curve, kept, state.threads
    )
    resampler = Resampler(movement, grid.zyx, reference)
    (profile, profile_voxels), displacement = state.threads.run(
        lambda: extract_profile(resampler, signal, bolus), lambda: resampler.displacement(kept)
    )
    frames_outside = np.zeros(grid.zyx, np.uint16)
    remaining = state.motion
    if movement.applied:
        state.signal = signal.rewritable(np.r_[: state.settings.pd_frames or 0, kept])
        frames_outside = resampler.resample_all(read, state.signal.put, kept, state.threads)
        remaining, state.bolus = state.threads.run(
            measure, lambda: measure_bolus(state.signal, state.source, state.inputs, state.settings)
        )

    body = state.inputs.voxels[state.in_body(kept[-1])[state.inputs.voxels]]
    after = state.signal.at(profile_voxels)[:: 1 + times.size // MAX_PROFILE_FRAMES]
    state.correction = MotionCorrection(
        movement,
        left_slab=frames_outside.ravel() > MAX_FRAMES_OUTSIDE * kept.size,
        profile=replace(profile, after=after),
        largest_mm=float(np.quantile(displacement, 0.99)),
        remaining_mm=remaining.organ_mm,
        fraction_outside=float(frames_outside.ravel()[body].sum() / max(body.size * kept.size, 1)),
    )
    state.add_maps(displacement=displacement.ravel(), frames_outside=frames_outside.ravel())
    log.info("Motion correction: %s", summarise_correction(state.correction))
    log.debug("%s", explain_correction(state.correction))
    check_correction(state.correction, grid, state.warn)


def summarise_correction(correction: MotionCorrection) -> str:
    """Say in a few words what the motion correction did."""
    if not correction.movement.applied:
        return "found no motion that it could correct, so the frames are unchanged."
    stages = join_words(STAGE_NAMES[name] for name in correction.movement.applied)
    return f"applied {stages} (largest RMS displacement {correction.largest_mm:.1f} mm)."


def explain_correction(correction: MotionCorrection) -> str:
    """Say for each stage of the motion correction why it was applied or skipped."""
    movement = correction.movement
    return " ".join(
        f"{STAGE_NAMES[name].capitalize()} was "
        f"{'applied' if name in movement.applied else 'skipped'}, because {reason}."
        for name, reason in movement.reasons.items()
    )


def check_correction(correction: MotionCorrection, grid: Grid, warn: Warn) -> None:
    """Warn if much motion remains, or if the slab is too thin for the motion."""
    large_motion = max(LARGE_ORGAN_MOTION_VOXELS * grid.spacing.min(), LARGE_ORGAN_MOTION_MM)
    if correction.remaining_mm > MAX_REMAINING_MOTION * large_motion:
        warn(
            "motion_left",
            f"After motion correction, an organ still moves by {correction.remaining_mm:.1f} mm "
            "(RMS), which distorts flow at its borders. Look at the motion profile in the report, "
            "and leave out the worst frames with --drop-frames.",
        )
    if correction.fraction_outside > MAX_FRACTION_OUTSIDE:
        warn(
            "thin_slab",
            f"In an average frame, {correction.fraction_outside:.0%} of the body's voxels have "
            "moved outside the imaged slab, and get the signal of the nearest slice instead. The "
            "slab is too thin for a good motion correction. Use the mean curves of regions, and "
            "not the values of single voxels.",
        )


def find_mobile_edge(
    resampler: "Resampler", image: np.ndarray, spacing: np.ndarray
) -> tuple[int, list[int]]:
    """Return the axis and the voxel (z, y, x) at which a strong edge moves furthest."""
    shape = image.shape
    slopes = np.abs(gradient(blur_images(image, 1), spacing))
    swing = np.sqrt(np.einsum("kdzyx,kdzyx->dzyx", resampler.fields, resampler.fields))
    swing += (resampler.movement.amplitudes[:, -3:].std(axis=0) / spacing)[:, None, None, None]
    # An edge at the border of the image would leave half of the picture empty.
    z, y, x = (np.minimum(np.arange(size), np.arange(size)[::-1]).clip(0.5, 5) for size in shape)
    slopes *= z[:, None, None] * y[:, None] * x
    # An axis with few voxels gives a poor picture, so it needs more motion to be chosen.
    scores = [
        blur_images(slopes[k] * (swing[k] * spacing[k] + 1e-3), 2) * min(shape[k] / 16, 1) ** 2
        for k in range(3)
    ]
    axis, *voxel = map(int, np.unravel_index(np.argmax(scores), (3, *shape)))
    return axis, voxel


def extract_profile(
    resampler: "Resampler", signal: Signal, bolus: Bolus
) -> tuple[MotionProfile, np.ndarray]:
    """Return the report's motion profile before the correction, and the flat
    indices of its line.
    """
    shape = resampler.shape
    times = bolus.times
    spacing = resampler.movement.extent / shape
    late_image = as_finite(signal.frame((bolus.peak + times.size) // 2).reshape(shape))
    axis, voxel = find_mobile_edge(resampler, late_image, spacing)
    along = np.arange(shape[axis])
    along = along[np.abs(along - voxel[axis]) <= max(shape[axis] // 5, 12)]
    line = np.ravel_multi_index([along if k == axis else voxel[k] for k in range(3)], shape)
    shown = slice(None, None, 1 + times.size // MAX_PROFILE_FRAMES)
    before = signal.at(line)[shown]
    profile = MotionProfile(
        before=before,
        after=before,
        times=times[shown],
        trace=resampler.path(tuple(voxel))[shown, axis],
        positions=(along - voxel[axis]) * spacing[axis],
        voxel=tuple(voxel[::-1]),
        axis=2 - axis,
    )
    return profile, line
