"""Converting the readings of a clock to seconds that keep increasing."""

import numpy as np

SECONDS_PER_HOUR = 3600.0
SECONDS_PER_DAY = 86400.0


def parse_clock_digits(values: np.ndarray) -> np.ndarray | None:
    """Return seconds since midnight, or None if the values cannot be HHMMSS.ffffff."""
    hours, rest = np.divmod(values, 10_000)
    minutes, seconds = np.divmod(rest, 100)
    if values.min() < 0 or hours.max() > 23 or minutes.max() > 59 or seconds.max() >= 60:
        return None
    return np.round(SECONDS_PER_HOUR * hours + 60 * minutes + seconds, 6)


def unwrap_clock(seconds: np.ndarray) -> np.ndarray:
    """Add the hour, the half day or the day wherever the clock started again from 0."""
    steps = np.diff(seconds, prepend=seconds[:1])
    turns = np.zeros_like(steps)
    for period in SECONDS_PER_DAY, SECONDS_PER_DAY / 2, SECONDS_PER_HOUR:
        # A clock of twelve hours goes from 12:59 to 1:00.
        turns[(steps + period > 0) & (steps + period < min(period / 6, SECONDS_PER_HOUR))] = period
    return seconds + np.cumsum(turns)


def undo_rounding(times: np.ndarray) -> np.ndarray:
    """Return evenly spaced times, if the given times are those times rounded to whole seconds."""
    steps = np.diff(times)
    if times.size < 4 or (times % 1).any() or np.ptp(steps) != 1:
        return times
    frames = np.arange(times.size)
    even = np.polyval(np.polyfit(frames, times, 1), frames)
    return np.round(even - even[0] + times[0], 6) if np.ptp(times - even) < 1.3 else times
