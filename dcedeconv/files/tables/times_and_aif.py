"""Reading the tables of --times and of --aif."""

import re

import numpy as np

from ...errors import InputError
from ...runtime.limits import MAX_FRAMES
from ...settings.parsers import Source, path_of
from ...support.findings import Warn, log_finding
from .columns import (
    find_named_time_columns,
    is_counter,
    numeric_columns,
    read_as_clock,
    read_time_column,
)
from .frame_limits import with_middle_times
from .table import read_table

TIME_TOLERANCE = 0.02  # Two records of a frame's time may differ by this fraction of the interval.


def read_times(source: Source, warn: Warn = log_finding) -> tuple[np.ndarray, bool]:
    """Read a table of frame times. Return them in seconds, and whether their unit is known."""
    table = with_middle_times(read_table(source, warn, MAX_FRAMES), warn)
    columns = find_named_time_columns(table) or [
        i for i in numeric_columns(table) if not is_counter(table, i)
    ]
    if len(columns) != 1:
        raise InputError(
            f"It is not clear which column holds the times. The columns are: {table}.",
            "Name exactly one column 'time (s)'. If the table has only frame numbers, give --dt.",
            code="time_column_unclear",
            path=path_of(source),
        )
    return read_time_column(table, columns[0], warn)


def read_aif_table(
    source: Source, name: str | None, times: np.ndarray, warn: Warn
) -> tuple[np.ndarray, np.ndarray]:
    """Return the table's own times, or else the scan's `times`, and the AIF at those times."""
    table = with_middle_times(read_table(source, warn), warn)
    columns = numeric_columns(table)
    timed = find_named_time_columns(table)[:1]
    # Unnamed numbers that count up are times only if they are the scan's.
    counts = is_counter(table, columns[0]) and not np.array_equal(table.column(columns[0]), times)
    if not timed and len(columns) > 1 and not counts:
        timed = columns[:1]
    others = [i for i in columns if i not in timed and not is_counter(table, i)]
    called_aif = [i for i in others if re.search(r"(?i)(?<![a-z])aif(?![a-z])", table.names[i])]
    chosen = [table.find(name, "--aif-column")] if name else called_aif or others
    if len(chosen) != 1:
        raise InputError(
            "It is not clear which column holds the AIF.",
            f"Give --aif-column one of these: {table}.",
            code="aif_column_unclear",
            path=path_of(source),
        )
    aif = table.column(chosen[0])
    if not timed or timed == chosen:
        if aif.size != times.size:
            raise InputError(
                f"The AIF has {aif.size} values, but the scan has {times.size} frames.",
                "Give one value for every frame, or add a column of times.",
                code="aif_length",
                path=path_of(source),
            )
        return times, aif
    own = read_time_column(table, timed[0], warn)[0]
    if own.size == times.size and read_as_clock(table, timed[0])[1]:
        own = own - own[0] + times[0]
    return own, aif


def read_aif(source: Source, name: str | None, times: np.ndarray, warn: Warn) -> np.ndarray:
    """Read the AIF from a table, at the scan's `times`."""
    own, aif = read_aif_table(source, name, times, warn)
    slack = TIME_TOLERANCE * np.diff(times).min()
    if own.size == times.size and np.abs(own - times).max() <= slack:
        return aif
    covers = own[0] <= times[0] + slack and own[-1] >= times[-1] - slack
    if own.size == times.size or not covers or (np.diff(own) <= 0).any():
        raise InputError(
            f"The table has {own.size} times, from {own[0]:g} to {own[-1]:g} s. They do not match "
            f"the scan's {times.size} times, from {times[0]:g} to {times[-1]:g} s.",
            "Correct the table or its unit, or give the scan's times with --dt or --times. If "
            "the AIF was measured on another clock, give --align-aif.",
            code="aif_times_differ",
            path=path_of(source),
        )
    warn(
        "aif_times",
        f"The AIF in {path_of(source).name} has other times than the scan, so it was interpolated "
        "to the scan's frames. Check that both use the same clock.",
    )
    return np.interp(times, own, aif)
