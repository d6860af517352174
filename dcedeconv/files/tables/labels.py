"""Reading the names of a label image's values, from a table or from ITK-SNAP's or
3D Slicer's list.
"""

import re
from pathlib import Path

from ...errors import InputError
from ...support.findings import Warn
from .text import Row, read_rows, read_text

INDEX_HEADERS = ("index", "labelvalue", "label value", "value", "id", "label")
NAME_HEADERS = ("name", "label")
ITK_SNAP_LINE = r'\s*(\d+)(?:\s+[\d.]+){6}\s+"(.*)"\s*'
SLICER_LINE = r"\s*(\d+)\s+(\S+)(?:\s+\d+){4}\s*"


def find_label_columns(rows: list[Row]) -> tuple[int, int, int] | None:
    """Return the row of the header, and the columns of the index and the name."""
    for k, row in enumerate(rows[:20]):
        cells = [cell.lower() for cell in row.cells]
        places = [
            next((cells.index(word) for word in words if word in cells), -1)
            for words in (INDEX_HEADERS, NAME_HEADERS)
        ]
        if min(places) >= 0 and places[0] != places[1]:
            return k, places[0], places[1]
    return None


def read_label_names(path: Path, warn: Warn) -> dict[int, str]:
    """Return the name of each label. The background, 0, is left out."""
    text = read_text(path, warn)
    lines = [
        line for line in text.split("\n") if line.strip() and not line.lstrip().startswith("#")
    ]
    for pattern in ITK_SNAP_LINE, SLICER_LINE:
        if lines and all(matches := [re.fullmatch(pattern, line) for line in lines]):
            return check_label_names(path, [(match[1], match[2]) for match in matches if match])
    rows = read_rows(path, text, lambda rows: find_label_columns(rows) is not None)[0]
    if (found := find_label_columns(rows)) is None:
        raise InputError(
            "The table has no header with the columns index and name, and it is not a label list "
            "from ITK-SNAP or 3D Slicer.",
            "Add that header.",
            code="no_header",
            path=path,
        )
    header, index, name = found
    padded = (
        row.cells + [""] * (index + name)
        for row in rows[header + 1 :]
        if not row.cells[0].startswith("#")
    )
    return check_label_names(path, [(cells[index], cells[name]) for cells in padded])


def check_label_names(path: Path, pairs: list[tuple[str, str]]) -> dict[int, str]:
    """Convert pairs of index and name to a mapping. Stop if one is invalid or repeated."""
    names: dict[int, str] = {}
    for index, name in pairs:
        number = re.fullmatch(r"(-?\d{1,9})([.,]0*)?", index)
        if not (number and name) or int(number[1]) in names or name in names.values():
            raise InputError(
                f"The row {index!r}, {name!r} is not valid.",
                "Give each row a whole number and a name, and do not repeat either.",
                code="label_row_invalid",
                path=path,
            )
        names[int(number[1])] = name
    return {label: name for label, name in names.items() if label}
