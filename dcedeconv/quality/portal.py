"""The test of a portal vein's curve. A poor one ruins the liver's fit, and is better left out."""

import numpy as np

from ..numerics.arrays import estimate_noise

MAX_NOISE_FRACTION = 0.08  # The noise SD, as a fraction of the portal curve's first peak.
MIXED_AFTER_S = 60.0  # From then on, the artery and the vein carry nearly the same concentration.
PORTAL_LAG_S = 18.0  # Blood needs about this long to pass through the gut.
MAX_LEVEL_RATIO = 1.35  # Their late levels may differ by this factor.
MIN_SHAPE_DIFFERENCE = (
    0.1  # Relative to its norm, a vein's first pass differs more from an artery's.
)


def find_portal_fault(times: np.ndarray, aif: np.ndarray, portal: np.ndarray) -> str | None:
    """Return in words why a portal curve cannot be used, or None if it can.

    The `times` count from the arrival of the bolus, and both curves are in one unit.
    """
    if not np.isfinite(portal).all() or not portal.any():
        return "its signal cannot be converted to concentration"
    is_early = (times > 0) & (times <= MIXED_AFTER_S)
    is_early[np.argmax(times > 0)] = True
    peak = np.quantile(portal[is_early], 0.9)
    if peak <= 0:
        return "it does not enhance"
    if (noise := estimate_noise(portal) / peak) > MAX_NOISE_FRACTION:
        return f"its noise is {noise:.0%} of its peak"
    difference = np.linalg.norm((portal - aif)[is_early]) / np.linalg.norm(aif[is_early])
    if difference < MIN_SHAPE_DIFFERENCE:
        return "it has the same first pass as the artery"
    is_late = times > MIXED_AFTER_S
    arterial = np.interp(times[is_late] - PORTAL_LAG_S, times, aif)
    ratio = portal[is_late].mean() / arterial.mean() if is_late.any() else 1
    if not 1 / MAX_LEVEL_RATIO < ratio < MAX_LEVEL_RATIO:
        return f"its late level is {ratio:.2f} times that of the artery, and they should be equal"
    return None
