"""The manifest, checked as a whole before any scan starts."""

import glob
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import DcedeconvError, InputError
from ..files.inputs import input_files
from ..files.tables.text import Row, read_rows, read_text
from ..settings import (
    ALTERNATIVES,
    COMPANIONS,
    FILE_LISTS,
    FILE_OPTIONS,
    NOT_IN_RESULT,
    OPTIONS,
    Named,
    Settings,
    names_a_file,
    region_file,
    require_curve_options,
    suggestion,
)
from ..support.machine import ON_WINDOWS
from .columns import explain

LABELS = "subject", "visit"
TABLE_OPTIONS = "aif_column", "time_column", "columns"  # for a scan that is a table of curves
COLUMNS = ["id", "scan", *LABELS, *TABLE_OPTIONS, *(name for name in OPTIONS if name != "output")]
LISTS = {"roi": r"[;|\n]", "vfa": r"[;|\n]", "save": r"[;|,\s]"}  # columns that may repeat
EMPTY = "na", "n/a", "#n/a", "nan", "null", "<na>"  # as R, Excel and pandas write an empty cell
NOT_ON_WINDOWS = re.compile(r'(?i)[<>"|?*]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d) *(\.|$)')
SUMMARY_FILES = "cohort.csv", "index.html", "columns.csv", "methods.txt"
CHANGES, REPEATABILITY = "changes.csv", "repeatability.csv"
SUMMARY_RECORD = "batch.json"
MOST_FAULTS = 30  # listed in one message


@dataclass(frozen=True)
class Job:
    id: str
    scans: list[Path]
    settings: Settings
    spared: tuple[Path, ...] = ()  # inputs of the cohort that lie in this scan's folder
    table: dict[str, str] | None = None  # the `TABLE_OPTIONS`, if the scan is a table
    labels: dict[str, str] = field(default_factory=dict)  # subject, visit and the covariates

    @property
    def inputs(self) -> list[Path]:
        return [path for _, path in input_files(self.scans, self.settings)]

    @property
    def folder(self) -> Path:
        assert self.settings.output is not None
        return self.settings.output


def column_name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.lower().lstrip("-# "))


def header_of(rows: list[Row]) -> Row | None:
    return next((row for row in rows if {"id", "scan"} <= set(map(column_name, row.cells))), None)


def read_manifest(
    path: Path, output: Path, options: Mapping[str, Any], covariates: Sequence[str] = ()
) -> list[Job]:
    """`options` fill the cells that a row leaves empty."""
    rows, _ = read_rows(path, read_text(path), lambda rows: header_of(rows) is not None)
    if (header := header_of(rows)) is None:
        raise InputError(f"{path}: it has no header with the columns id and scan. Add one.")
    names = [column_name(cell) for cell in header.cells]
    copied = {column_name(name): name for name in covariates}
    faults = [
        f"the column {name!r} is unknown.{suggestion(name, COLUMNS) or ' Remove it.'} To copy it "
        "into the tables, name it in --covariates."
        for name in names
        if name and name not in COLUMNS and name not in copied
    ]
    faults += [
        f"it has no column {copied[name]!r}. Check --covariates."
        for name in copied
        if name not in names
    ]
    faults += [
        f"the covariate {name!r} has the name of an option or a result. Rename its column."
        for name in copied
        if name in COLUMNS or explain(name)
    ]
    if "visit" in names and "subject" not in names:
        faults.append("it has a column visit, but none that says whose. Add a column subject.")
    copied = {name: name for name in LABELS if name in names} | copied
    repeated = {name for name in names if name and name not in LISTS and names.count(name) > 1}
    faults += [f"the column {name!r} appears twice. Remove one." for name in sorted(repeated)]
    jobs: list[Job] = []
    lines: dict[str, int] = {}
    for row in rows[rows.index(header) + 1 :]:
        if row.cells[0].startswith("#") and row.cells[0].lower() not in EMPTY:
            continue
        try:
            cells = named_cells(names, row)
            identifier = checked_id(cells.pop("id", ""), row.line, lines)
            labels = {shown: cells.pop(name, "") for name, shown in copied.items()}
            cells = {name: cell for name, cell in cells.items() if name in COLUMNS}
            job = make_job(identifier, cells, path.absolute().parent, output, options)
            jobs.append(replace(job, labels=labels))
        except DcedeconvError as error:
            faults.append(f"line {row.line}: {error}")
    if not (jobs or faults):
        faults.append("it lists no scan. Add a row for each.")
    if faults:
        if len(faults) > MOST_FAULTS:
            faults[MOST_FAULTS:] = [f"... and {len(faults) - MOST_FAULTS} more."]
        listing = "".join(f"\n  {fault}" for fault in faults)
        raise InputError(f"{path} cannot be used, and no scan was run:{listing}")
    by_folder = defaultdict(list)
    for file in {path, *(file for job in jobs for file in job.inputs)}:
        for folder in {file.parent.resolve(), file.resolve().parent}:
            by_folder[folder].append(file.absolute())
    return [replace(job, spared=tuple(by_folder[job.folder.resolve()])) for job in jobs]


