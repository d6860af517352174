"""--aif: a column of a table, on the scan's clock or, with --align-aif, on its own."""

from dataclasses import replace

import numpy as np

from ...deconvolution.convolution import interpolate_aif
from ...enhancement.arrival import count_baseline
from ...enhancement.dropouts import wanted_frames
from ...errors import InputError, blaming
from ...files.images.series import Signal
from ...files.inputs import Inputs
from ...files.tables.columns import aif_table, read_aif
from ...settings import DELAY_RANGE, Settings
from ...support.arrays import sampled_voxels
from ...support.notes import Warn
from ..alignment import leading_tissue
from ..values import Blood
from . import Source, aligned

ORIGIN = "read from a table"
SOON = 45.0  # s from its start, within which a table that starts at its bolus peaks
LEAST_COVERED = 0.8  # share of the time after the arrival; for the rest, the last value holds


def open_source(settings: Settings, times: np.ndarray, inputs: Inputs, warn: Warn) -> Source:
    assert settings.aif is not None
    if not settings.align_aif:
        curve = read_aif(settings.aif, settings.aif_column, times, warn)
        return Source(lambda signal: on_the_scans_clock(curve, signal, times))
    own, curve = aif_table(settings.aif, settings.aif_column, times, warn)
    own, curve = own[np.isfinite(curve)], curve[np.isfinite(curve)]
    with blaming(settings.aif):
        if own.size < 7 or (np.diff(own) <= 0).any():
            raise InputError("the AIF needs seven or more values, at rising times.")
        start = max(count_baseline(curve) - 1, 0)
    rest = np.median(curve[: start + 1]) if start else 0.0
    own, rise = own[start:] - own[start], curve[start:] - rest

    def aif(t: np.ndarray) -> np.ndarray:
        return np.where(t > 0, interpolate_aif(own, rise, np.maximum(t, 0), rests=start > 0), 0)

    def measure(signal: Signal) -> Blood:
        blood = aligned(aif, ORIGIN, signal, times, settings)
        used = wanted_frames(settings, times.size)
        needed = times[used[-1]] - times[np.argmax(blood.curve != 0)]
        if own[-1] < LEAST_COVERED * needed:
            raise InputError(
                f"the AIF ends {own[-1]:.0f} s after its arrival, and the scan {needed:.0f} s. "
                "Give a longer table, or leave the late frames out with --drop-frames."
            )
        return replace(blood, curve=blood.curve + rest)

    return Source(measure)


def on_the_scans_clock(curve: np.ndarray, signal: Signal, times: np.ndarray) -> Blood:
    """A table that starts at its bolus cannot be the AIF of tissue that rests for long after."""
    peak = int(np.argmax(np.nan_to_num(curve)))
    if times[peak] - times[0] < SOON and curve[:3].max() > 2 * curve[0] + curve[peak] / 50:
        frames, tissue = leading_tissue(times, signal.at(sampled_voxels(*signal.stored.shape)))
        if (onset := frames[np.argmax(tissue > tissue.max() / 5)]) > times[peak] + DELAY_RANGE[1]:
            raise InputError(
                f"the AIF starts at its bolus, but the tissue rests until {onset:.0f} s. Give "
                "--align-aif to shift it there."
            )
    return Blood(curve, ORIGIN, foreign=True)
