"""Reading a table of BIDS, such as participants.tsv, however it was saved."""

from collections.abc import Collection
from pathlib import Path

from ...errors import InputError
from ...files.tables.text import Row, read_rows, read_text
from ..manifest import EMPTY_WORDS, normalise_column


def read_records(path: Path, keys: Collection[str]) -> tuple[list[str], dict[int, dict[str, str]]]:
    """Return the names of the columns, and the cells of each row by the number of its line.

    The header is the first row that has one of the columns `keys`. Missing values are empty.
    """

    def find_header(rows: list[Row]) -> Row | None:
        return next((row for row in rows if set(map(normalise_column, row.cells)) & {*keys}), None)

    rows, _ = read_rows(path, read_text(path), lambda rows: bool(find_header(rows)))
    header = find_header(rows)
    if header is None:
        raise InputError(
            f"The table has no column {next(iter(keys))}.", "Add it.", code="no_header", path=path
        )
    names = list(map(normalise_column, header.cells))
    records = {}
    for row in rows[rows.index(header) + 1 :]:
        cells = ("" if cell.lower() in EMPTY_WORDS else cell for cell in row.cells)
        records[row.line] = dict.fromkeys(names, "") | dict(zip(names, cells, strict=False))
    return names, records


def label_key(text: str) -> str:
    """Return a subject or a session without its prefix, its letter case and its leading zeros.

    A spreadsheet removes those zeros from a label such as 01.
    """
    label = text.casefold().removeprefix("sub-").removeprefix("ses-")
    return str(int(label)) if label.isdecimal() else label
