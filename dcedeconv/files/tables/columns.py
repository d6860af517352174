"""Which columns of a table are the times, the AIF and the curves."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...support.machine import MOST_FRAMES
from ...support.notes import Warn, logged
from .. import clock
from . import numbers
from .table import Table, read_table

SECONDS_IN = {
    r"ms|msecs?|mill?i[sz]e[ckg][a-z]*|мс|мсек|毫秒|ミリ秒": 1e-3,
    r"mins?|minu[tz][a-zá-ÿ]*|mn|мин[а-я]*|хв|分|分钟|分鐘|분|dk|dakika|perc|λεπτά": 60.0,
    r"s|se[ckg]s?|se[ckg][ou]nd[a-z]*|с|сек[а-я]*|秒|초|sn|saniye": 1.0,
    r"h|hrs?|hours?|std|stunden|heures?|horas?|ч|小时": 3600.0,
}
TIME_NAME = re.compile(
    r"(?i)time|zeit|時間|时间|時刻|시간|время|"
    r"^(t|temps|tiempo|tempo|tijd|czas|tid|zaman|čas|idő|aika|час|χρόνος)(?![^\W_])"
)
COUNTER_NAME = re.compile(
    r"(?i)(frame|index|idx|image|dynamic|volume|row|no|nr|n|#|unnamed: 0|slice|phase|time ?point)"
    r"[\W_]*(no|nr|number|index)?\.?"
)
CLOCK_NAME = re.compile(r"(?i)acq|content|clock|hhmm|uhrzeit|heure|hora")
SHORTEST_SCAN = 15.0  # s; times that end sooner, and are too close for seconds, are minutes
SAME_TIME = 0.02  # share of the shortest interval by which two records of a frame's time may differ


def seconds_per_unit(name: str) -> float | None:
    """From a header such as 'Time (ms)', 'time_min' or 'TimeMs'."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())
    for word in reversed(words):
        for spelling, seconds in SECONDS_IN.items():
            if re.fullmatch(f"(time)?({spelling})", word) and word != "times":
                return seconds
    return None


def is_counter(table: Table, column: int) -> bool:
    """Whether a column only numbers the rows, or holds a count that never changes."""
    name = table.names[column]
    named = bool(COUNTER_NAME.fullmatch(name))
    if not table.is_numeric(column):
        return named
    if not named and (TIME_NAME.search(name) or seconds_per_unit(name)):
        return False
    readings = [numbers.readings(row.cells[column]) for row in table.rows]
    values = np.array([next(iter(each.values()), np.nan) for each in readings])
    values = values[np.abs(values) < 1e15]
    steps = np.diff(values)
    if not steps.size or (named and not steps.any()):
        return named
    if (values % 1).any() or (steps <= 0).any() or ":" in table.rows[0].cells[column]:
        return False
    if named:
        return bool(np.mean(steps == np.median(steps)) > 0.7)
    return bool(np.mean(steps == 1) > 0.9 and (name or len(table.names) > 1))


def numeric_columns(table: Table) -> list[int]:
    return [i for i in range(len(table.names)) if table.is_numeric(i)]


def named_times(table: Table) -> list[int]:
    called_time = [i for i, name in enumerate(table.names) if TIME_NAME.search(name)]
    called_time = [i for i in called_time if not is_counter(table, i)]
    return (
        [i for i in called_time if table.is_numeric(i)]
        or [
            i
            for i in numeric_columns(table)
            if seconds_per_unit(table.names[i]) and rises(table, i)
        ]
        or called_time
    )


def rises(table: Table, column: int) -> bool:
    return table.is_numeric(column) and bool((np.diff(as_clock(table, column)[0]) > 0).all())


def as_clock(table: Table, column: int, complete: bool = False) -> tuple[np.ndarray, bool]:
    """A column's numbers, in seconds if they are the readings of a clock, and whether they are."""
    values, name = table.column(column, complete=complete), table.names[column]
    if ":" in table.rows[0].cells[column]:
        in_minutes = re.search(r"(?i)hh?:mm(?!:)", name)
        return clock.unwrapped(values * (60 if in_minutes else 1)), True
    seconds = clock.from_digits(values) if np.isfinite(values).all() else None
    if seconds is None or values.size < 3 or seconds_per_unit(name) not in (None, 1):
        return values, False
    # Read as plain numbers, a clock's digits leap by 40 at each minute.
    seconds, steps = clock.unwrapped(seconds), np.diff(values)
    leaps = np.abs(np.diff(seconds) - steps) > 1
    evener = np.ptp(np.diff(seconds)) < np.ptp(steps) - 1 and leaps.mean() < 0.55
    padded = re.fullmatch(r"\d{6}([.,]\d*)?", table.rows[0].cells[column])
    if (evener and (padded or values[0] >= 10_000)) or (padded and CLOCK_NAME.search(name)):
        return seconds, True
    return values, False


