"""Readings of a clock, as seconds that keep rising."""

import numpy as np

HOUR, DAY = 3600.0, 86400.0


def from_digits(values: np.ndarray) -> np.ndarray | None:
    """Seconds since midnight, if the values can be HHMMSS.ffffff."""
    hours, rest = np.divmod(values, 10_000)
    minutes, seconds = np.divmod(rest, 100)
    if values.min() < 0 or hours.max() > 23 or minutes.max() > 59 or seconds.max() >= 60:
        return None
    return np.round(HOUR * hours + 60 * minutes + seconds, 6)


def unwrapped(seconds: np.ndarray) -> np.ndarray:
    """With the hour, half day or day added at which the clock started again."""
    steps = np.diff(seconds, prepend=seconds[:1])
    turns = np.zeros_like(steps)
    for period in DAY, DAY / 2, HOUR:
        # A clock of twelve hours goes from 12:59 to 1:00.
        turns[(steps + period > 0) & (steps + period < min(period / 6, HOUR))] = period
    return seconds + np.cumsum(turns)


def unrounded(times: np.ndarray) -> np.ndarray:
    """Even times, if these are whole seconds that even times would round to."""
    steps = np.diff(times)
    if times.size < 4 or (times % 1).any() or np.ptp(steps) != 1:
        return times
    frames = np.arange(times.size)
    even = np.polyval(np.polyfit(frames, times, 1), frames)
    return np.round(even - even[0] + times[0], 6) if np.ptp(times - even) < 1.3 else times
