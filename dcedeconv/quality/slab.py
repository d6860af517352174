"""The check for outer slices that lie on the slope of the slab's excitation profile.

The flip angle is lower there, and a T1 from flip-angle images falls with its square.
"""

import numpy as np

from ..enhancement.slab import measure_slab_profile

MIN_T1_RATIO = 0.8  # A slice whose T1 is below this fraction of the centre's is affected.
MIN_SLICES = 5


def find_slab_edges(t1: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the affected slices of a T1 map (slice, voxel), which is 0 outside the tissue.

    Also returns each slice's T1 relative to the centre.
    """
    ratios = measure_slab_profile(t1)
    is_low = (ratios < MIN_T1_RATIO) & (len(t1) >= MIN_SLICES)
    from_edges = np.logical_and.accumulate(is_low) | np.logical_and.accumulate(is_low[::-1])[::-1]
    return from_edges, ratios
