"""Reading covariates from the table participants.tsv of a BIDS dataset."""

from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError
from ...files.tables.text import Row, read_rows, read_text
from ...support.findings import log_finding
from ...support.wording import list_first
from ..manifest import EMPTY_WORDS, normalise_column

ID_COLUMN = "participant_id"


def find_id_header(rows: list[Row]) -> Row | None:
    """Return the first row that has the column participant_id."""
    return next((row for row in rows if ID_COLUMN in map(normalise_column, row.cells)), None)


def read_covariates(
    path: Path, covariates: Sequence[str], subjects: Sequence[str]
) -> list[dict[str, str]]:
    """Return the `covariates` of each of the `subjects`. Missing values are empty."""
    rows, _ = read_rows(path, read_text(path), lambda rows: find_id_header(rows) is not None)
    header = find_id_header(rows)
    if header is None:
        raise InputError(
            f"The table has no column {ID_COLUMN}.", "Add it.", code="no_header", path=path
        )
    names = [normalise_column(cell) for cell in header.cells]
    for name in covariates:
        if names.count(normalise_column(name)) != 1:
            raise InputError(
                f"The table does not have exactly one column {name!r}.",
                f"Give --covariates some of these: {', '.join(header.cells)}.",
                code="column_not_found",
                path=path,
            )
    by_subject: dict[str, dict[str, str]] = {}
    for row in rows[rows.index(header) + 1 :]:
        cells = dict(zip(names, row.cells, strict=False))
        subject = cells.get(ID_COLUMN, "").removeprefix("sub-")
        values = {name: cells.get(normalise_column(name), "") for name in covariates}
        values = {
            name: "" if cell.lower() in EMPTY_WORDS else cell for name, cell in values.items()
        }
        if subject and by_subject.setdefault(subject, values) != values:
            raise InputError(
                f"Line {row.line} gives sub-{subject} other values than an earlier line does.",
                "Keep one line for each participant.",
                code="participant_repeated",
                path=path,
            )
    if missing := [f"sub-{name}" for name in dict.fromkeys(subjects) if name not in by_subject]:
        log_finding(
            "participant_missing",
            f"{path} has no line for {list_first(missing)}, so their covariates are empty. Add "
            "the lines, or fill in the cells of the manifest.",
        )
    return [by_subject.get(name, dict.fromkeys(covariates, "")) for name in subjects]
