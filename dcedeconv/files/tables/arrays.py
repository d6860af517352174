"""Tables that a Python caller gives as a mapping of columns, such as a dict or a DataFrame."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...settings.parsers import InMemory
from ...support.arguments import as_seconds
from .table import Table
from .text import Row


@dataclass(frozen=True, eq=False)
class ArrayTable(Table, InMemory):
    """A table whose columns of numbers stay numbers. Only its other columns have cells of text."""

    arrays: dict[int, np.ndarray]  # By the index of the column. A missing number is NaN.
    durations: frozenset[int] = frozenset()  # The columns that were durations or dates.

    def is_in_seconds(self, column: int) -> bool:
        """Tell whether a column was converted to seconds."""
        return column in self.durations

    def is_numeric(self, column: int) -> bool:
        """Tell whether a column holds any number."""
        if column not in self.arrays:
            return super().is_numeric(column)
        return not np.isnan(self.arrays[column]).all()

    def first_cell(self, column: int) -> str:
        """Return the first value of a column as text."""
        if column not in self.arrays:
            return super().first_cell(column)
        return f"{self.arrays[column][0]:.15g}"

    def rough_column(self, column: int) -> np.ndarray:
        """Return a column's numbers, without testing its cells."""
        return self.arrays[column] if column in self.arrays else super().rough_column(column)

    def column(self, column: int, *, complete: bool = False) -> np.ndarray:
        """Return a column's numbers. Missing ones are NaN, unless the column must be `complete`."""
        if column not in self.arrays:
            return super().column(column, complete=complete)
        values = self.arrays[column]
        if complete and not np.isfinite(values).all():
            raise InputError(
                f"Value {np.argmin(np.isfinite(values))} (counting from 0) of the column "
                f"{self.names[column]} is not a number.",
                "Correct it, or remove the row if it is not a frame.",
                code="not_a_number",
                path=self.path,
            )
        return values.copy()

    def content(self) -> Iterator[bytes]:
        """Yield the numbers of each column."""
        return (values.tobytes() for values in self.arrays.values())


def tabulate_columns(columns: Any, name: str = "The table") -> ArrayTable:
    """Return a mapping of columns as a table, which messages call by this name."""
    names = []
    arrays = {}
    durations: set[int] = set()
    cells: list[list[str]] = []
    for index, (title, column) in enumerate(columns.items()):
        given = np.asarray(column)
        is_time = given.dtype.kind in "mM" or isinstance(
            next(given.flat, None), timedelta | datetime
        )
        durations |= {index} if is_time else set()
        values = np.ma.asarray(as_seconds(column) if is_time else column)
        if values.ndim != 1 or (cells and len(values) != len(cells[0])):
            raise InputError(
                f"The column {title!r} has the shape {values.shape}.",
                "Give each column one value for each frame.",
                code="argument_shape",
            )
        names.append(str(title))
        if values.dtype.kind in "iuf":
            arrays[index] = np.ma.filled(values.astype(float), np.nan)
            cells.append([""] * len(values))
        else:
            cells.append(["" if value is None else str(value) for value in values.tolist()])
    if not names or not cells[0]:
        raise InputError(
            "The table is empty.", "Give a column for the AIF and for each curve.", code="no_curves"
        )
    rows = [Row(line=k, cells=list(row)) for k, row in enumerate(zip(*cells, strict=True), 1)]
    return ArrayTable(Path(name), names, rows, ",", arrays, frozenset(durations))
