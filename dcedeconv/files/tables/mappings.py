"""Tables that a Python caller gives as a mapping of columns, such as a dict or a DataFrame."""

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.arguments import as_seconds
from .table import Table
from .text import Row

NAME_IN_MESSAGES = Path("The table")


def tabulate_columns(columns: Any) -> Table:
    """Return the columns as the cells of a table, so that they pass the same checks as a file."""
    names = []
    cells: list[list[str]] = []
    for name, column in columns.items():
        is_time = np.asarray(column).dtype.kind in "mM"
        values = np.ma.asarray(as_seconds(column) if is_time else column)
        if values.ndim != 1 or (cells and len(values) != len(cells[0])):
            raise InputError(
                f"The column {name!r} has the shape {values.shape}.",
                "Give each column one value for each frame.",
                code="argument_shape",
            )
        names.append(str(name))
        cells.append(["" if value is None else str(value) for value in values.tolist()])
    if not names or not cells[0]:
        raise InputError(
            "The table is empty.", "Give a column for the AIF and for each curve.", code="no_curves"
        )
    rows = [Row(line=k, cells=list(row)) for k, row in enumerate(zip(*cells, strict=True), 1)]
    return Table(NAME_IN_MESSAGES, names, rows, ",")
