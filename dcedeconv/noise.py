"""A noise estimate that needs no model of the curve."""

import numpy as np

NORMAL_MAD = 0.6745  # the median of |x| for a standard normal x


def roughness(curves: np.ndarray) -> np.ndarray:
    """The noise SD along the last axis, from the median second difference, which a bolus spares."""
    return np.median(np.abs(np.diff(curves, 2)), axis=-1) / (NORMAL_MAD * np.sqrt(6))
