"""The times of a series' frames."""

from dataclasses import dataclass

import numpy as np

MIN_INTERVAL_S = 0.1  # The interval between frames is plausible within these limits.
MAX_INTERVAL_S = 120.0
INTERVAL_TOLERANCE = 0.01  # Two intervals count as equal if they differ by this fraction.


@dataclass(frozen=True)
class Timing:
    """The time of each frame in seconds, and the source of those times in words."""

    times: np.ndarray
    source: str
    is_measured: bool = False  # Whether each time was recorded, and not derived from an interval.

    @property
    def interval(self) -> float:
        """The median interval between frames, in seconds."""
        return float(np.median(np.diff(self.times)))

    @property
    def even(self) -> bool:
        """Whether all intervals are equal."""
        return bool(np.ptp(np.diff(self.times)) <= INTERVAL_TOLERANCE * self.interval)

    def __str__(self) -> str:
        steps = np.diff(self.times)
        apart = f"{self.interval:.4g}" if self.even else f"{steps.min():.4g} to {steps.max():.4g}"
        return f"{self.times.size} frames, {apart} s apart (from {self.source})"
