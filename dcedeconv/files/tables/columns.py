"""Finding the columns of a table that hold the times, the AIF and the curves."""

import re

import numpy as np

from ...errors import InputError
from ...support.findings import Warn
from .. import clock
from .table import Table

# The seconds in each unit of time, by its spellings in several languages.
TIME_UNITS = {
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
MIN_SCAN_DURATION_S = 15.0  # Times that span less, and are too close for seconds, are minutes.


def seconds_per_unit(name: str) -> float | None:
    """Return the seconds in the unit that a header names, as in 'Time (ms)', 'time_min' or
    'TimeMs'.
    """
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())
    for word in reversed(words):
        for spelling, seconds in TIME_UNITS.items():
            if re.fullmatch(f"(time)?({spelling})", word) and word != "times":
                return seconds
    return None


def is_counter(table: Table, column: int) -> bool:
    """Tell whether a column only numbers the rows, or holds a count that never changes."""
    name = table.names[column]
    named = bool(COUNTER_NAME.fullmatch(name))
    if not table.is_numeric(column):
        return named
    if not named and (TIME_NAME.search(name) or seconds_per_unit(name)):
        return False
    values = table.rough_column(column)
    values = values[np.abs(values) < 1e15]
    steps = np.diff(values)
    if not steps.size or (named and not steps.any()):
        return named
    if (values % 1).any() or (steps <= 0).any() or ":" in table.first_cell(column):
        return False
    if named:
        return bool(np.mean(steps == np.median(steps)) > 0.7)
    return bool(np.mean(steps == 1) > 0.9 and (name or len(table.names) > 1))


def numeric_columns(table: Table) -> list[int]:
    """Return the indices of the columns that hold any number."""
    return [i for i in range(len(table.names)) if table.is_numeric(i)]


def find_named_time_columns(table: Table) -> list[int]:
    """Return the columns whose header says that they hold times."""
    called_time = [i for i, name in enumerate(table.names) if TIME_NAME.search(name)]
    called_time = [i for i in called_time if not is_counter(table, i)]
    return (
        [i for i in called_time if table.is_numeric(i)]
        or [
            i
            for i in numeric_columns(table)
            if seconds_per_unit(table.names[i]) and is_increasing(table, i)
        ]
        or called_time
    )


def is_increasing(table: Table, column: int) -> bool:
    """Tell whether a column's values increase from each row to the next."""
    return table.is_numeric(column) and bool((np.diff(read_as_clock(table, column)[0]) > 0).all())


def read_as_clock(table: Table, column: int, complete: bool = False) -> tuple[np.ndarray, bool]:
    """Return a column's numbers, in seconds if they are readings of a clock, and
    whether they are.
    """
    values = table.column(column, complete=complete)
    name = table.names[column]
    if ":" in table.first_cell(column):
        in_minutes = re.search(r"(?i)hh?:mm(?!:)", name)
        return clock.unwrap_clock(values * (60 if in_minutes else 1)), True
    seconds = clock.parse_clock_digits(values) if np.isfinite(values).all() else None
    if seconds is None or values.size < 3 or seconds_per_unit(name) not in (None, 1):
        return values, False
    # Read as plain numbers, a clock's digits leap by 40 at each minute.
    seconds = clock.unwrap_clock(seconds)
    steps = np.diff(values)
    leaps = np.abs(np.diff(seconds) - steps) > 1
    evener = np.ptp(np.diff(seconds)) < np.ptp(steps) - 1 and leaps.mean() < 0.55
    padded = re.fullmatch(r"\d{6}([.,]\d*)?", table.first_cell(column))
    if (evener and (padded or values[0] >= 10_000)) or (padded and CLOCK_NAME.search(name)):
        return seconds, True
    return values, False


def default_time_column(table: Table, curves: list[int]) -> int | None:
    """Return the column of times: the first, unless it cannot hold times or another is named for
    them.
    """
    named = [i for i in find_named_time_columns(table) if i not in curves]
    first = numeric_columns(table)[0]
    if first in named or not named:
        usable = first in named or (is_increasing(table, first) and first not in curves)
        return first if usable and not is_counter(table, first) else None
    return named[0] if len(named) == 1 else None


def read_time_column(table: Table, column: int, warn: Warn) -> tuple[np.ndarray, bool]:
    """Return a column's times in seconds, and whether their unit is known."""
    name = table.names[column]
    unit = 1.0 if table.is_in_seconds(column) else seconds_per_unit(name)
    if unit is None and re.search(
        r"(?i)[(\[]\s*(us|\u00b5s|\u03bcs|ns|m|d|days?|frames?)\s*[)\]]", name
    ):
        raise InputError(
            f"The unit of the column {name!r} is not known.",
            "Use s, ms or min.",
            code="time_unit_unknown",
            path=table.path,
        )
    times, is_clock = read_as_clock(table, column, complete=True)
    if is_clock or unit:
        return times * (1 if is_clock else unit), True
    if (
        times.size > 6
        and 0.008 <= np.median(np.diff(times)) < 0.1
        and np.ptp(times) < MIN_SCAN_DURATION_S
    ):
        warn(
            "frame_times",
            f"The times in {table.path.name} have no unit, and span only {np.ptp(times):.3g}, so "
            "they were read as minutes. State the unit in the header, as in 'time (min)'.",
        )
        return 60 * times, True
    return times, False