def default_time_column(table: Table, curves: list[int]) -> int | None:
    """The first column, unless it cannot hold times or another is named for them."""
    named = [i for i in named_times(table) if i not in curves]
    first = numeric_columns(table)[0]
    if first in named or not named:
        usable = first in named or (rises(table, first) and first not in curves)
        return first if usable and not is_counter(table, first) else None
    return named[0] if len(named) == 1 else None


def times_in(table: Table, column: int, warn: Warn) -> tuple[np.ndarray, bool]:
    """Seconds, and whether the header gave the unit."""
    name = table.names[column]
    unit = seconds_per_unit(name)
    if unit is None and re.search(
        r"(?i)[(\[]\s*(us|\u00b5s|\u03bcs|ns|m|d|days?|frames?)\s*[)\]]", name
    ):
        raise InputError(f"{table.path}: the unit of {name!r} is not known. Use s, ms or min.")
    times, is_clock = as_clock(table, column, complete=True)
    if is_clock or unit:
        return times * (1 if is_clock else unit), True
    if (
        times.size > 6
        and 0.008 <= np.median(np.diff(times)) < 0.1
        and np.ptp(times) < SHORTEST_SCAN
    ):
        warn(
            "frame_times",
            f"The times in {table.path.name} have no unit, and span only {np.ptp(times):.3g}, so "
            "they are read as minutes. Put the unit in the header, as in 'time (min)'.",
        )
        return 60 * times, True
    return times, False


def read_times(path: Path, warn: Warn = logged) -> tuple[np.ndarray, bool]:
    table = read_table(path, warn, MOST_FRAMES)
    columns = named_times(table) or [i for i in numeric_columns(table) if not is_counter(table, i)]
    if len(columns) != 1:
        raise InputError(
            f"{path}: it is not clear which column holds the times. Name one column, and only "
            f"one, 'time (s)'. Its columns are: {table}. For frame numbers, give --dt."
        )
    return times_in(table, columns[0], warn)


def aif_table(
    path: Path, name: str | None, times: np.ndarray, warn: Warn
) -> tuple[np.ndarray, np.ndarray]:
    """The table's own times, or else the scan's `times`, and the AIF at them."""
    table = read_table(path, warn)
    columns = numeric_columns(table)
    timed = named_times(table)[:1]
    # Unnamed numbers that count up are times only if they are the scan's.
    counts = is_counter(table, columns[0]) and not np.array_equal(table.column(columns[0]), times)
    if not timed and len(columns) > 1 and not counts:
        timed = columns[:1]
    others = [i for i in columns if i not in timed and not is_counter(table, i)]
    called_aif = [i for i in others if re.search(r"(?i)(?<![a-z])aif(?![a-z])", table.names[i])]
    chosen = [table.find(name, "--aif-column")] if name else called_aif or others
    if len(chosen) != 1:
        raise InputError(f"{path}: name the AIF's column with --aif-column, one of: {table}.")
    aif = table.column(chosen[0])
    if not timed or timed == chosen:
        if aif.size != times.size:
            raise InputError(
                f"{path}: it has {aif.size} values, but the scan has {times.size} frames. Give one "
                "value for every frame, or add a column of times."
            )
        return times, aif
    own = times_in(table, timed[0], warn)[0]
    if own.size == times.size and as_clock(table, timed[0])[1]:
        own = own - own[0] + times[0]
    return own, aif


def read_aif(path: Path, name: str | None, times: np.ndarray, warn: Warn) -> np.ndarray:
    """The AIF at the scan's `times`."""
    (own, aif), slack = aif_table(path, name, times, warn), SAME_TIME * np.diff(times).min()
    if own.size == times.size and np.abs(own - times).max() <= slack:
        return aif
    covers = own[0] <= times[0] + slack and own[-1] >= times[-1] - slack
    if own.size == times.size or not covers or (np.diff(own) <= 0).any():
        raise InputError(
            f"{path}: its {own.size} times, from {own[0]:g} to {own[-1]:g} s, do not match the "
            f"scan's {times.size}, from {times[0]:g} to {times[-1]:g} s. Correct the table or its "
            "unit, or give the scan's times with --dt or --times. If it has a clock of its own, "
            "give --align-aif."
        )
    warn(
        "aif_times",
        f"The AIF in {path.name} has other times than the scan, and is interpolated to them.",
    )
    return np.interp(times, own, aif)
