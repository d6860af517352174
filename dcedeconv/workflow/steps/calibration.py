"""The step that finds the T1, the B1 and the M0 which the conversion of the signal needs."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...enhancement.calibration import Calibration
from ...enhancement.flip_angles import FlipAngleImages
from ...enhancement.m0 import Baseline, imply_t1_from_lowest_angle, imply_t1_from_smooth_m0
from ...errors import InputError
from ...settings.parsers import B1_FROM_FAT
from ...support.findings import Reason
from ..b1_from_fat import find_b1_from_fat
from ..calibration import collect_calibration, complete_flip_angles
from ..display import SliceView
from ..finished import MotionCorrection
from ..proton_density import calibrate_by_proton_density
from ..state import RunState

MIN_ENHANCEMENT = 0.15  # As a fraction of the baseline. Fat enhances less.
MAX_LATE_FRAMES = 12  # Enhancement is judged on this many frames, from the peak to the end.
FAT_B1_SD = 0.04  # The relative SD of a B1 that is estimated from fat.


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
    """Find the T1, the B1 and the M0 of each voxel, as far as the inputs allow."""
    calibration = collect_calibration(state.inputs, state.settings)
    artery = state.bolus.artery.voxels
    if artery.size and not np.any(calibration.b1_at(artery)):
        raise InputError(
            "The B1 map has no value in the artery.",
            "Give a map that covers the artery.",
            code="b1_missing_in_artery",
            path=state.settings.b1,
        )
    if calibration.flip_angle_images or calibration.t1_map is not None:
        baseline = measure_baseline(state)
        enhances = mark_enhancing_tissue(state, baseline)
        calibration = map_b1_and_t1(state, calibration, enhances)
        calibration = find_m0(state, calibration, baseline, enhances)
    if count := state.settings.pd_frames:
        density = state.signal.mean(np.arange(count))
        baseline = measure_baseline(state)
        calibration = calibrate_by_proton_density(
            calibration, state.settings, state.bolus, density, baseline
        )
    state.calibration = calibration


def measure_baseline(state: RunState) -> np.ndarray:
    """Return the mean signal before the bolus."""
    bolus = state.bolus
    return state.signal.mean(bolus.kept[: max(bolus.baseline, 1)])


def mark_enhancing_tissue(state: RunState, baseline: np.ndarray) -> np.ndarray:
    """Mark the voxels of the body that stay above their `baseline` signal after the bolus."""
    bolus = state.bolus
    later = bolus.kept[bolus.kept >= bolus.peak]
    enhanced = state.signal.mean(later[:: 1 + later.size // MAX_LATE_FRAMES])
    return (enhanced > (1 + MIN_ENHANCEMENT) * baseline) & state.in_body(bolus.kept[-1])


def map_b1_and_t1(state: RunState, calibration: Calibration, enhances: np.ndarray) -> Calibration:
    """Fit T1 to the flip-angle images, if there are any. --b1 fat first takes B1 from them."""
    images = calibration.flip_angle_images
    if images is None:
        return calibration
    assert calibration.sequence
    if state.correction and state.correction.movement.applied:
        align_flip_angles(state, images, state.correction)
    images = complete_flip_angles(images, calibration.sequence, state.signal, state.bolus)
    b1 = state.inputs.b1
    if state.settings.b1 == B1_FROM_FAT:
        found = find_b1_from_fat(images, enhances, state.warn)
        entry: dict[str, Any] = {"applied": not isinstance(found, Reason)}
        if isinstance(found, Reason):
            entry |= {"reason": found.text, "reason_code": found.code}
        else:
            b1 = found.b1
            state.add_maps(b1=b1)
            calibration = replace(calibration, b1=b1, b1_sd=FAT_B1_SD)
            entry |= {name: value for name, value in vars(found).items() if name != "b1"}
        calibration = replace(calibration, measurements={"b1_from_fat": entry})
    t1 = images.map_t1(b1, state.warn)
    state.add_maps(t1=t1)
    return replace(calibration, t1=t1, flip_angle_images=images)


def find_m0(
    state: RunState, calibration: Calibration, signal: np.ndarray, enhances: np.ndarray
) -> Calibration:
    """Replace the T1 map by the T1 that M0 implies, if M0 can be found more reliably."""
    assert calibration.sequence and calibration.t1_map is not None
    view = SliceView(state.grid)
    b1 = view.stack(calibration.b1) if isinstance(calibration.b1, np.ndarray) else calibration.b1
    baseline = Baseline(
        view.stack(signal), view.stack(enhances), calibration.sequence, b1, view.spacing
    )
    t1 = view.stack(calibration.t1_map)
    if images := calibration.flip_angle_images:
        image, sequence = images.lowest_angle()
        implied = imply_t1_from_lowest_angle(baseline, t1, view.stack(image), sequence)
        source = "lowest flip angle"
    else:
        implied = imply_t1_from_smooth_m0(baseline, t1)
        source = "smoothed"
    if implied is None:
        return calibration
    measurements = calibration.measurements | {"m0": {"source": source}}
    return replace(calibration, t1=view.unstack(implied), measurements=measurements)
