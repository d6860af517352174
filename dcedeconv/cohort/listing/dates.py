"""The date of each visit, from the tables of sessions and of scans, or from the scan's sidecar."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from dateutil import parser

from ...errors import InputError
from ...support.findings import log_finding
from ...support.wording import list_first
from .records import label_key, read_records
from .scan import ListedScan

TABLE_NAME = re.compile(r"(?i)(?:sub-([^_]+)_)?(?:ses-([^_]+)_)?(sessions|scans)\.(?:tsv|csv|txt)")
SESSION_COLUMNS = "session_id", "session", "ses", "visit"
DATE_COLUMN = re.compile(
    r"acq(uisition)?_?(date_?)?(time|date)|((scan|session|visit|study)_?)?date"
)
SPREADSHEET_EPOCH = datetime(1899, 12, 30)  # A spreadsheet may store a date as the days since then.
Visit = tuple[str, str]  # A subject and a session.


class Entry(NamedTuple):
    """A visit's date as it is spelled, with the file that gives it."""

    text: str
    source: Path


def read_session_dates(files: Iterable[Path], scans: list[ListedScan]) -> dict[Visit, datetime]:
    """Return the date of each listed visit that has one. The tables are among the `files`."""
    recorded: dict[Visit, Entry] = {}
    for path in files:
        if found := TABLE_NAME.fullmatch(path.name):
            try:
                recorded |= read_dates(path, found[1] or "", found[3].lower() == "scans")
            except InputError as error:
                log_finding("visits_unclear", f"The dates of some visits are not known. {error}")
    entries: dict[Visit, Entry] = {}
    for scan in scans:
        key = label_key(scan.subject), label_key(scan.visit)
        entry = recorded.get(key) or Entry(scan.date, scan.files["scan"][0])
        entries |= {(scan.subject, scan.visit): entry} if entry.text else {}
    return parse_dates(entries)


def read_dates(path: Path, subject: str, is_of_scans: bool) -> Iterator[tuple[Visit, Entry]]:
    """Yield the dates in one table. In a table of scans, the file's name gives its session."""
    names, records = read_records(path, ["filename"] if is_of_scans else SESSION_COLUMNS)
    column = next(filter(DATE_COLUMN.fullmatch, names), None)
    for cells in records.values():
        if is_of_scans:
            named = re.search(r"(?i)_ses-([^_]+).*_dce\.nii", cells["filename"])
            session = named[1] if named else ""
        else:
            session = next(cells[name] for name in SESSION_COLUMNS if name in cells)
        if column and session and cells[column]:
            visit = label_key(subject or cells.get("participant_id", "")), label_key(session)
            yield visit, Entry(cells[column], path)


def parse_date(text: str, day_first: bool) -> datetime | None:
    """Read a date, or return None if it cannot be read with the day and the month in this order."""
    if re.fullmatch(r"\d{1,5}([.,]\d+)?", text):
        return SPREADSHEET_EPOCH + timedelta(float(text.replace(",", ".")))
    numbers = re.match(r"(\d\d?)([-/.]) ?(\d\d?)\2", text)  # Only such a start leaves a doubt.
    day_first = bool(numbers and (day_first or numbers[2] == "."))
    try:
        date = parser.parse(text, default=SPREADSHEET_EPOCH, dayfirst=day_first, ignoretz=True)
    except (ValueError, OverflowError):
        return None
    is_only_time = date.date() == SPREADSHEET_EPOCH.date()
    is_swapped = numbers and date.day != int(numbers[1 if day_first else 3])
    return None if is_only_time or is_swapped else date


def parse_dates(entries: dict[Visit, Entry]) -> dict[Visit, datetime]:
    """Read all dates in one way. If both ways are possible and order visits differently, warn."""
    readings = [
        {key: date for key, each in entries.items() if (date := parse_date(each.text, day_first))}
        for day_first in (False, True)
    ]
    best, other = sorted(readings, key=len, reverse=True)
    if unread := [
        f"{each.text!r} in {each.source}" for k, each in entries.items() if k not in best
    ]:
        log_finding(
            "visits_unclear",
            f"These dates cannot be read: {list_first(unread, 3)}. Write them as 2021-03-25.",
        )

    def order(dates: dict[Visit, datetime]) -> list[Visit]:
        return sorted(dates, key=lambda visit: (visit[0], dates[visit]))

    if len(best) > len(other) or order(best) == order(other):
        return best
    entry = next(entries[key] for key in best if best[key] != other.get(key))
    log_finding(
        "visits_unclear",
        f"The date {entry.text!r} in {entry.source} may start with the day or with the month, and "
        "the order of the visits depends on that. Such dates were not used. Write them as "
        "2021-03-25, or give --baseline-visit to `batch`.",
    )
    return {key: date for key, date in best.items() if date == other.get(key)}
