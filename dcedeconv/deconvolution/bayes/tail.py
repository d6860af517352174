"""Long scans: the first minutes settle flow and delay, and later frames only the tail of f.

A thousand late frames, whose errors are correlated, would outvote the first pass.
"""

import numpy as np

from ..model import groups, squared_norms
from .forward import Forward
from .prior import SLOW

SETTLING = 210.0  # s after the AIF's peak
LONG = 400.0  # s after it; a shorter scan is fitted as a whole
FEWEST_SETTLING = 20  # frames from t = 0 on
TAIL_SD = 0.3  # of each change to the tail, as a share of the flow
CLEAR = 30.0  # noise variances from which a tail counts even where no flow was seen


def settling_frames(times: np.ndarray, aif: np.ndarray) -> int:
    """How many frames settle the flow: all of them, unless the scan is long."""
    peak = times[np.argmax(aif)]
    if times[-1] < peak + LONG:
        return times.size
    count = max(np.sum(times <= peak + SETTLING), np.sum(times < 0) + FEWEST_SETTLING)
    return min(int(count), times.size)


class Tail:
    """Ridge regression of the whole curve on changes to f that are 0 at t = 0."""

    def __init__(self, forward: Forward, slow: int) -> None:
        self.forward, self.slow = forward, slow
        unit = np.eye(forward.table.shape[2])
        self._changes = unit[:slow] - unit[slow]  # a slow term for the first one at the scale
        usual = np.clip([3.0], forward.delays[0], forward.delays[-1])  # the tail barely feels it
        self._designs = [
            np.linalg.svd(self._changes @ forward.design(scale, usual)[0], full_matrices=False)
            for scale in range(len(forward.table))
        ]

    def extend(
        self,
        z: np.ndarray,
        scale: np.ndarray,
        delay: np.ndarray,
        early: np.ndarray,
        noise: np.ndarray,
    ) -> np.ndarray:
        """Weights (curve, term) for whole curves `z`, from those of their first minutes."""
        weights = np.insert(early, [SLOW] * (self.slow - SLOW), 0, axis=1)
        rest, flow = z - self.forward.curves(scale, delay, weights), early.sum(axis=1)
        for index, rows in groups(scale):
            u, s, vh = self._designs[index]
            seen = rest[rows] @ vh.T
            evident = np.maximum(squared_norms(seen) - CLEAR * noise[rows], 0) / s[0] ** 2
            variance = ((TAIL_SD * flow[rows]) ** 2 + evident)[:, None]
            shrunk = seen * s * variance / (s**2 * variance + noise[rows, None])
            weights[rows] += shrunk @ u.T @ self._changes
        return weights
