"""Numbers as they are spelled in tables: decimal commas, grouped thousands, clock times."""

import math
import re
from collections.abc import Iterable

from ...support.arrays import LARGEST

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "inf", "-inf", "+inf"}
PLAIN = r"[-+]?(\d+({0}\d*)?|{0}\d+)([eE][-+]?\d+)?"
GROUPED = r"[-+]?[1-9]\d{{0,2}}([{1} ']\d{{3}})+({0}\d*)?"
SPELLINGS = {
    ".": re.compile(f"{PLAIN}|{GROUPED}".format(r"\.", ","), re.ASCII),
    ",": re.compile(f"{PLAIN}|{GROUPED}".format(",", "."), re.ASCII),
}
USUAL = re.compile(r"-?\d+\.(\d\d?|\d{4,})", re.ASCII)  # quick to read, with one meaning
CLOCK = re.compile(
    r"(?i)(?:\d{4}-\d\d-\d\d[T ])?(?:(\d{1,3}):(?=[0-5]\d:))?(\d{1,3}):([0-5]\d(?:[.,]\d+)?)"
    r"(?: ?([ap])m)?",
    re.ASCII,
)
LONGEST = 400  # characters in a number
LOOKALIKES = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark with which it is a number."""
    if len(cell) > LONGEST:
        return {}
    if USUAL.fullmatch(cell):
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
    return bool(readings(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def proven_marks(cells: Iterable[dict[str, float]]) -> set[str]:
    """The decimal marks without which some cell would not be a number."""
    return {next(iter(cell)) for cell in cells if len(cell) == 1}


def value(cell: dict[str, float], mark: str | None) -> float | None:
    """NaN for a cell that is no number; None for one such as 1,234 if `mark` is not known."""
    values = set(cell.values())
    if len(values) > 1:
        return None if mark is None else cell[mark]
    number = values.pop() if values else math.nan
    return number if abs(number) < LARGEST else math.nan
