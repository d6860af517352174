"""Recognising the curves that are only noise, as in air, so that they need no search."""

import numpy as np

from .forward import ForwardModel

MAX_OVERLAP_SDS = 2.5  # Below this, the probability of no enhancement exceeds about 0.9.
TEMPLATE_DELAYS = 4  # The templates span the range of delays in this many steps.


class FlatTest:
    """Compares curves with templates: one compartment at each scale, after a few delays."""

    def __init__(
        self, forward: ForwardModel, scales: int, slow_terms: int, delay_range: tuple[float, float]
    ) -> None:
        delays = np.linspace(*delay_range, TEMPLATE_DELAYS)
        # The first slow term, and the first term at each scale, are plain exponentials.
        templates = [forward.design(scale, delays)[:, slow_terms] for scale in range(0, scales, 2)]
        stacked = np.concatenate([forward.design(0, delays)[:, 0], *templates])
        lengths = np.linalg.norm(stacked, axis=1, keepdims=True) + 1e-300
        self._templates = (stacked / lengths).astype(np.float32)

    def __call__(self, coordinates: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Mark the curves in which no template stands out from noise of this `variance`."""
        largest_overlap = (self._templates @ coordinates.T).max(axis=0)
        return largest_overlap < MAX_OVERLAP_SDS * np.sqrt(np.maximum(variance, 0))
