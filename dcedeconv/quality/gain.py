"""The check for a sudden, lasting change of the receiver gain.

Tissue that hardly enhances shows it.
"""

import numpy as np

from ..numerics.arrays import NORMAL_MAD
from .groups import average_by_enhancement, average_by_variation, relative_changes

QUIET_GROUP_COUNT = 4  # The check uses this many of the groups that enhance least.
MIN_GAIN_CHANGE = 0.03  # As a fraction of the signal.
MIN_STEP_RATIO = 3.0  # A change of gain is this many times the changes just before and after it.
MIN_STEP_FRAMES = 7  # A change that is undone sooner is a dropout.
MAX_SPREAD_AT_BOLUS = 0.15  # There, the quiet groups must agree on the step within this fraction.


def describe_gain_step(sample: np.ndarray, times: np.ndarray, frames: np.ndarray) -> str | None:
    """Return a warning's text if all of `sample` (frame, curve) jumps by one factor and stays
    there.
    """
    if len(groups := average_by_enhancement(sample)) < 2:
        return None
    change = relative_changes(groups[:QUIET_GROUP_COUNT])
    common = np.median(change, axis=0)
    size = np.abs(common)
    rate = np.abs(common) / np.diff(times)
    is_uniform = np.ptp(change, axis=0) < 0.6 * size
    is_large = size > max(MIN_GAIN_CHANGE, 6 * np.median(size) / NORMAL_MAD)
    # All curves can rise by a similar factor as the bolus arrives, if its rise takes one frame.
    bolus = np.argmax(np.diff(average_by_variation(sample)[-1]))
    near_bolus = np.abs(np.arange(size.size) - bolus) <= 1
    is_exact = np.ptp(change, axis=0) < MAX_SPREAD_AT_BOLUS * size
    is_large &= ~(near_bolus & (common > 0)) | (is_exact & (len(groups) > QUIET_GROUP_COUNT))
    for k in np.flatnonzero((is_large & is_uniform)[2:-3]) + 2:  # the first two may be unsteady
        near = slice(max(k - MIN_STEP_FRAMES, 0), k + MIN_STEP_FRAMES)
        is_isolated = rate[k] > MIN_STEP_RATIO * max(rate[k - 1], rate[k + 1])
        is_undone = np.any(is_uniform[near] & (common[near] / common[k] < -0.6))  # as dropouts are
        is_held = np.sum(common[k - 1 : k + 3]) / common[k] > 0.5
        if is_isolated and is_held and not is_undone:
            factor = (2 + common[k]) / max(2 - common[k], 1e-3)
            return (
                f"The whole signal jumps by a factor of {factor:.3g} at frame {frames[k + 1]}, "
                "which suggests a change of receiver gain or scaling between two series. Flow "
                "and volume are then wrong. Rescale the frames, or use --drop-frames to leave "
                "out those on one side of the jump."
            )
    return None
