"""When an AIF from outside the scan must start, to explain the tissue that enhances first."""

import numpy as np

from ..deconvolution.convolution import Convolution, Curve
from ..enhancement.dropouts import find_outliers
from ..enhancement.screening import screen
from ..errors import InputError
from ..support.arrays import between, roughness

TRANSITS = 4.0, 12.0, 40.0, 150.0, 1000.0  # s; their curves, added up, can mimic any tissue
WATCHED = 120.0  # s from the arrival, over which the curves are compared
EARLIEST = 0.25  # share of the enhancing curves that count: those that rise first
CLEAR = 5.0  # noise SDs by which their mean must rise
MISMATCH = 0.02  # share of the curve by which no other AIF can explain it
STEP = 0.25  # s


def shift_of(aif: Curve, times: np.ndarray, sample: np.ndarray) -> float:
    """The time in the scan of the AIF's own 0. `sample` is the signal (frame, curve)."""
    from scipy.optimize import nnls

    times, tissue = leading_tissue(times, sample)
    half = times[np.argmax(tissue > tissue.max() / 2)]
    seen = max(np.sum(times <= half + WATCHED), 7)
    times, tissue = times[:seen], tissue[:seen]
    grid = np.arange(0, np.ptp(times) + 1, STEP)
    convolution = Convolution(grid, aif, step=STEP)
    curves = convolution.of(np.exp(-convolution.nodes / np.array(TRANSITS)[:, None]))

    def misfit(shift: float) -> float:
        design = between(curves, np.maximum(times - shift, 0) / STEP)
        design -= design.mean(axis=1, keepdims=True)
        return nnls(design.T / (np.abs(design).max() or 1), tissue - tissue.mean())[1]

    # Between coarse frames many shifts fit alike, so they are averaged.
    shifts = np.arange(max(times[0], half - 2 * WATCHED), half + STEP, STEP)
    misfits = np.array([misfit(shift) ** 2 for shift in shifts])
    variance = max(misfits.min() / times.size, (MISMATCH * tissue.max()) ** 2)
    return float(np.average(shifts, weights=np.exp((misfits.min() - misfits) / (2 * variance))))


def leading_tissue(times: np.ndarray, sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sound frames' times, and the mean rise of the curves that enhance well and early."""
    curves = sample.T[screen(sample.T) == 0]
    if len(curves):
        sound = ~find_outliers(curves.mean(axis=0))
        times, curves = times[sound], curves[:, sound]
        rise = curves - np.median(curves[:, :3], axis=1, keepdims=True)
        heights = np.quantile(rise, 0.8, axis=1)
        rise = rise[heights >= np.quantile(heights, 0.99, method="lower") / 2]
        mean = rise.mean(axis=0) if len(rise) else np.zeros(times.size)
        if mean.max() > CLEAR * roughness(mean):
            # They are chosen by a frame after the onset, or noise would choose an early one.
            lead = rise[:, np.argmax(mean > 0.7 * mean.max())]
            lead = lead / np.maximum(np.quantile(rise, 0.8, axis=1), 1e-9 * mean.max())
            return times, rise[lead >= np.quantile(lead, 1 - EARLIEST)].mean(axis=0)
    raise InputError("no tissue enhances, so the AIF cannot be aligned to it. Check the scan.")
