"""Measuring the slow drift of the scanner's gain, which mimics a slow leak.

The drift is the slope of the signal, as a fraction of the signal per second. It shows in a long
baseline, and in any part of the image that the contrast agent does not reach.
"""

from typing import NamedTuple

import numpy as np

MIN_BASELINE_S = 60.0  # A shorter baseline says too little about the minutes that follow.
MIN_DRIFT_FRAMES = 10
MIN_DRIFT_SDS = 5.0  # A smaller slope, in standard errors, may be chance.
MAX_DRIFT_PER_S = 0.02 / 60  # A faster change is motion or contrast agent, and not the scanner.
EARLY_S = 60.0  # Tissue with any vessels enhances within this time after the arrival of the bolus.
MAX_STILL_RISE = 0.003  # Still curves together rise by less than this fraction in that time.
STILL_FRACTION = 0.1  # This fraction of the curves is tested: those that rise least.


class Drift(NamedTuple):
    """A measured drift."""

    per_second: float  # As a fraction of the signal.
    sd: float
    source: str  # These words complete "measured in ...".

    @property
    def is_evident(self) -> bool:
        """Whether the slope is beyond chance, and slow enough to come from the scanner."""
        return MIN_DRIFT_SDS * self.sd < abs(self.per_second) < MAX_DRIFT_PER_S


def fit_slope(times: np.ndarray, curve: np.ndarray, source: str) -> Drift:
    """Fit a straight line. Its error allows for residuals that resemble their neighbours."""
    centred = times - times.mean()
    relative = curve / curve.mean() - 1
    slope = centred @ relative / (centred @ centred)
    residual = relative - slope * centred
    energy = residual @ residual + 1e-30
    correlation = np.clip(residual[1:] @ residual[:-1] / energy, 0, 0.9)
    variance = energy / (times.size - 2) * (1 + correlation) / (1 - correlation)
    return Drift(float(slope), float(np.sqrt(variance / (centred @ centred))), source)


def measure_drift(times: np.ndarray, signal: np.ndarray, baseline: int) -> Drift | None:
    """Return the drift of `signal` (frame, curve), or None if these curves cannot show it."""
    if baseline >= MIN_DRIFT_FRAMES and times[baseline - 1] - times[0] >= MIN_BASELINE_S:
        return fit_slope(times[:baseline], signal[:baseline].mean(axis=1), "the baseline")
    frames = np.arange(times.size)
    early = frames[(frames >= baseline) & (times <= times[baseline - 1] + EARLY_S)]
    if baseline < 2 or early.size < 2 or times[-1] < times[early[-1]] + MIN_BASELINE_S:
        return None

    def rise(curves: np.ndarray, half: int) -> np.ndarray:
        return curves[early[half::2]].mean(axis=0) / curves[half:baseline:2].mean(axis=0) - 1

    # One half of the frames chooses the curves and the other tests them, so that noise cannot pass.
    rises = np.abs(rise(signal, 0))
    still = signal[:, rises <= np.quantile(rises, STILL_FRACTION)].mean(axis=1)
    if abs(rise(still, 1)) > MAX_STILL_RISE:
        return None
    return fit_slope(times, still, "tissue that does not enhance")