def named_cells(names: list[str], row: Row) -> dict[str, Any]:
    """The cells that are not empty."""
    cells: dict[str, Any] = {}
    for name, cell in zip(names + [""] * len(row.cells), row.cells, strict=False):
        cell = "" if cell.lower() in EMPTY and name != "id" else cell
        if cell and not name:
            raise InputError(f"{cell!r} is in no named column. Quote cells that hold a separator.")
        if cell and name in LISTS:
            cells.setdefault(name, []).extend(
                filter(None, map(str.strip, re.split(LISTS[name], cell)))
            )
        elif cell:
            cells[name] = cell
    return cells


def checked_id(identifier: str, line: int, lines: dict[str, int]) -> str:
    """Ids are compared as a file system that ignores case would compare them."""
    key = unicodedata.normalize("NFC", identifier).casefold()
    unsafe = re.search(r"^\.|[/\\:\x00-\x1f]", identifier) or len(identifier.encode()) > 200
    if not identifier or unsafe or key in (*SUMMARY_FILES, CHANGES, REPEATABILITY, SUMMARY_RECORD):
        raise InputError(
            f"the id {identifier!r} cannot name a folder inside the output folder. Give a plain "
            "name, with no slash, colon or leading dot."
        )
    if ON_WINDOWS and NOT_ON_WINDOWS.search(identifier):
        raise InputError(
            f"the id {identifier!r} cannot name a folder on Windows. Give a plain name, with no "
            "dot at its end, that is not a device such as NUL."
        )
    try:
        os.fsencode(identifier)
    except UnicodeError:
        raise InputError(
            f"the id {identifier!a} needs a UTF-8 locale. Set LC_ALL=C.UTF-8."
        ) from None
    if lines.setdefault(key, line) != line:
        raise InputError(
            f"the id {identifier!r} repeats that of line {lines[key]}. Make it unique."
        )
    return identifier


def located(text: str, base: Path) -> Path:
    """Relative to the manifest, with Windows' backslashes understood."""
    path = base / text
    return path if exists(path) else base / text.replace("\\", "/")


def listed(text: str, base: Path) -> Path | Named:
    """One of a cell's several files, which may be a region's NAME=FILE."""
    found = region_file(text, base)
    if isinstance(found, Named):
        return replace(found, file=located(text.partition("=")[2].strip(), base))
    return located(text, base)


def exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False


def make_job(
    identifier: str, cells: dict[str, Any], base: Path, output: Path, options: Mapping[str, Any]
) -> Job:
    if not (pattern := cells.pop("scan", "")):
        raise InputError(
            "its scan is empty. Give a file, a DICOM folder, or a pattern such as dyn_*.nii.gz."
        )
    scans = [located(pattern, base)]
    if not exists(scans[0]):
        matches = glob.glob(pattern.replace("\\", "/"), root_dir=base)  # noqa: PTH207 - may be absolute
        scans = [base / name for name in sorted(matches)] or scans
    cells |= {name: located(cells[name], base) for name in FILE_OPTIONS if name in cells}
    cells |= {name: [listed(t, base) for t in cells[name]] for name in FILE_LISTS if name in cells}
    if "t1" in cells and names_a_file(cells["t1"]):
        cells["t1"] = located(cells["t1"], base)
    is_table = scans[0].suffix.lower() in (".csv", ".tsv", ".txt")
    table = {name: cells.pop(name) for name in TABLE_OPTIONS[1:] if name in cells}
    if table and not is_table:
        raise InputError(f"{next(iter(table))} applies only where the scan is a table of curves.")
    # A row's own choice, such as `times`, sets aside the command line's alternative, `dt`.
    turned_off = {name for name in cells if Settings.parse(name, cells[name]) is False}
    chosen = cells.keys() - turned_off
    superseded = {name for pair in ALTERNATIVES if chosen & set(pair) for name in pair} - set(cells)
    superseded |= {name for name, needed in COMPANIONS.items() if needed in superseded | turned_off}
    shared = {name: value for name, value in options.items() if name not in superseded}
    merged = shared | cells | {"output": output / identifier}
    if is_table and (column := merged.pop("aif_column", None)):
        table["aif_column"] = column
    given = Settings.of(merged)
    if is_table:
        check_table(scans, table, given)
    else:
        given.require_aif()
    if missing := [str(path) for _, path in input_files(scans, given) if not exists(path)]:
        raise InputError(f"no such file: {', '.join(missing)}. Paths are relative to the manifest.")
    absolute = Settings.of(given.as_json())  # for the workers
    return Job(identifier, scans, absolute, table=table if is_table else None)


def check_table(scans: list[Path], table: dict[str, str], given: Settings) -> None:
    if len(scans) > 1:
        raise InputError("its scan matches several tables. Give each a row of its own.")
    require_curve_options(filter(given.holds, sorted(given.given - {*NOT_IN_RESULT, "no_report"})))
    if ("aif_column" in table) == bool(given.population_aif):
        raise InputError("its scan is a table of curves. Give aif_column, or else population_aif.")
