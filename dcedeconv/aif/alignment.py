"""Aligning an AIF from outside the scan with the tissue that enhances first."""

import numpy as np

from ..deconvolution.convolution import Convolution, Curve
from ..enhancement.dropouts import find_outliers
from ..enhancement.screening import screen_curves
from ..errors import InputError
from ..numerics.arrays import estimate_noise, interpolate_at

# A sum of tissue curves with these transit times can mimic any tissue.
TRANSIT_TIMES_S = 4.0, 12.0, 40.0, 150.0, 1000.0
COMPARED_DURATION_S = 120.0  # The curves are compared for this long after the arrival.
EARLIEST_FRACTION = 0.25  # This fraction of the enhancing curves counts: those that rise first.
MIN_TISSUE_SNR = 5.0  # Their mean must rise by this many noise SDs.
MIN_RELATIVE_MISFIT = 0.02  # Another person's AIF never fits better than this fraction of the peak.
SHIFT_STEP_S = 0.25


def estimate_aif_shift(aif: Curve, times: np.ndarray, sample: np.ndarray) -> float:
    """Return the time in the scan, in seconds, at which the AIF's own time 0 lies.

    `sample` is the signal (frame, curve) of some voxels.
    """
    from scipy.optimize import nnls

    times, tissue = average_earliest_tissue(times, sample)
    half_rise_time = times[np.argmax(tissue > tissue.max() / 2)]
    compared_frames = max(np.sum(times <= half_rise_time + COMPARED_DURATION_S), 7)
    times = times[:compared_frames]
    tissue = tissue[:compared_frames]
    grid = np.arange(0, np.ptp(times) + 1, SHIFT_STEP_S)
    convolution = Convolution(grid, aif, step=SHIFT_STEP_S)
    curves = convolution.of(np.exp(-convolution.nodes / np.array(TRANSIT_TIMES_S)[:, None]))

    def misfit(shift: float) -> float:
        design = interpolate_at(curves, np.maximum(times - shift, 0) / SHIFT_STEP_S)
        design -= design.mean(axis=1, keepdims=True)
        return nnls(design.T / (np.abs(design).max() or 1), tissue - tissue.mean())[1]

    # Between coarse frames many shifts fit alike, so they are averaged.
    shifts = np.arange(
        max(times[0], half_rise_time - 2 * COMPARED_DURATION_S),
        half_rise_time + SHIFT_STEP_S,
        SHIFT_STEP_S,
    )
    misfits = np.array([misfit(shift) ** 2 for shift in shifts])
    variance = max(misfits.min() / times.size, (MIN_RELATIVE_MISFIT * tissue.max()) ** 2)
    return float(np.average(shifts, weights=np.exp((misfits.min() - misfits) / (2 * variance))))


def average_earliest_tissue(times: np.ndarray, sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the times of the valid frames, and the mean rise of the curves that enhance early."""
    curves = sample.T[screen_curves(sample.T) == 0]
    if len(curves):
        is_valid = ~find_outliers(curves.mean(axis=0))
        times = times[is_valid]
        curves = curves[:, is_valid]
        rise = curves - np.median(curves[:, :3], axis=1, keepdims=True)
        heights = np.quantile(rise, 0.8, axis=1)
        rise = rise[heights >= np.quantile(heights, 0.99, method="lower") / 2]
        mean = rise.mean(axis=0) if len(rise) else np.zeros(times.size)
        if mean.max() > MIN_TISSUE_SNR * estimate_noise(mean):
            # They are chosen by a frame after the onset, or noise would choose an early one.
            earliness = rise[:, np.argmax(mean > 0.7 * mean.max())]
            earliness = earliness / np.maximum(np.quantile(rise, 0.8, axis=1), 1e-9 * mean.max())
            return times, rise[earliness >= np.quantile(earliness, 1 - EARLIEST_FRACTION)].mean(
                axis=0
            )
    raise InputError(
        "No tissue enhances, so the AIF cannot be aligned with the scan.",
        "Check that the scan includes the injection.",
        code="no_enhancement",
    )
