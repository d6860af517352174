"""Tables that give the start of each frame, and its end or its duration."""

import re

from ...support.findings import Warn
from .arrays import ArrayTable
from .columns import find_named_time_columns, read_time_column
from .table import Table
from .text import Row

BEFORE = r"(?i)((frame|time|times|t|acq\w*?)[\W_]*)*"
AFTER = r"([\W_]*(frame|time|m?s|secs?|seconds|mins?|minutes))*\W*"
START_NAME = re.compile(f"{BEFORE}(start|begin|onset){AFTER}")
END_NAME = re.compile(f"{BEFORE}(end|stop|finish|(?P<length>duration|length)){AFTER}")


def find_frame_limits(table: Table) -> list[int]:
    """Return the columns of the frames' start and of their end or duration, if it has both."""
    columns = [
        index
        for pattern in (START_NAME, END_NAME)
        for index, name in enumerate(table.names)
        if pattern.fullmatch(name) and table.is_numeric(index)
    ]
    has_both = len(columns) > 1 and START_NAME.fullmatch(table.names[columns[0]])
    return columns if has_both and END_NAME.fullmatch(table.names[columns[1]]) else []


def with_middle_times(table: Table, warn: Warn) -> Table:
    """Replace the limits of the frames by one column with the middle of each frame."""
    limits = find_frame_limits(table)
    if not limits:
        return table
    kept = [index for index in range(len(table.names)) if index not in limits]
    names = [table.names[index] for index in kept]
    rows = [Row(row.line, [row.cells[index] for index in kept]) for row in table.rows]
    numbers = table.arrays if isinstance(table, ArrayTable) else {}
    arrays = {kept.index(index): values for index, values in numbers.items() if index in kept}
    if not set(find_named_time_columns(table)) - set(limits):
        (start, has_unit), (end, _) = (read_time_column(table, k, warn) for k in limits[:2])
        found = END_NAME.fullmatch(table.names[limits[1]])
        arrays[len(names)] = start + end / 2 if found and found["length"] else (start + end) / 2
        names.append("middle time (s)" if has_unit else "middle time")
        rows = [Row(row.line, [*row.cells, ""]) for row in rows]
    return ArrayTable(table.path, names, rows, table.delimiter, arrays)
