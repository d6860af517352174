"""Collecting what the inputs tell about the sequence, the T1 and the B1 of a scan."""

import numpy as np

from ..aif.curves import Frames
from ..core.signal import Signal
from ..enhancement.calibration import Calibration
from ..enhancement.flip_angles import FlipAngleImages
from ..enhancement.signal_models import SignalModel
from ..files.inputs import Inputs
from ..files.sequence import recognise_sequence
from ..settings import Settings
from ..support.findings import Reason

HIGH_FIELD_B1_SD = 0.15  # The relative SD of B1 across the body at 3 T.


def collect_calibration(inputs: Inputs, settings: Settings) -> Calibration:
    """Return the calibration as the inputs give it, before anything is fitted.

    Without a signal model in the settings, the headers may still tell the sequence. It then serves
    only to check the AIF.
    """
    t1_blood = settings.value_of("t1_blood")
    if not settings.has_signal_model:
        sequence = recognise_sequence(settings, inputs.series.acquisition)
        return Calibration(None if isinstance(sequence, Reason) else sequence, t1_blood)
    has_b1 = inputs.b1 is not None and settings.b1 != 1
    return Calibration(
        inputs.sequence,
        t1_blood,
        t1=inputs.t1,
        b1=1.0 if inputs.b1 is None else inputs.b1,
        flip_angle_images=inputs.flip_angles if settings.vfa else None,
        b1_sd=HIGH_FIELD_B1_SD if inputs.series.acquisition.is_high_field and not has_b1 else 0,
    )


def complete_flip_angles(
    images: FlipAngleImages, sequence: SignalModel, signal: Signal, frames: Frames
) -> FlipAngleImages:
    """Return the images for T1. If they have only one angle, the scan's baseline is the second."""
    if not images.needs_baseline:
        return images
    baseline = [signal.frame(k) for k in frames.kept[: max(frames.baseline, 1)]]
    return images.with_baseline(np.mean(baseline, axis=0), sequence.flip_angle, sequence.tr)
