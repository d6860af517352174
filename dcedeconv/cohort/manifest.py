"""Reading a manifest. It is checked completely before any scan starts."""

import glob
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import DcedeconvError, InputError
from ..files.provenance import input_files
from ..files.tables.numbers import proven_marks, read_number
from ..files.tables.text import Row, read_rows, read_text
from ..runtime.process import ON_WINDOWS
from ..settings import OPTIONS, Settings, require_curve_options
from ..settings.parsers import NamedFile, means_fat, names_a_file, region_file
from ..settings.rules import (
    ALTERNATIVES,
    COMPANIONS,
    FILE_LISTS,
    FILE_OPTIONS,
    NOT_IN_RESULT,
    NUMBER_OR_FILE_OPTIONS,
    suggestion,
)
from ..summary import SUMMARY_FILE
from ..support.findings import Reason, log_finding

LABEL_COLUMNS = "subject", "visit"
# These apply to a scan that is a table of curves.
TABLE_OPTIONS = "aif_column", "time_column", "columns"
COLUMNS = [
    "id",
    "scan",
    *LABEL_COLUMNS,
    *TABLE_OPTIONS,
    *(name for name in OPTIONS if name != "output"),
]
# The columns that may hold several values, with the pattern that separates them.
LIST_SEPARATORS = {"roi": r"[;|\n]", "vfa": r"[;|\n]", "save": r"[;|,\s]"}
# R, Excel and pandas write these for an empty cell.
EMPTY_WORDS = "na", "n/a", "#n/a", "nan", "null", "<na>"
NOT_ON_WINDOWS = re.compile(r'(?i)[<>"|?*]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d) *(\.|$)')
SUMMARY_FILES = "cohort.csv", "index.html", "columns.csv", "methods.txt"
CHANGES_FILE = "changes.csv"
REPEATABILITY_FILE = "repeatability.csv"
GROUPS_FILE = "groups.csv"
CONTRASTS_FILE = "contrasts.csv"
OTHER_FILES = SUMMARY_FILE, CHANGES_FILE, REPEATABILITY_FILE, GROUPS_FILE, CONTRASTS_FILE
SUMMARY_RECORD = "batch.json"
MAX_LISTED_FAULTS = 30


@dataclass(frozen=True)
class Job:
    """One row of the manifest: a scan with its settings."""

    id: str
    scans: list[Path]
    settings: Settings
    spared: tuple[Path, ...] = ()  # The inputs of the cohort that lie in this scan's folder.
    table: dict[str, str] | None = None  # the `TABLE_OPTIONS`, if the scan is a table
    labels: dict[str, str] = field(default_factory=dict)  # subject, visit and the covariates

    @property
    def inputs(self) -> list[Path]:
        """Every file that the scan's result depends on."""
        return [path for _, path in input_files(self.scans, self.settings)]

    @property
    def names(self) -> dict[str, str]:
        """The scan's id, with its subject and its visit if the manifest has them."""
        return {"id": self.id} | {
            name: self.labels[name] for name in LABEL_COLUMNS if name in self.labels
        }

    @property
    def folder(self) -> Path:
        """The scan's result folder."""
        assert self.settings.output is not None
        return self.settings.output


def normalise_column(cell: str) -> str:
    """Spell a header cell as the name of an option."""
    return re.sub(r"[\s-]+", "_", cell.lower().lstrip("-# "))


def find_header(rows: list[Row]) -> Row | None:
    """Return the first row that has the columns id and scan."""
    return next(
        (row for row in rows if {"id", "scan"} <= set(map(normalise_column, row.cells))), None
    )


