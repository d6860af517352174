"""Writing a manifest for the scans in a BIDS tree or in a folder of DICOM studies."""

import os
from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError, SettingsError
from ...files.ownership import staged_files
from ...files.tables.csv_output import format_records
from ...settings import DEFINING_OPTIONS
from ...support.findings import log
from ...support.wording import count_noun
from ..manifest import COLUMNS, normalise_column
from ..summary import is_reserved
from .bids import find_bids_root, list_bids_scans
from .ledger import Ledger
from .participants import read_covariates
from .scan import ListedScan

# The words for the inputs that a manifest may list beside each scan.
INPUT_NAMES = {
    "aif_mask": "a mask of the artery",
    "roi": "masks of regions",
    "vfa": "images at several flip angles",
    "t1": "a T1 map",
    "b1": "a B1 map",
}
# A column of participants.tsv with one of these names sets that option for each scan.
PATIENT_OPTIONS = [name for name, each in DEFINING_OPTIONS.items() if each.is_of_patient]


def write_manifest(
    folder: Path,
    output: Path,
    *,
    covariates: Sequence[str] = (),
    overwrite: bool = False,
    progress: bool = False,
) -> list[dict[str, str]]:
    """Do what `dcedeconv manifest` does, and return the rows of the manifest."""
    if not folder.is_dir():
        raise InputError(
            "This is not a folder.",
            "Give the top folder of a BIDS dataset, or a folder of DICOM studies.",
            code="file_missing",
            path=folder,
        )
    root = find_bids_root(folder)
    if covariates and root is None:
        raise SettingsError(
            "--covariates reads participants.tsv, so it applies only to a BIDS dataset.",
            "Leave it out, and add the columns to the manifest yourself.",
            code="option_not_applicable",
        )
    inputs = [root / "participants.tsv"] if root else []
    with staged_files([output], inputs, overwrite) as (file,):
        ledger = Ledger()
        if root:
            scans = list_bids_scans(root, ledger, progress)
        else:
            from .dicom import list_dicom_scans

            scans = list_dicom_scans(folder, ledger, progress)
        ledger.report()
        if not scans:
            raise InputError(
                "This folder holds no dynamic scan that could be listed.",
                "In BIDS, a scan is named like sub-01/ses-1/dce/sub-01_ses-1_DCE.nii.gz. Other "
                "NIfTI files need a manifest that you write yourself, with the columns id and "
                "scan.",
                code="no_scan",
                path=folder,
            )
        rows = [make_row(scan, output.absolute().parent) for scan in scans]
        if covariates:
            values = read_covariates(inputs[0], covariates, [scan.subject for scan in scans])
            headers = {name: name_covariate(name) for name in covariates}
            for row, own in zip(rows, values, strict=True):
                row |= {headers[name]: cell for name, cell in own.items()}
        columns = list(dict.fromkeys(name for row in rows for name in row))
        file.write_bytes(format_records(rows, columns).encode(errors="surrogateescape"))
    report_contents(rows)
    return rows


def name_covariate(name: str) -> str:
    """Return the manifest's column for a covariate, which must not have the name of a result."""
    column = normalise_column(name)
    is_taken = column not in PATIENT_OPTIONS and (column in COLUMNS or is_reserved(column))
    return f"participant_{column}" if is_taken else name


def suggest_options(rows: list[dict[str, str]], covariates: Sequence[str]) -> list[str]:
    """Return the options with which `batch` runs this manifest."""
    options = ["--auto"]
    copied = [name for name in covariates if normalise_column(name) not in PATIENT_OPTIONS]
    if copied:
        options += ["--covariates", ",".join(map(name_covariate, copied))]
    visits = [row["visit"] for row in rows if "visit" in row]
    if len(set(visits)) > 1:
        options += ["--baseline-visit", visits[0]]
    return options


def make_row(scan: ListedScan, base: Path) -> dict[str, str]:
    """Return a scan's row of the manifest, with paths that are relative to the folder `base`."""
    row = {"id": "_".join([f"sub-{scan.subject}", *([f"ses-{scan.visit}"] if scan.visit else [])])}
    row |= {"subject": scan.subject} | ({"visit": scan.visit} if scan.visit else {})
    for column, paths in scan.files.items():
        row[column] = ";".join(relative_path(path, base) for path in paths)
    if scan.regions:
        files = {name: relative_path(path, base) for name, path in scan.regions.items()}
        named = (f"{name}={file}" if name else file for name, file in files.items())
        row["roi"] = ";".join(named)
    return row | scan.options


def relative_path(path: Path, base: Path) -> str:
    """Write a path relative to `base`, so that no spreadsheet takes it for a formula."""
    try:
        text = Path(os.path.relpath(path.parent.resolve() / path.name, base.resolve())).as_posix()
    except ValueError:  # On Windows, it lies on another drive.
        return path.absolute().as_posix()
    return text if text[0].isalnum() or text[0] == "." else f"./{text}"


def report_contents(rows: list[dict[str, str]]) -> None:
    """Say how many scans were found, and how many of them have each further input."""
    subjects = len({row["subject"] for row in rows})
    log.info("Found %s of %s.", count_noun(len(rows), "scan"), count_noun(subjects, "subject"))
    for column, words in INPUT_NAMES.items():
        if count := sum(column in row for row in rows):
            log.info("Scans with %s: %d of %d.", words, count, len(rows))
