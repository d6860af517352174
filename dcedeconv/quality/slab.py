"""The check for outer slices that lie on the slope of the slab's excitation profile.

The flip angle is lower there, and a T1 from flip-angle images falls with its square.
"""

import numpy as np

MIN_T1_RATIO = 0.8  # A slice whose T1 is below this fraction of the centre's is affected.
MIN_SLICES = 5
MIN_SHARED_VOXELS = 100


def find_slab_edges(t1: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the affected slices of a T1 map (slice, voxel), which is 0 outside the tissue.

    Also returns each slice's T1 relative to the centre. Neighbouring slices are compared voxel by
    voxel, so that a gradual change of the anatomy does not count.
    """
    log_steps = np.zeros(len(t1))
    for index in range(1, len(t1)):
        shared = (t1[index] > 0) & (t1[index - 1] > 0)
        if shared.sum() >= MIN_SHARED_VOXELS:
            log_steps[index] = np.median(np.log(t1[index, shared] / t1[index - 1, shared]))
    profile = np.cumsum(log_steps)
    quarter = len(t1) // 4
    ratios = np.exp(profile - np.median(profile[quarter : len(t1) - quarter]))
    is_low = (ratios < MIN_T1_RATIO) & (len(t1) >= MIN_SLICES)
    from_edges = np.logical_and.accumulate(is_low) | np.logical_and.accumulate(is_low[::-1])[::-1]
    return from_edges, ratios