def read_manifest(
    path: Path,
    output: Path,
    options: Mapping[str, Any],
    covariates: Sequence[str] = (),
    reserved: Container[str] = (),
) -> list[Job]:
    """Return a job for each row. The `options` fill the cells that a row leaves empty.

    No covariate may have a `reserved` name. All faults of the manifest are reported together, in
    one error.
    """
    rows, _ = read_rows(path, read_text(path), lambda rows: find_header(rows) is not None)
    header = find_header(rows)
    if header is None:
        raise InputError(
            "The manifest has no header with the columns id and scan.",
            "Add one.",
            code="no_header",
            path=path,
        )
    names = [normalise_column(cell) for cell in header.cells]
    copied = {normalise_column(name): name for name in covariates}
    faults = find_header_faults(names, copied, reserved)
    copied = {name: name for name in LABEL_COLUMNS if name in names} | copied
    jobs: list[Job] = []
    lines: dict[str, int] = {}
    for row in rows[rows.index(header) + 1 :]:
        if row.cells[0].startswith("#") and row.cells[0].lower() not in EMPTY_WORDS:
            if sum(map(bool, row.cells)) > 1 and len(row.cells) == len(names):
                log_finding(
                    "row_skipped",
                    f"Line {row.line} of {path.name} starts with #, so the scan {row.cells[0]!r} "
                    "is left out of the cohort. If it should be analysed, remove the #.",
                )
            continue
        try:
            cells = read_named_cells(names, row, path.absolute().parent)
            identifier = check_id(cells.pop("id", ""), row.line, lines)
            labels = {shown: cells.pop(name, "") for name, shown in copied.items()}
            cells = {name: cell for name, cell in cells.items() if name in COLUMNS}
            job = make_job(identifier, cells, path.absolute().parent, output, options)
            jobs.append(replace(job, labels=labels))
        except DcedeconvError as error:
            faults.append(Reason(error.code, f"Line {row.line}: {error}"))
    if not (jobs or faults):
        faults.append(Reason("no_scan", "It lists no scan. Add a row for each scan."))
    if faults:
        raise ManifestError(path, faults)
    return protect_inputs(normalise_covariates(jobs), path)


class ManifestError(InputError):
    """A manifest cannot be used. `faults` holds the code and the text of each of its faults."""

    def __init__(self, path: Path, faults: Sequence[Reason] = ()) -> None:
        lines = [fault.text for fault in faults[:MAX_LISTED_FAULTS]]
        if len(faults) > MAX_LISTED_FAULTS:
            lines.append(f"There are {len(faults) - MAX_LISTED_FAULTS} more faults.")
        listing = "".join(f"\n  {line}" for line in lines)
        super().__init__(
            "The manifest cannot be used, so no scan was run.",
            f"Correct the following:{listing}",
            code="manifest_invalid",
            path=path,
        )
        self.faults = list(faults)


def find_header_faults(
    names: list[str], covariates: Mapping[str, str], reserved: Container[str]
) -> list[Reason]:
    """Return the faults of the header. `covariates` maps column names to the user's spelling."""
    faults = []
    for name in dict.fromkeys(filter(None, names)):
        if name not in COLUMNS and name not in covariates:
            text = (
                f"The column {name!r} is unknown.{suggestion(name, COLUMNS)} Remove it, or name "
                "it in --covariates to copy it into the tables."
            )
            faults.append(Reason("unknown_column", text))
        if names.count(name) > 1 and name not in LIST_SEPARATORS:
            faults.append(
                Reason("column_repeated", f"The column {name!r} appears twice. Remove one.")
            )
    for name, spelling in covariates.items():
        if name not in names:
            faults.append(
                Reason("column_not_found", f"There is no column {spelling!r}. Check --covariates.")
            )
        if name in COLUMNS or name in reserved:
            text = (
                f"The covariate {name!r} has the name of an option or a result. Rename its column."
            )
            faults.append(Reason("covariate_name", text))
    if "visit" in names and "subject" not in names:
        faults.append(
            Reason("no_subject", "There is a column visit, but no column subject. Add one.")
        )
    return faults


def normalise_covariates(jobs: list[Job]) -> list[Job]:
    """Write the numbers of a covariate that has decimal commas with decimal points instead."""
    for name in jobs[0].labels.keys() - set(LABEL_COLUMNS):
        cells = [job.labels[name] for job in jobs]
        readings = [read_number(cell) for cell in cells if cell]
        if all(readings) and proven_marks(readings) == {","}:
            for job, cell in zip(jobs, cells, strict=True):
                job.labels[name] = f"{read_number(cell)[',']:.15g}" if cell else ""
    return jobs


