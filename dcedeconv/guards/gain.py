"""Does the whole signal jump by one factor, and stay? Tissue that does not enhance shows it."""

import numpy as np

from ..support.arrays import NORMAL_MAD
from .groups import changes, quiet_groups

QUIET = 4  # so many groups enhance least
STEP = 0.03  # smallest change of gain that is reported
ALONE = 3.0  # a change of gain is this many times the changes before and after
LASTING = 7  # frames over which a step holds; a shorter one is a dropout


def gain_step(sample: np.ndarray, times: np.ndarray, frames: np.ndarray) -> str | None:
    if len(groups := quiet_groups(sample)) < 2:
        return None
    change = changes(groups[:QUIET])
    common = np.median(change, axis=0)
    size, pace = np.abs(common), np.abs(common) / np.diff(times)
    uniform = np.ptp(change, axis=0) < 0.6 * size
    large = size > max(STEP, 6 * np.median(size) / NORMAL_MAD)
    for k in np.flatnonzero((large & uniform)[2:-3]) + 2:  # the first two may be unsteady
        near = slice(max(k - LASTING, 0), k + LASTING)
        alone = pace[k] > ALONE * max(pace[k - 1], pace[k + 1])
        undone = np.any(uniform[near] & (common[near] / common[k] < -0.6))  # as dropouts are
        held = np.sum(common[k - 1 : k + 3]) / common[k] > 0.5
        if alone and held and not undone:
            factor = (2 + common[k]) / max(2 - common[k], 1e-3)
            return (
                f"The whole signal jumps by a factor of {factor:.3g} at "
                f"frame {frames[k + 1]}, as when the gain or the scaling changes between series. "
                "Flow and volume are then wrong. Rescale the frames, or leave those on one side "
                "out with --drop-frames."
            )
    return None
