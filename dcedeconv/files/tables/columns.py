"""Which columns of a table are the times, the AIF and the curves."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...support.notes import Warn
from .table import Table, read_table

SECONDS_IN = {
    r"ms|msecs?|millisec[a-z]*": 1e-3,
    r"mins?|minutes?|minuten": 60.0,
    r"s|secs?|seconds?|secondes|sek|sekunden": 1.0,
    r"h|hrs?|hours?": 3600.0,
}
TIME_NAME = re.compile(r"(?i)time|^(t|zeit|temps|tiempo|tempo)(?![a-z\d])")
COUNTER_NAME = re.compile(
    r"(?i)(frame|index|idx|image|dynamic|volume|row|no|nr|n|#|unnamed: 0)"
    r"[\W_]*(no|nr|number|index)?\.?"
)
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
    """Whether a column only numbers the rows."""
    name = table.names[column]
    if name:
        return bool(COUNTER_NAME.fullmatch(name))
    if not table.is_numeric(column):
        return False
    values = table.column(column)
    return len(table.names) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def numeric_columns(table: Table) -> list[int]:
    return [i for i in range(len(table.names)) if table.is_numeric(i)]


def named_times(table: Table) -> list[int]:
    called_time = [i for i, name in enumerate(table.names) if TIME_NAME.search(name)]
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
    return table.is_numeric(column) and bool((np.diff(table.column(column)) > 0).all())


def default_time_column(table: Table, curves: list[int]) -> int | None:
    """The first column, unless it cannot hold times or another is named for them."""
    named = [i for i in named_times(table) if i not in curves]
    first = numeric_columns(table)[0]
    if first in named or not named:
        usable = first in named or (rises(table, first) and first not in curves)
        counts = bool(table.names[first]) and is_counter(table, first)
        return first if usable and not counts else None
    return named[0] if len(named) == 1 else None


def times_in(table: Table, column: int) -> tuple[np.ndarray, bool]:
    """Seconds, and whether the header gave the unit."""
    name = table.names[column]
    unit = seconds_per_unit(name)
    if unit is None and re.search(
        r"(?i)[(\[]\s*(us|\u00b5s|\u03bcs|ns|m|d|days?|frames?)\s*[)\]]", name
    ):
        raise InputError(f"{table.path}: the unit of {name!r} is not known. Use s, ms or min.")
    clock = ":" in table.rows[0].cells[column]
    return table.column(column, complete=True) * (1 if clock else unit or 1), clock or bool(unit)


def read_times(path: Path) -> tuple[np.ndarray, bool]:
    table = read_table(path)
    columns = named_times(table) or [i for i in numeric_columns(table) if not is_counter(table, i)]
    if len(columns) != 1:
        raise InputError(
            f"{path}: it is not clear which column holds the times. Name one column, and only "
            f"one, 'time (s)'. Its columns are: {table}."
        )
    return times_in(table, columns[0])


def read_aif(path: Path, name: str | None, times: np.ndarray, warn: Warn) -> np.ndarray:
    """The AIF at the scan's `times`."""
    table = read_table(path)
    columns = numeric_columns(table)
    clock = named_times(table)[:1]
    if not clock and len(columns) > 1 and not (table.names[0] and is_counter(table, 0)):
        clock = columns[:1]
    others = [i for i in columns if i not in clock and not is_counter(table, i)]
    called_aif = [i for i in others if re.search(r"(?i)(?<![a-z])aif(?![a-z])", table.names[i])]
    chosen = [table.find(name, "--aif-column")] if name else called_aif or others
    if len(chosen) != 1:
        raise InputError(f"{path}: name the AIF's column with --aif-column, one of: {table}.")
    aif = table.column(chosen[0])
    if not clock or clock == chosen:
        if aif.size != times.size:
            raise InputError(
                f"{path}: it has {aif.size} values, but the scan has {times.size} frames. Give one "
                "value for every frame, or add a column of times."
            )
        return aif
    own, slack = times_in(table, clock[0])[0], SAME_TIME * np.diff(times).min()
    if own.size == times.size and np.abs(own - times).max() <= slack:
        return aif
    covers = own[0] <= times[0] + slack and own[-1] >= times[-1] - slack
    if own.size == times.size or not covers or (np.diff(own) <= 0).any():
        raise InputError(
            f"{path}: its {own.size} times, from {own[0]:g} to {own[-1]:g} s, do not match the "
            f"scan's {times.size}, from {times[0]:g} to {times[-1]:g} s. Correct the table or its "
            "unit, or give the scan's times with --dt or --times."
        )
    warn(f"The AIF in {path.name} has other times than the scan, and is interpolated to them.")
    return np.interp(times, own, aif)
