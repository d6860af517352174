"""Tables that do not simply have a row for each frame: transposed ones, and those with statistics
below.
"""

import re
from pathlib import Path

import numpy as np

from ...support.findings import Warn
from .numbers import is_number, read_number
from .text import Row

MIN_FRAMES_IN_ROW = 7  # A table this wide, with fewer rows, has its frames in columns.
SAMPLE_CELLS = 40  # This many rows and columns show the direction of a larger table.
STATISTIC = re.compile(
    r"(?i)(mean|average|avg|median|sd|std|st\.? ?d(ev)?|std\.? ?dev|standard deviation|sem?|cv|var|"
    r"variance|min|max|m[ií]nim\w+|m[aá]xim\w+|sum|total|count|n|range|mittelwert|stabw|summe|"
    r"moyenne|[ée]cart.type|m[ée]dia|promedio|平均値?|平均值|標準偏差|标准差|最[大小][値值]?)[.:]?"
)


def transpose_if_needed(numeric: list[Row], above: list[Row]) -> list[Row] | None:
    """Return the `numeric` rows transposed if each of them is a curve, and otherwise None."""
    counts = [sum(map(is_number, row.cells[: 5 * SAMPLE_CELLS])) for row in numeric]
    widest = max(counts[:MIN_FRAMES_IN_ROW])
    across = [row for row, count in zip(numeric, counts, strict=True) if 2 * count > widest]
    if len(numeric) < MIN_FRAMES_IN_ROW:
        turned = widest >= MIN_FRAMES_IN_ROW or len(across) == 1 < widest
    else:
        headed = bool(above) and 2 * sum(map(bool, above[-1].cells)) > widest
        turned = widest >= MIN_FRAMES_IN_ROW and has_curves_in_rows(across[:SAMPLE_CELLS], headed)
    return transpose_rows(across) if turned else None


def has_curves_in_rows(rows: list[Row], headed: bool) -> bool:
    """Tell whether each row is a curve.

    Such rows start with a name, and no column keeps increasing.
    """
    if 2 * sum(is_number(row.cells[0]) or not row.cells[0] for row in rows[1:]) > len(rows) - 1:
        named = any(row.cells[0] and not is_number(row.cells[0]) for row in rows[1:])
        if headed or not named:
            return False
    cells = [
        [*row.cells[1 : SAMPLE_CELLS + 1], *[""] * SAMPLE_CELLS][:SAMPLE_CELLS] for row in rows
    ]
    values = np.array([[next(iter(read_number(c).values()), np.nan) for c in row] for row in cells])
    values = np.where(np.abs(values) < 1e30, values, np.nan)
    down = np.diff(values, axis=0)
    along = np.diff(values, axis=1)
    if len(rows) < 2 or (down[:, :3] > 0).all(axis=0).any():
        return False
    if not headed:
        return True
    down, along = (np.abs(each[np.isfinite(each)]) for each in (down, along))
    return bool(down.size and along.size and np.median(along) < 0.3 * np.median(down))


def transpose_rows(rows: list[Row]) -> list[Row]:
    """Exchange the rows and the columns."""
    width = max(len(row.cells) for row in rows)
    columns = zip(*(row.cells + [""] * (width - len(row.cells)) for row in rows), strict=True)
    return [Row(rows[0].line, list(cells)) for cells in columns if any(cells)]


def drop_statistics_rows(path: Path, rows: list[Row], warn: Warn) -> list[Row]:
    """Drop final rows such as Mean and SD.

    ImageJ puts their name in the first or the second column.
    """

    def label(row: Row) -> str:
        return next((cell for cell in row.cells[:2] if STATISTIC.fullmatch(cell)), "")

    end = last = max((i + 1 for i, r in enumerate(rows) if any(map(is_number, r.cells))), default=0)
    while end > MIN_FRAMES_IN_ROW and label(rows[end - 1]):
        end -= 1
    if end == last or label(rows[end - 1]):
        return rows
    names = ", ".join(label(row) for row in rows[end:last])
    warn(
        "table_rows",
        f"The rows {names} at the end of {path.name} are statistics and not frames, so they "
        "were left out.",
    )
    return rows[:end]
