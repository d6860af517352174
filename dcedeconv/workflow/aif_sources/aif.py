"""The option --aif: a column of a table, on the scan's clock or, with --align-aif, on its own."""

from dataclasses import replace

import numpy as np

from ...aif.alignment import average_earliest_tissue
from ...aif.curves import ArterialCurve
from ...core.signal import Signal
from ...deconvolution.convolution import interpolate_aif
from ...enhancement.arrival import count_baseline
from ...errors import InputError, blaming
from ...files.inputs import Inputs
from ...files.tables.times_and_aif import read_aif, read_aif_table
from ...numerics.arrays import sample_voxels
from ...settings import Settings
from ...settings.frames import select_frames
from ...support.defaults import DEFAULT_DELAY_RANGE_S
from ...support.findings import Warn
from . import AifSource, align_to_tissue

ORIGIN = "read from a table"
MAX_TIME_TO_PEAK_S = 45.0  # A table that starts with its bolus peaks within this time.
MIN_COVERAGE = 0.8  # The table must cover this fraction of the scan. Then its last value holds.


def open_source(settings: Settings, times: np.ndarray, inputs: Inputs, warn: Warn) -> AifSource:
    """Read the table. With --align-aif, its shift is found when the scan has been read."""
    assert settings.aif is not None
    if not settings.align_aif:
        curve = read_aif(settings.aif, settings.aif_column, times, warn)
        return AifSource(lambda signal: use_on_scan_clock(curve, signal, times))
    own_times, curve = read_aif_table(settings.aif, settings.aif_column, times, warn)
    own_times = own_times[np.isfinite(curve)]
    curve = curve[np.isfinite(curve)]
    with blaming(settings.aif):
        if own_times.size < 7 or (np.diff(own_times) <= 0).any():
            raise InputError(
                "The AIF has too few values, or its times do not increase.",
                "Give at least seven values, at increasing times.",
                code="aif_length",
            )
        start = max(count_baseline(curve) - 1, 0)
    baseline = np.median(curve[: start + 1]) if start else 0.0
    own_times = own_times[start:] - own_times[start]
    rise = curve[start:] - baseline

    def aif(t: np.ndarray) -> np.ndarray:
        return np.where(
            t > 0, interpolate_aif(own_times, rise, np.maximum(t, 0), rests=start > 0), 0
        )

    def measure(signal: Signal) -> ArterialCurve:
        artery = align_to_tissue(aif, ORIGIN, signal, times, settings)
        used = select_frames(settings, times.size)
        needed = times[used[-1]] - times[np.argmax(artery.curve != 0)]
        if own_times[-1] < MIN_COVERAGE * needed:
            raise InputError(
                f"The AIF ends {own_times[-1]:.0f} s after the arrival of the bolus, but the scan "
                f"continues until {needed:.0f} s after it.",
                "Give a longer table, or leave out the late frames with --drop-frames.",
                code="aif_too_short",
            )
        return replace(artery, curve=artery.curve + baseline)

    return AifSource(measure)


def use_on_scan_clock(curve: np.ndarray, signal: Signal, times: np.ndarray) -> ArterialCurve:
    """Use the table's AIF as it is.

    Stop if it starts with its bolus, long before the tissue enhances.
    """
    peak = int(np.argmax(np.nan_to_num(curve)))
    if (
        times[peak] - times[0] < MAX_TIME_TO_PEAK_S
        and curve[:3].max() > 2 * curve[0] + curve[peak] / 50
    ):
        frames, tissue = average_earliest_tissue(
            times, signal.at(sample_voxels(*signal.stored.shape))
        )
        if (onset := frames[np.argmax(tissue > tissue.max() / 5)]) > times[
            peak
        ] + DEFAULT_DELAY_RANGE_S[1]:
            raise InputError(
                "The AIF starts with its bolus, but the tissue does not enhance until "
                f"{onset:.0f} s.",
                "Give --align-aif to shift the AIF to that time.",
                code="aif_not_aligned",
            )
    return ArterialCurve(curve, ORIGIN, is_external=True)
