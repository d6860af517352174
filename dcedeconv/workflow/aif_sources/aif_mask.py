"""The option --aif-mask: the mean curve of the voxels of a mask."""

import numpy as np

from ...aif.curves import ArterialCurve
from ...core.signal import Signal
from ...enhancement.screening import screen_curves
from ...errors import InputError
from ...files.images.regions import read_artery
from ...files.inputs import Inputs
from ...numerics.arrays import SAMPLE_SIZE
from ...settings import Settings
from ...settings.frames import select_frames
from ...support.findings import Warn
from ...support.wording import count_noun, format_ranges
from . import AifSource


def open_source(settings: Settings, times: np.ndarray, inputs: Inputs, warn: Warn) -> AifSource:
    """Read the mask, and place it on the scan's grid."""
    assert settings.aif_mask is not None
    voxels = read_artery(
        settings.aif_mask, settings.aif_label, settings.labels, inputs.series.grid, warn
    )
    return AifSource(lambda signal: average_artery(signal, voxels, "a mask", settings), voxels)


def average_artery(
    signal: Signal, artery: np.ndarray, mask: str, settings: Settings
) -> ArterialCurve:
    """Average the usable curves of the `artery`'s voxels.

    `mask` says in words where they came from.
    """
    wanted = select_frames(settings, len(signal.stored))
    total = np.zeros(len(signal.stored))
    count = 0
    blank = np.ones(wanted.size, bool)
    for part in np.array_split(artery, 1 + artery.size * total.size // SAMPLE_SIZE):
        curves = signal.at(part)
        usable = screen_curves(curves[wanted].T) == 0
        blank &= ~np.isfinite(curves[wanted]).any(axis=1)
        with np.errstate(all="ignore"):
            total += curves[:, usable].sum(axis=1)
        count += int(usable.sum())
    if count == 0:
        remedy = "Check that the mask is on the artery."
        if blank.any() and not blank.all():
            remedy = (
                f"Leave out the empty frames with --drop-frames {format_ranges(wanted[blank])}."
            )
        raise InputError(
            "The AIF shows no bolus, because every voxel of its mask is constant or has NaN.",
            remedy,
            code="no_bolus",
        )
    origin = f"the mean over {mask} of {count_noun(artery.size, 'voxel')}"
    return ArterialCurve(total / count, origin, artery, count)
