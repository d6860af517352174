"""The step that maps T1 from images at several flip angles."""

from dataclasses import replace

import numpy as np

from ...aif.curves import Frames
from ...enhancement.flip_angles import FlipAngleImages
from ..results import MotionCorrection
from ..state import RunState
from .aif import prepare_unconverted


def complete_flip_angles(state: RunState, frames: Frames) -> FlipAngleImages:
    """Return the images for T1. If they have only one angle, the scan's baseline is the second."""
    images = state.inputs.flip_angles
    sequence = state.inputs.spgr
    assert images and sequence
    if not images.needs_baseline:
        return images
    baseline = [state.signal.frame(k) for k in frames.kept[: max(frames.baseline, 1)]]
    return images.with_baseline(np.mean(baseline, axis=0), sequence.flip_angle, sequence.tr)


def align_flip_angles(
    state: RunState, images: FlipAngleImages, correction: MotionCorrection
) -> None:
    """Move the images for T1, in place, to the position of the motion-corrected scan."""
    from ...motion.registration import Resampler, fill_missing

    resampler = Resampler(correction.movement, state.grid.zyx, state.settings.reference_frame)
    volumes = images.images.reshape(-1, *resampler.shape)
    amplitudes = resampler.movement.locate(
        lambda k: fill_missing(volumes[k])[0], np.arange(len(volumes)), state.threads
    )
    for k, volume in enumerate(volumes):
        volume[:] = resampler.resample([volume], amplitudes[[k]])[0][0]


def map_t1(state: RunState) -> None:
    """Take the T1 that the user gave, or fit it to the flip-angle images."""
    state.t1 = state.inputs.t1
    images = state.inputs.flip_angles
    if images is None:
        return
    if state.correction and state.correction.movement.applied:
        align_flip_angles(state, images, state.correction)
    if images.needs_baseline:
        images = complete_flip_angles(state, prepare_unconverted(state))
        state.inputs = replace(state.inputs, flip_angles=images)
    state.t1 = images.map_t1(state.inputs.b1, state.warn)
    state.add_maps(t1=state.t1)