def protect_inputs(jobs: list[Job], manifest: Path) -> list[Job]:
    """Tell each job which inputs of the whole cohort lie in its own output folder."""
    by_folder = defaultdict(list)
    for file in {manifest, *(file for job in jobs for file in job.inputs)}:
        for folder in {file.parent.resolve(), file.resolve().parent}:
            by_folder[folder].append(file.absolute())
    return [replace(job, spared=tuple(by_folder[job.folder.resolve()])) for job in jobs]


def read_named_cells(names: list[str], row: Row, base: Path) -> dict[str, Any]:
    """Return the cells of a row that are not empty, by the names of their columns."""
    cells: dict[str, Any] = {}
    for name, cell in zip(names + [""] * len(row.cells), row.cells, strict=False):
        cell = "" if cell.lower() in EMPTY_WORDS and name != "id" else cell
        if cell and not name:
            raise InputError(
                f"The cell {cell!r} is not in a named column.",
                "Put cells that contain the separator in quotation marks.",
                code="cell_unnamed",
            )
        if cell and name in LIST_SEPARATORS:
            cells.setdefault(name, []).extend(split_list(cell, LIST_SEPARATORS[name], base))
        elif cell:
            cells[name] = cell
    return cells


def split_list(cell: str, separator: str, base: Path) -> list[str]:
    """Split a cell into its values. A separator inside the path of an existing file is kept."""
    pieces = re.split(f"({separator})", cell)  # The values and the separators alternate.
    values = []
    while pieces:
        joined = ["".join(pieces[:count]).strip() for count in range(1, len(pieces) + 1, 2)]
        files = (text and path_exists(Path(resolve_listed_file(text, base))) for text in joined)
        taken = next((index for index, exists in enumerate(files) if exists), 0)
        values.append(joined[taken])
        pieces = pieces[2 * taken + 2 :]
    return list(filter(None, values))


def check_id(identifier: str, line: int, lines: dict[str, int]) -> str:
    """Check that an id can name a folder and is unique, even on a file system that ignores letter
    case.
    """
    key = unicodedata.normalize("NFC", identifier).casefold()
    unsafe = re.search(r"^\.|[/\\:\x00-\x1f]", identifier) or len(identifier.encode()) > 200
    if not identifier or unsafe or key in (*SUMMARY_FILES, *OTHER_FILES, SUMMARY_RECORD):
        raise InputError(
            f"The id {identifier!r} cannot name a folder inside the output folder.",
            "Give a simple name, without a slash, a colon or a leading dot.",
            code="id_invalid",
        )
    if ON_WINDOWS and NOT_ON_WINDOWS.search(identifier):
        raise InputError(
            f"The id {identifier!r} cannot name a folder on Windows.",
            "Give a simple name that does not end in a dot, and is not the name of a device such "
            "as NUL.",
            code="id_invalid",
        )
    try:
        os.fsencode(identifier)
    except UnicodeError:
        raise InputError(
            f"The id {identifier!a} needs a UTF-8 locale.", "Set LC_ALL=C.UTF-8.", code="id_invalid"
        ) from None
    if lines.setdefault(key, line) != line:
        raise InputError(
            f"The id {identifier!r} is the same as that in line {lines[key]}.",
            "Make it unique.",
            code="id_repeated",
        )
    return identifier


def resolve_path(text: str, base: Path) -> Path:
    """Return a cell's path relative to the manifest's folder.

    Windows' backslashes are understood.
    """
    path = base / text
    return path if path_exists(path) else base / text.replace("\\", "/")


def resolve_listed_file(text: str, base: Path) -> Path | NamedFile:
    """Resolve one of a cell's several files, which may be a region's NAME=FILE."""
    found = region_file(text, base)
    if isinstance(found, NamedFile):
        return replace(found, file=resolve_path(text.partition("=")[2].strip(), base))
    return resolve_path(text, base)


def path_exists(path: Path) -> bool:
    """Tell whether a path exists, without raising an error for a name that is too long."""
    try:
        return path.exists()
    except OSError:
        return False


