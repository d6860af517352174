"""Tables of numbers: finding the data and its header in the rows."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...settings.parsers import Source, path_of
from ...support.findings import Warn, log_finding
from . import numbers
from .layout import drop_statistics_rows, transpose_if_needed
from .numbers import is_missing, is_number
from .text import Row, check_table_size, read_rows, read_text

MAX_ROWS = 200_000
UNIT_CELL = re.compile(r"(?i)[(\[].*[)\]]|m?s|m?secs?|(milli)?seconds|mins?|minutes")


@dataclass(frozen=True, eq=False)
class Table:
    """The cells of a table, with one row for each frame.

    `names` are empty if the file has no header.
    """

    path: Path
    names: list[str]
    rows: list[Row]
    delimiter: str

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that some cell of the table proves."""
        cells = islice((cell for row in self.rows for cell in row.cells), 100_000)
        return numbers.proven_marks(map(numbers.read_number, cells))

    def is_numeric(self, column: int) -> bool:
        """Tell whether a column holds any number."""
        return any(is_number(row.cells[column]) for row in self.rows)

    def is_in_seconds(self, column: int) -> bool:
        """Tell whether a column is known to hold seconds, whatever unit its name has."""
        return False

    def first_cell(self, column: int) -> str:
        """Return the first value of a column as text."""
        return self.rows[0].cells[column]

    def rough_column(self, column: int) -> np.ndarray:
        """Return a column's numbers, without testing its cells. Each gets its first reading."""
        readings = [numbers.read_number(row.cells[column]) for row in self.rows]
        return np.array([next(iter(each.values()), np.nan) for each in readings])

    def column(self, column: int, *, complete: bool = False) -> np.ndarray:
        """Return a column's numbers. Missing ones are NaN, unless the column must be `complete`."""
        cells = [numbers.read_number(row.cells[column]) for row in self.rows]
        mark = self._decimal_mark(column, cells)
        values = [numbers.choose_reading(cell, mark) for cell in cells]
        for row, cell, value in zip(self.rows, cells, values, strict=True):
            text = row.cells[column]
            if value is None:
                fault = "may have a decimal mark or a thousands separator"
                remedy = "Remove the thousands separators."
                code = "number_ambiguous"
            elif np.isnan(value) and (complete or not (cell or is_missing(text))):
                fault = "is not a number"
                remedy = "Correct it, or remove the row if it is not a frame."
                code = "not_a_number"
            else:
                continue
            where = f"line {row.line}, column {self.names[column] or column + 1}"
            raise InputError(
                f"The cell {text[:40]!r} in {where} {fault}.", remedy, code=code, path=self.path
            )
        return np.array(values, float)

    def _decimal_mark(self, column: int, cells: list[dict[str, float]]) -> str | None:
        """Return a column's decimal mark, as the column, the whole table or the
        delimiter shows it.
        """
        if marks := numbers.proven_marks(cells):
            return marks.pop() if len(marks) == 1 else None
        texts = (row.cells[column] for row in self.rows)
        if self.delimiter != ";" and "," not in self._marks and not any("," in t for t in texts):
            return "."
        if len(self._marks) == 1:
            return next(iter(self._marks))
        return None

    def find(self, name: str, option: str) -> int:
        """Return the index of the column with this name, in any letter case if that is not
        ambiguous.
        """
        wanted = str(name).strip()
        found = [i for i, each in enumerate(self.names) if each == wanted] or [
            i for i, each in enumerate(self.names) if normalise_name(each) == normalise_name(wanted)
        ]
        if len(found) == 1:
            return found[0]
        fault = "Several columns are" if found else "No column is"
        raise InputError(
            f"{fault} named {name!r}.",
            f"Give {option} one of these: {self}.",
            code="column_not_found",
            path=self.path,
        )

    def __str__(self) -> str:
        return ", ".join(filter(None, self.names[:30])) or "(it has no header: add one)"


