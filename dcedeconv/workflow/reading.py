"""Reading the data of a scan, checking it, and locating the bolus in it."""

from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from ..aif.bolus import locate_bolus
from ..aif.curves import Bolus
from ..core.signal import Signal
from ..errors import blaming
from ..files.inputs import Inputs
from ..numerics.arrays import sample_voxels
from ..quality.series import check_frame_order
from ..quality.storage import check_axes, find_fill_values, is_really_unsigned
from ..settings import Settings
from ..settings.frames import select_frames
from ..settings.parsers import is_file_or_array
from ..settings.rules import AIF_SOURCES
from ..support.findings import Warn
from .aif_sources import AifSource
from .analysis import aif_options, requested_frames
from .proton_density import check_leading_frames

MAX_ARTERY_SAMPLE = 1000  # At most this many voxels of the artery are examined.


def repair_storage(signal: Signal, name: str, warn: Warn) -> Signal:
    """Turn fill values into NaN, and read unsigned values that were stored in a signed type."""
    stored = signal.stored
    if stored.dtype.kind != "i" or stored.min() > np.iinfo(np.int8).min // 2:
        return signal
    fills = find_fill_values(stored)
    if fills is not None:
        return replace(signal, stored=np.where(fills, np.float32("nan"), stored.astype(np.float32)))
    if not is_really_unsigned(stored):
        return signal
    warn(
        "wrapped",
        f"{name} holds unsigned values in a signed data type, so its brightest voxels had wrapped "
        "around to negative values. They were read as unsigned. Check the AIF in the report.",
    )
    return replace(signal, stored=stored.view(f"u{stored.itemsize}"))


def check_series(
    signal: Signal, source: AifSource, inputs: Inputs, settings: Settings, warn: Warn
) -> None:
    """Check the axes of a scan, and the kind, the order and the gain of its frames."""
    series = inputs.series
    wanted = select_frames(settings, series.frames)
    with blaming(series.path):
        check_axes(signal.stored, series.grid.shape[2])
        some_artery = thin_out(source.voxels)[:100]
        sample = signal.at(np.union1d(sample_voxels(*signal.stored.shape), some_artery))
        check_leading_frames(sample, settings)
        check_frame_order(inputs.timing.times[wanted], wanted, sample[wanted], warn, images=True)


def thin_out(voxels: np.ndarray) -> np.ndarray:
    """Return an evenly spread sample of the artery's voxels."""
    return voxels[:: 1 + voxels.size // MAX_ARTERY_SAMPLE]


def blaming_aif(inputs: Inputs, settings: Settings) -> AbstractContextManager:
    """Name the scan and the AIF's file in any `InputError` that the block raises."""
    source = getattr(settings, next(filter(settings.holds, AIF_SOURCES)))
    scan = inputs.series.path
    return blaming(f"{scan} with {source}" if is_file_or_array(source) else scan)


def measure_bolus(signal: Signal, source: AifSource, inputs: Inputs, settings: Settings) -> Bolus:
    """Get the artery's curve from its source, and choose the frames and the baseline."""
    with blaming_aif(inputs, settings):
        artery = source.measure(signal)
        tissue = np.setdiff1d(sample_voxels(*signal.stored.shape), artery.voxels)
        wanted = requested_frames(settings, inputs.timing.times)
        return locate_bolus(wanted, artery, signal.at(tissue), aif_options(settings))
