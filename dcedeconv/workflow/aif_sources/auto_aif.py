"""The option --auto-aif: the mean curve of an artery that is found in the scan."""

from dataclasses import replace
from functools import cache

import numpy as np

from ...aif.curves import ArterialCurve
from ...core.signal import Signal
from ...enhancement.dropouts import find_outliers
from ...enhancement.screening import screen_curves
from ...errors import InputError
from ...files.images.nifti import axis_orientation
from ...files.inputs import Inputs
from ...numerics.arrays import sample_voxels
from ...quality.dose import measure_late_concentration, plausible_levels
from ...settings import Settings
from ...settings.frames import select_frames
from ...support.defaults import MIN_ARTERY_VOXELS
from ...support.findings import Warn
from ..calibration import collect_calibration
from ..heart import (
    has_cardiac_sequence,
    has_few_slices,
    is_part_of_ventricle,
    locate_left_ventricle,
    may_be_heart,
)
from . import AifSource
from .aif_mask import average_artery

MIN_CANDIDATE_ENHANCEMENT = 0.25  # As a fraction of the highest enhancement in the scan.
# This limits the number of candidates times the number of frames.
MAX_CANDIDATE_SAMPLES = 2_500_000


def open_source(settings: Settings, times: np.ndarray, inputs: Inputs, warn: Warn) -> AifSource:
    """Return a source that searches the signal for the artery."""

    def measure(signal: Signal) -> ArterialCurve:
        from ...aif.artery import make_no_artery_error

        frames = select_frames(settings, len(signal.stored))
        sample = signal.at(sample_voxels(*signal.stored.shape)[::3], frames).T
        sample = sample[screen_curves(sample) == 0]
        if not sample.size:
            raise make_no_artery_error("the signal is constant or not finite")
        is_valid = ~find_outliers(sample.mean(axis=0))
        frames = frames[is_valid]

        @cache
        def search_heart() -> ArterialCurve | None:
            grid = inputs.series.grid
            voxels = (
                locate_left_ventricle(signal, grid, times, frames) if may_be_heart(inputs) else None
            )
            if voxels is None:
                return None
            found = average_artery(
                signal, voxels, "the automatically found left ventricle", settings
            )
            return replace(found, is_ventricle=True)

        # A sequence for the heart is searched for its ventricles first, and any other last.
        if has_cardiac_sequence(inputs, settings) and (ventricle := search_heart()):
            return ventricle
        try:
            vessel = search_vessels(signal, frames, sample[:, is_valid], settings, inputs)
        except InputError:
            if ventricle := search_heart():
                return ventricle
            raise
        # In a heart, the search for vessels finds only the rim of the ventricle, or a speck.
        ventricle = search_heart() if has_few_slices(inputs) else None
        if ventricle and (
            vessel.used_voxels < MIN_ARTERY_VOXELS
            or is_part_of_ventricle(vessel.voxels, ventricle.voxels, inputs.series.grid)
        ):
            return ventricle
        return vessel

    return AifSource(measure)


def search_vessels(
    signal: Signal, frames: np.ndarray, sample: np.ndarray, settings: Settings, inputs: Inputs
) -> ArterialCurve:
    """Find the arteries by their sharp first pass. `sample` (voxel, frame) covers the scan."""
    from ...aif.artery import find_arteries

    grid = inputs.series.grid
    times = inputs.timing.times[frames]
    voxels = find_candidates(signal, frames)
    curves = signal.at(voxels, frames).T
    voxels, curves = (each[screen_curves(curves) == 0] for each in (voxels, curves))
    lumens = find_arteries(
        times,
        curves,
        np.array(np.unravel_index(voxels, grid.shape, "F")),
        sample,
        grid.spacing,
        int(np.argmax(axis_orientation(grid)[:, 0])),
        lambda rows: has_plausible_level(times, curves[rows].mean(axis=0), settings, inputs),
    )
    first, *others = (
        average_artery(signal, np.sort(voxels[rows]), "an automatically found mask", settings)
        for rows in lumens
    )
    return replace(first, alternatives=tuple(others))


def has_plausible_level(
    times: np.ndarray, curve: np.ndarray, settings: Settings, inputs: Inputs
) -> bool:
    """Tell whether the late concentration of a candidate's signal suits the dose.

    A candidate passes if the sequence is not known, or if the scan is too short for the test.
    """
    calibration = collect_calibration(inputs, settings)
    sequence = calibration.sequence
    baseline = np.median(curve[:3])
    if sequence is None or baseline <= 0:
        return True
    concentration = sequence.concentration(curve / baseline, calibration.t1_blood)
    arrival = times[np.argmax(curve - baseline > (curve.max() - baseline) / 10)]
    level = measure_late_concentration(times - arrival, concentration)
    low, high = plausible_levels(settings.dose)
    return level is None or low <= level <= high


def find_candidates(signal: Signal, frames: np.ndarray) -> np.ndarray:
    """Return the ascending indices of the voxels that enhance most."""
    is_uniformly_scaled = (
        np.ptp(signal.slope) == np.ptp(signal.intercept) == 0 and signal.slope[0] > 0
    )
    read = signal.stored.__getitem__ if is_uniformly_scaled else signal.frame
    top = read(frames[1]).copy()
    for frame in frames[2:]:
        np.maximum(top, read(frame), out=top)
    with np.errstate(all="ignore"):
        rise = top.astype(np.float32) - read(frames[1])
    rise[~(np.abs(rise) < 1e30)] = 0
    count = min(max(MAX_CANDIDATE_SAMPLES // frames.size, 2000), rise.size)
    chosen = np.argpartition(rise, -count)[-count:]
    highest = np.sort(rise[chosen])[-min(5, count)]
    return np.sort(chosen[rise[chosen] >= MIN_CANDIDATE_ENHANCEMENT * highest])
