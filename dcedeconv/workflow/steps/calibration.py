"""The step that finds the T1 and the B1 which the conversion of the signal needs."""

from dataclasses import replace

import numpy as np

from ...enhancement.flip_angles import FlipAngleImages
from ...errors import InputError
from ..calibration import collect_calibration, complete_flip_angles
from ..finished import MotionCorrection
from ..state import RunState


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


def calibrate(state: RunState) -> None:
    """Find the T1 and the B1 of each voxel, as far as the inputs allow."""
    calibration = collect_calibration(state.inputs, state.settings)
    artery = state.bolus.artery.voxels
    if artery.size and not np.any(calibration.b1_at(artery)):
        raise InputError(
            "The B1 map has no value in the artery.",
            "Give a map that covers the artery.",
            code="b1_missing_in_artery",
            path=state.settings.b1,
        )
    if images := calibration.flip_angle_images:
        assert calibration.sequence
        if state.correction and state.correction.movement.applied:
            align_flip_angles(state, images, state.correction)
        images = complete_flip_angles(images, calibration.sequence, state.signal, state.bolus)
        t1 = images.map_t1(state.inputs.b1, state.warn)
        state.add_maps(t1=t1)
        calibration = replace(calibration, t1=t1, flip_angle_images=images)
    state.calibration = calibration
