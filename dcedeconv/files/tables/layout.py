"""Tables that are not simply a row for each frame: turned ones, and those with statistics below."""

import re
from pathlib import Path

import numpy as np

from ...support.notes import Warn
from .numbers import is_number, readings
from .text import Row

FEWEST_IN_A_ROW = 7  # a table this wide and less long has its frames in columns
SAMPLE = 40  # rows and columns that show which way a larger table runs
STATISTIC = re.compile(
    r"(?i)(mean|average|avg|median|sd|std|st\.? ?d(ev)?|std\.? ?dev|standard deviation|sem?|cv|var|"
    r"variance|min|max|m[ií]nim\w+|m[aá]xim\w+|sum|total|count|n|range|mittelwert|stabw|summe|"
    r"moyenne|[ée]cart.type|m[ée]dia|promedio|平均値?|平均值|標準偏差|标准差|最[大小][値值]?)[.:]?"
)


def along_rows(numeric: list[Row], above: list[Row]) -> list[Row] | None:
    """The rows with numbers, turned, if each is a curve."""
    counts = [sum(map(is_number, row.cells[: 5 * SAMPLE])) for row in numeric]
    widest = max(counts[:FEWEST_IN_A_ROW])
    across = [row for row, count in zip(numeric, counts, strict=True) if 2 * count > widest]
    if len(numeric) < FEWEST_IN_A_ROW:
        turned = widest >= FEWEST_IN_A_ROW or len(across) == 1 < widest
    else:
        headed = bool(above) and 2 * sum(map(bool, above[-1].cells)) > widest
        turned = widest >= FEWEST_IN_A_ROW and runs_across(across[:SAMPLE], headed)
    return transposed(across) if turned else None


def runs_across(rows: list[Row], headed: bool) -> bool:
    """Curves along rows have their names in front, and no column of them keeps rising."""
    if 2 * sum(is_number(row.cells[0]) or not row.cells[0] for row in rows[1:]) > len(rows) - 1:
        named = any(row.cells[0] and not is_number(row.cells[0]) for row in rows[1:])
        if headed or not named:
            return False
    cells = [[*row.cells[1 : SAMPLE + 1], *[""] * SAMPLE][:SAMPLE] for row in rows]
    values = np.array([[next(iter(readings(c).values()), np.nan) for c in row] for row in cells])
    values = np.where(np.abs(values) < 1e30, values, np.nan)
    down, along = np.diff(values, axis=0), np.diff(values, axis=1)
    if len(rows) < 2 or (down[:, :3] > 0).all(axis=0).any():
        return False
    if not headed:
        return True
    down, along = (np.abs(each[np.isfinite(each)]) for each in (down, along))
    return bool(down.size and along.size and np.median(along) < 0.3 * np.median(down))


def transposed(rows: list[Row]) -> list[Row]:
    width = max(len(row.cells) for row in rows)
    columns = zip(*(row.cells + [""] * (width - len(row.cells)) for row in rows), strict=True)
    return [Row(rows[0].line, list(cells)) for cells in columns if any(cells)]


def without_statistics(path: Path, rows: list[Row], warn: Warn) -> list[Row]:
    """ImageJ puts the statistic's name in the first or second column."""

    def label(row: Row) -> str:
        return next((cell for cell in row.cells[:2] if STATISTIC.fullmatch(cell)), "")

    end = last = max((i + 1 for i, r in enumerate(rows) if any(map(is_number, r.cells))), default=0)
    while end > FEWEST_IN_A_ROW and label(rows[end - 1]):
        end -= 1
    if end == last or label(rows[end - 1]):
        return rows
    names = ", ".join(label(row) for row in rows[end:last])
    warn(
        "table_rows", f"The rows {names} at the end of {path.name} are no frames, and are left out."
    )
    return rows[:end]