def normalise_name(name: str) -> str:
    """Return a name without differences of letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", " ", name.casefold())


def numeric_fraction(rows: list[Row]) -> float:
    """Return the usual fraction of numbers among the cells of the last rows.

    This scores a delimiter.
    """
    shares = [
        np.mean([is_number(cell) for cell in row.cells[:50] if not is_missing(cell)] or [False])
        for row in rows[-30:]
    ]
    return float(np.quantile(shares, 0.6, method="higher")) if shares else 0.0


def read_table(source: Source, warn: Warn = log_finding, max_rows: int = MAX_ROWS) -> Table:
    """Read a table of numbers with at most `max_rows` rows, unless it is already in memory."""
    if isinstance(source, Table):
        return source
    path = path_of(source)
    rows, delimiter = read_cells(path, warn, max_rows)
    numeric = [row for row in rows if any(map(is_number, row.cells))]
    if not numeric:
        raise InputError(
            "The file holds no numbers.",
            "Give a table with one row for each frame.",
            code="no_numbers",
            path=path,
        )
    rows = transpose_if_needed(numeric, rows[: rows.index(numeric[0])]) or rows
    return build_table(path, drop_statistics_rows(path, rows, warn), delimiter)


def drop_comment_rows(rows: list[Row]) -> list[Row]:
    """Drop the lines that start with #, except for one that names the columns, as
    numpy writes it.
    """
    plain = [row for row in rows if not re.match(r"#(?![A-Z/0]{3})", row.cells[0])]  # not #N/A
    if not plain or plain[0] is rows[0] or not is_number(plain[0].cells[0]):
        return plain
    last = rows[rows.index(plain[0]) - 1]
    cells = (
        last.cells[1:]
        if last.cells[0] == "#" and len(last.cells) > len(plain[0].cells)
        else last.cells
    )
    return [Row(last.line, cells), *plain] if len(cells) == len(plain[0].cells) else plain


def read_cells(path: Path, warn: Warn, max_rows: int) -> tuple[list[Row], str]:
    """Return the rows and their delimiter.

    For lines such as 4,5 the header or the digits must decide.
    """
    text = read_text(path, warn)
    check_table_size(path, text, max_rows)
    rows, delimiter = read_rows(path, text, numeric_fraction)
    rows = drop_comment_rows(rows)
    data = [row for row in rows if is_number(row.cells[0])]
    pairs = [row.cells[0].partition(",") for row in data if len(row.cells) == 1]
    if delimiter == "," or not data or sum(bool(comma) for _, comma, _ in pairs) < len(data):
        return rows, delimiter
    by_comma = drop_comment_rows(read_rows(path, text, numeric_fraction, (",",))[0])
    above = [row.cells for row in by_comma if row.line < data[0].line]
    if above and len(above[-1]) == 2 and not UNIT_CELL.fullmatch(above[-1][1]):
        return by_comma, ","
    tails = [tail for _, _, tail in pairs]
    if above or len(set(map(len, tails))) == 1 or any(re.match(r"0\d", tail) for tail in tails):
        return rows, delimiter
    raise InputError(
        f"The text {data[-1].cells[0]!r} in line {data[-1].line} may be two numbers, or one "
        "number with a decimal comma.",
        "Add a header that names the columns.",
        code="number_ambiguous",
        path=path,
    )


def build_table(path: Path, rows: list[Row], delimiter: str) -> Table:
    """Separate the header and the data from any titles above them and notes below them."""
    late = rows[len(rows) // 2 :][:200]
    counts = Counter(i for row in late for i, cell in enumerate(row.cells) if is_number(cell))
    max_count = max(counts.values(), default=0)
    columns = [i for i, count in counts.items() if 2 * count > max_count]

    def is_data(row: Row) -> bool:
        cells = [row.cells[i] if i < len(row.cells) else "" for i in columns]
        found = sum(map(is_number, cells))
        return (
            2 * found >= len(cells)
            and found > 0
            and found + sum(map(is_missing, cells)) == len(cells)
        )

    first = next((i for i, row in enumerate(rows) if is_data(row)), None)
    if first is None:
        raise InputError(
            "No row consists of numbers.",
            "Give one row of numbers for each frame.",
            code="no_numbers",
            path=path,
        )
    while first and is_damaged_data(rows[:first], columns):
        first -= 1
    data = rows[first:]
    while len(data) > 1 and len(columns) > 1 and not any(map(is_number, data[-1].cells)):
        data.pop()
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    names = find_header_names(path, rows[:first], columns, width, delimiter)
    width = max(width, len(names))
    for row in data:
        if any(row.cells[width:]) or (len(row.cells) < width and (delimiter == " " or not names)):
            raise InputError(
                f"Line {row.line} has {len(row.cells)} cells, but the table has {width} columns.",
                "Check that line for an extra or a missing separator.",
                code="row_length",
                path=path,
            )
    data = [Row(row.line, (row.cells + [""] * width)[:width]) for row in data]
    names += [""] * (width - len(names))
    used = [i for i in range(width) if names[i] or any(row.cells[i] for row in data)]
    data = [Row(row.line, [row.cells[i] for i in used]) for row in data]
    return Table(path, [names[i] for i in used], data, delimiter)


def is_damaged_data(above: list[Row], columns: list[int]) -> bool:
    """Tell whether the last row above the data is a frame with a bad cell, and not a header or a
    title.
    """
    *earlier, last = ([row.cells[i] for i in columns if i < len(row.cells)] for row in above)
    headed = any(
        len(row) == len(columns) and all(row) and not any(map(is_number, row))
        for row in earlier[-1:]
    )
    if len(columns) == 1:
        return headed and len(last) == 1 and bool(re.match(r"[-+]?[\d.,]+\s*\S{0,2}$", last[0]))
    numbered = all(cell.isdecimal() for cell in last[1:])  # regions called 1, 2, 3
    return any(map(is_number, last[:1])) or (headed and not numbered and any(map(is_number, last)))


def find_header_names(
    path: Path, above: list[Row], columns: list[int], width: int, delimiter: str
) -> list[str]:
    """Return the names from the nearest header above the data, joined with any row of units below
    it.
    """
    candidates = []
    for row in above:
        cells = [re.sub(r"^#\s*(?=.)", "", row.cells[0]), *row.cells[1:]]
        if width == 1:
            cells = [" ".join(filter(None, cells))]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > 1 or len(columns) == 1:
            candidates.append(cells)
    if not candidates:
        return []
    names = candidates[-1]
    if len(candidates) > 1 and any(UNIT_CELL.fullmatch(cell) for cell in names[:2]):
        units = names
        names = candidates[-2]
        time = next(i for i, cell in enumerate(units) if UNIT_CELL.fullmatch(cell))
        if time < len(names):
            names[time] += f" ({units[time].strip('()[]')})"
    if len(names) <= max(columns) or (delimiter == " " and len(names) > width):
        raise InputError(
            f"The header has {len(names)} names, but the rows have {width} cells.",
            "Name each column, put names with spaces in quotation marks, and do not use commas "
            "both between and inside numbers.",
            code="header_length",
            path=path,
        )
    return [re.sub(r"^'(?=[-=+@])", "", name) for name in names]