def make_job(
    identifier: str, cells: dict[str, Any], base: Path, output: Path, options: Mapping[str, Any]
) -> Job:
    """Make the job of one row. Its `cells` take precedence over the command line's `options`."""
    scans = find_scan_files(cells.pop("scan", ""), base)
    cells = resolve_file_cells(cells, base)
    is_table = scans[0].suffix.lower() in (".csv", ".tsv", ".txt")
    table = {name: cells.pop(name) for name in TABLE_OPTIONS[1:] if name in cells}
    if table and not is_table:
        raise InputError(
            f"The column {next(iter(table))} applies only if the scan is a table of curves.",
            "Leave its cell empty in this row.",
            code="option_not_applicable",
        )
    merged = keep_compatible_options(options, cells) | cells | {"output": output / identifier}
    if is_table and (column := merged.pop("aif_column", None)):
        table["aif_column"] = column
    given = Settings.of(merged)
    if is_table:
        check_table_job(scans, table, given)
    else:
        given.require_aif()
    if missing := [str(path) for _, path in input_files(scans, given) if not path_exists(path)]:
        raise InputError(
            f"There is no such file: {', '.join(missing)}.",
            "Check the path, which is relative to the manifest.",
            code="file_missing",
        )
    absolute = Settings.of(given.as_json())  # for the workers
    return Job(identifier, scans, absolute, table=table if is_table else None)


def find_scan_files(pattern: str, base: Path) -> list[Path]:
    """Return the file or folder that the cell scan names, or else the files that it matches."""
    if not pattern:
        raise InputError(
            "The cell scan is empty.",
            "Give a file, a DICOM folder, or a pattern such as dyn_*.nii.gz.",
            code="no_scan",
        )
    scans = [resolve_path(pattern, base)]
    if not path_exists(scans[0]):
        matches = glob.glob(pattern.replace("\\", "/"), root_dir=base)  # noqa: PTH207 - may be absolute
        scans = [base / name for name in sorted(matches)] or scans
    return scans


def resolve_file_cells(cells: dict[str, Any], base: Path) -> dict[str, Any]:
    """Return the cells, with each name of a file taken relative to the manifest's folder `base`."""
    cells = dict(cells)
    cells |= {name: resolve_path(cells[name], base) for name in FILE_OPTIONS if name in cells}
    cells |= {
        name: [resolve_listed_file(t, base) for t in cells[name]]
        for name in FILE_LISTS
        if name in cells
    }
    for name in NUMBER_OR_FILE_OPTIONS:
        if name in cells and names_a_file(cells[name]) and not means_fat(cells[name], base):
            cells[name] = resolve_path(cells[name], base)
    return cells


def keep_compatible_options(options: Mapping[str, Any], cells: dict[str, Any]) -> dict[str, Any]:
    """Return the command line's `options` without those that a row's `cells` rule out.

    A row's own choice, such as `times`, sets aside its alternative, such as `dt`. An option also
    goes if the one that it needs was set aside or turned off.
    """
    turned_off = {name for name in cells if Settings.parse(name, cells[name]) is False}
    chosen = cells.keys() - turned_off
    superseded = {name for pair in ALTERNATIVES if chosen & set(pair) for name in pair} - set(cells)
    superseded |= {name for name, needed in COMPANIONS.items() if needed in superseded | turned_off}
    return {name: value for name, value in options.items() if name not in superseded}


def check_table_job(scans: list[Path], table: dict[str, str], given: Settings) -> None:
    """Check the options of a row whose scan is a table of curves."""
    if len(scans) > 1:
        raise InputError(
            "The cell scan matches several tables.",
            "Give each table a row of its own.",
            code="several_scans",
        )
    require_curve_options(filter(given.holds, sorted(given.given - {*NOT_IN_RESULT, "no_report"})))
    if ("aif_column" in table) == bool(given.population_aif):
        raise InputError(
            "The scan is a table of curves, which needs exactly one AIF.",
            "Give aif_column, or else population_aif.",
            code="no_aif",
        )
