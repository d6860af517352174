"""Writing CSV that a spreadsheet opens safely, and that reads back to the same numbers."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..paths import printable

NEGATIVE_NUMBER = re.compile(r"-([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
SIGNIFICANT_DIGITS = 6
FLOATS = float, np.floating


def as_cell(value: Any) -> Any:
    """Format one value for the CSV writer, which leaves None empty."""
    if isinstance(value, FLOATS):
        return None if math.isnan(value) else str(value)
    return as_text_cell(value) if isinstance(value, str) else value


@lru_cache(maxsize=4096)  # A cohort's tables repeat few texts. This halves the time to write them.
def as_text_cell(text: str) -> str:
    """Put an apostrophe before a text that a spreadsheet would run as a formula."""
    is_formula = re.match(r"\s*[-=+@]|[\t\r]", text) and not NEGATIVE_NUMBER.fullmatch(text)
    return ("'" if is_formula else "") + printable(text)


def round_result(value: Any) -> Any:
    """Round a measured value to the digits that a table of results shows."""
    return float(f"{value:.{SIGNIFICANT_DIGITS}g}") if isinstance(value, FLOATS) else value


def format_csv(names: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """Return the CSV text of a header and its rows."""
    return "".join(map(format_csv_line, (names, *rows)))


def format_csv_line(row: Iterable[Any]) -> str:
    """Return one line of CSV.

    The writer is given CR LF, so that it quotes both kinds of line break.
    """
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerow(map(as_cell, row))
    return text.getvalue()[:-2] + "\n"


def format_records(records: Sequence[Mapping[str, Any]], names: Sequence[str] = ()) -> str:
    """Return CSV with these columns, or else with a column for each key that any record has."""
    names = names or list(dict.fromkeys(name for record in records for name in record))
    return format_csv(
        names, ([round_result(record.get(name)) for name in names] for record in records)
    )
