"""The names of a label image's values: from a table, or from ITK-SNAP's or 3D Slicer's list."""

import re
from pathlib import Path

from ...errors import InputError
from ...support.notes import Warn
from .text import Row, read_rows, read_text

INDEX, NAME = ("index", "labelvalue", "label value", "value", "id", "label"), ("name", "label")
ITK_SNAP = r'\s*(\d+)(?:\s+[\d.]+){6}\s+"(.*)"\s*'
SLICER = r"\s*(\d+)\s+(\S+)(?:\s+\d+){4}\s*"


def columns_of(rows: list[Row]) -> tuple[int, int, int] | None:
    """The header's place among the rows, and those of the index and the name in it."""
    for k, row in enumerate(rows[:20]):
        cells = [cell.lower() for cell in row.cells]
        places = [
            next((cells.index(word) for word in words if word in cells), -1)
            for words in (INDEX, NAME)
        ]
        if min(places) >= 0 and places[0] != places[1]:
            return k, places[0], places[1]
    return None


def read_label_names(path: Path, warn: Warn) -> dict[int, str]:
    """The background, 0, is left out."""
    text = read_text(path, warn)
    lines = [
        line for line in text.split("\n") if line.strip() and not line.lstrip().startswith("#")
    ]
    for pattern in ITK_SNAP, SLICER:
        if lines and all(matches := [re.fullmatch(pattern, line) for line in lines]):
            return checked(path, [(match[1], match[2]) for match in matches if match])
    rows = read_rows(path, text, lambda rows: columns_of(rows) is not None)[0]
    if (found := columns_of(rows)) is None:
        raise InputError(
            f"{path}: it has no header with the columns index and name, and is no list of ITK-SNAP "
            "or 3D Slicer. Add that header."
        )
    header, index, name = found
    padded = (
        row.cells + [""] * (index + name)
        for row in rows[header + 1 :]
        if not row.cells[0].startswith("#")
    )
    return checked(path, [(cells[index], cells[name]) for cells in padded])


def checked(path: Path, pairs: list[tuple[str, str]]) -> dict[int, str]:
    names: dict[int, str] = {}
    for index, name in pairs:
        number = re.fullmatch(r"(-?\d{1,9})([.,]0*)?", index)
        if not (number and name) or int(number[1]) in names or name in names.values():
            raise InputError(
                f"{path}: the row {index!r}, {name!r} needs a whole number and a name, and neither "
                "may repeat. Correct it."
            )
        names[int(number[1])] = name
    return {label: name for label, name in names.items() if label}
