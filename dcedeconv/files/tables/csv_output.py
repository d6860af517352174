"""CSV that a spreadsheet opens safely and that reads back to the same numbers."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..paths import printable


def as_cell(value: Any) -> Any:
    """Text is guarded against spreadsheets, which would run it as a formula."""
    if isinstance(value, str):
        formula = re.match(r"(?!-[0-9]+(\.[0-9]+)?\Z)\s*[-=+@]|[\t\r]", value)
        return ("'" if formula else "") + printable(value)
    if isinstance(value, np.floating | float):
        return "" if np.isnan(value) else str(value)
    return "" if value is None else value


def csv_text(names: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    return "".join(map(csv_line, (names, *rows)))


def csv_line(row: Iterable[Any]) -> str:
    """The writer quotes only the line breaks that are in its own terminator."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerow(map(as_cell, row))
    return text.getvalue()[:-2] + "\n"


def records_text(records: Sequence[Mapping[str, Any]], names: Sequence[str] = ()) -> str:
    """CSV with these columns, or else one for each key that any record has."""
    names = names or list(dict.fromkeys(name for record in records for name in record))
    return csv_text(names, ([record.get(name) for name in names] for record in records))
