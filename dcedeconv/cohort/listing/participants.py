"""Reading covariates from the table participants.tsv of a BIDS dataset."""

from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError
from ...support.findings import log_finding
from ...support.wording import list_first
from ..manifest import normalise_column
from .records import read_records

ID_COLUMN = "participant_id"


def read_covariates(
    path: Path, covariates: Sequence[str], subjects: Sequence[str]
) -> list[dict[str, str]]:
    """Return the `covariates` of each of the `subjects`. Missing values are empty."""
    names, records = read_records(path, [ID_COLUMN])
    for name in covariates:
        if names.count(normalise_column(name)) != 1:
            raise InputError(
                f"The table does not have exactly one column {name!r}.",
                f"Give --covariates some of these: {', '.join(names)}.",
                code="column_not_found",
                path=path,
            )
    by_subject: dict[str, dict[str, str]] = {}
    for line, cells in records.items():
        subject = cells[ID_COLUMN].removeprefix("sub-")
        values = {name: cells[normalise_column(name)] for name in covariates}
        if subject and by_subject.setdefault(subject, values) != values:
            raise InputError(
                f"Line {line} gives sub-{subject} other values than an earlier line does.",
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
