"""Reading numbers as tables spell them: with decimal commas, grouped thousands,
or as clock times.
"""

import math
import re
from collections.abc import Iterable

from ...numerics.arrays import MAX_FINITE

MISSING_WORDS = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "inf", "-inf", "+inf"}
UNGROUPED_PATTERN = r"[-+]?(\d+({0}\d*)?|{0}\d+)([eE][-+]?\d+)?"
GROUPED_PATTERN = r"[-+]?[1-9]\d{{0,2}}([{1} ']\d{{3}})+({0}\d*)?"
SPELLINGS = {
    ".": re.compile(f"{UNGROUPED_PATTERN}|{GROUPED_PATTERN}".format(r"\.", ","), re.ASCII),
    ",": re.compile(f"{UNGROUPED_PATTERN}|{GROUPED_PATTERN}".format(",", "."), re.ASCII),
}
# Most numbers match this, and are read quickly.
UNAMBIGUOUS_PATTERN = re.compile(r"-?\d+\.(\d\d?|\d{4,})", re.ASCII)
CLOCK = re.compile(
    r"(?i)(?:\d{4}-\d\d-\d\d[T ])?(?:(\d{1,3}):(?=[0-5]\d:))?(\d{1,3}):([0-5]\d(?:[.,]\d+)?)"
    r"(?: ?([ap])m)?",
    re.ASCII,
)
MAX_NUMBER_LENGTH = 400
LOOKALIKES = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")


def read_number(cell: str) -> dict[str, float]:
    """Return the cell's value under each decimal mark with which it is a number."""
    if len(cell) > MAX_NUMBER_LENGTH:
        return {}
    if UNAMBIGUOUS_PATTERN.fullmatch(cell):
        return {".": float(cell)}
    cell = cell.translate(LOOKALIKES).removeprefix("'")
    if clock := CLOCK.fullmatch(cell):
        hours, minutes, seconds = (
            float((part or "0").replace(",", ".")) for part in clock.groups()[:3]
        )
        if clock[4]:
            hours = hours % 12 + 12 * (clock[4].lower() == "p")
        return dict.fromkeys(SPELLINGS, 3600 * hours + 60 * minutes + seconds)
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))
        for mark, spelling in SPELLINGS.items()
        if spelling.fullmatch(cell)
    }


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under any decimal mark."""
    return bool(read_number(cell))


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or holds a word for a missing value."""
    return cell.lower() in MISSING_WORDS


def proven_marks(cells: Iterable[dict[str, float]]) -> set[str]:
    """Return the decimal marks without which some cell would not be a number."""
    return {next(iter(cell)) for cell in cells if len(cell) == 1}


def choose_reading(cell: dict[str, float], mark: str | None) -> float | None:
    """Return a cell's number, NaN if it is no number, or None if it is ambiguous (1,234) without a
    `mark`.
    """
    values = set(cell.values())
    if len(values) > 1:
        return None if mark is None else cell[mark]
    number = values.pop() if values else math.nan
    return number if abs(number) < MAX_FINITE else math.nan
