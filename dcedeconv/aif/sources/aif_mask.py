"""--aif-mask: the mean over the voxels of a mask."""

import numpy as np

from ...enhancement.dropouts import wanted_frames
from ...enhancement.screening import screen
from ...errors import InputError
from ...files.images.masks import read_artery
from ...files.images.series import Signal
from ...files.inputs import Inputs
from ...settings import Settings
from ...support.arrays import SAMPLES
from ...support.notes import Warn, counted, ranges
from ..values import Blood
from . import Source


def open_source(settings: Settings, times: np.ndarray, inputs: Inputs, warn: Warn) -> Source:
    assert settings.aif_mask is not None
    voxels = read_artery(
        settings.aif_mask, settings.aif_label, settings.labels, inputs.series.grid, warn
    )
    return Source(lambda signal: mean_blood(signal, voxels, "a mask", settings, inputs), voxels)


def mean_blood(
    signal: Signal, artery: np.ndarray, mask: str, settings: Settings, inputs: Inputs
) -> Blood:
    wanted = wanted_frames(settings, len(signal.stored))
    total, count, blank = np.zeros(len(signal.stored)), 0, np.ones(wanted.size, bool)
    for part in np.array_split(artery, 1 + artery.size * total.size // SAMPLES):
        curves = signal.at(part)
        usable = screen(curves[wanted].T) == 0
        blank &= ~np.isfinite(curves[wanted]).any(axis=1)
        with np.errstate(all="ignore"):
            total += curves[:, usable].sum(axis=1)
        count += int(usable.sum())
    if count == 0:
        remedy = "Check that the mask is on the artery."
        if blank.any() and not blank.all():
            remedy = f"Leave out the empty frames with --drop-frames {ranges(wanted[blank])}."
        raise InputError(f"the AIF shows no bolus: every voxel is constant or has NaN. {remedy}")
    b1 = np.ones(1) if inputs.b1 is None else inputs.b1[artery]
    if not b1.any():
        raise InputError(f"{settings.b1} has no value in the artery. Give a map that covers it.")
    origin = f"the mean over {mask} of {counted(artery.size, 'voxel')}"
    return Blood(total / count, origin, artery, count, float(b1[b1 > 0].mean()))
