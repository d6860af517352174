"""The profile of the excited slab, as a T1 map from flip-angle images shows it.

The flip angle is lower in the outer slices, and such a T1 falls with its square.
"""

import numpy as np

MIN_SHARED_VOXELS = 100


def measure_slab_profile(t1: np.ndarray) -> np.ndarray:
    """Return each slice's T1 relative to the centre. `t1` (slice, voxel) is 0 outside the tissue.

    Neighbouring slices are compared voxel by voxel, so that a gradual change of the anatomy does
    not count.
    """
    log_steps = np.zeros(len(t1))
    for index in range(1, len(t1)):
        shared = (t1[index] > 0) & (t1[index - 1] > 0)
        if shared.sum() >= MIN_SHARED_VOXELS:
            log_steps[index] = np.median(np.log(t1[index, shared] / t1[index - 1, shared]))
    profile = np.cumsum(log_steps)
    quarter = len(t1) // 4
    return np.exp(profile - np.median(profile[quarter : len(t1) - quarter]))
