"""Long scans, in which the first minutes determine flow and delay, and later frames only the tail
of f.

A thousand late frames, whose errors are correlated, would otherwise outweigh the first pass.
"""

import numpy as np

from ...numerics.arrays import group_rows, squared_norms
from .forward import ForwardModel
from .prior import SLOW_TERM_COUNT

EARLY_WINDOW_S = 210.0  # The frames up to this long after the AIF's peak determine the flow.
MIN_LONG_SCAN_S = 400.0  # A scan that ends sooner after the peak is fitted as a whole.
MIN_EARLY_FRAMES = 20  # Counted from t = 0.
TAIL_SD = 0.3  # The prior SD of each change to the tail, as a fraction of the flow.
MIN_TAIL_EVIDENCE = 30.0  # With this many noise variances, a tail counts even if no flow was seen.


def count_early_frames(times: np.ndarray, aif: np.ndarray) -> int:
    """Return the number of frames that determine the flow.

    That is all of them unless the scan is long.
    """
    peak = times[np.argmax(aif)]
    if times[-1] < peak + MIN_LONG_SCAN_S:
        return times.size
    count = max(np.sum(times <= peak + EARLY_WINDOW_S), np.sum(times < 0) + MIN_EARLY_FRAMES)
    return min(int(count), times.size)


class TailFit:
    """A ridge regression of the whole curve on changes to f that are 0 at t = 0."""

    def __init__(self, forward: ForwardModel, slow: int) -> None:
        self.forward = forward
        self.slow = slow
        unit = np.eye(forward.table.shape[2])
        self._changes = unit[:slow] - unit[slow]  # a slow term for the first one at the scale
        usual = np.clip([3.0], forward.delays[0], forward.delays[-1])  # the tail barely feels it
        self._designs = [
            np.linalg.svd(self._changes @ forward.design(scale, usual)[0], full_matrices=False)
            for scale in range(len(forward.table))
        ]

    def extend(
        self,
        coordinates: np.ndarray,
        scale: np.ndarray,
        delay: np.ndarray,
        early: np.ndarray,
        noise: np.ndarray,
    ) -> np.ndarray:
        """Extend the weights of the curves' first minutes to weights (curve, term) of the whole
        curves.
        """
        weights = np.insert(early, [SLOW_TERM_COUNT] * (self.slow - SLOW_TERM_COUNT), 0, axis=1)
        residual = coordinates - self.forward.curves(scale, delay, weights)
        flow = early.sum(axis=1)
        for index, rows in group_rows(scale):
            u, s, vh = self._designs[index]
            projected = residual[rows] @ vh.T
            evident = (
                np.maximum(squared_norms(projected) - MIN_TAIL_EVIDENCE * noise[rows], 0)
                / s[0] ** 2
            )
            variance = ((TAIL_SD * flow[rows]) ** 2 + evident)[:, None]
            shrunk = projected * s * variance / (s**2 * variance + noise[rows, None])
            weights[rows] += shrunk @ u.T @ self._changes
        return weights
