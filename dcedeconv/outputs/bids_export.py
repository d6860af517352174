"""Exporting the maps of a result or of a cohort as a BIDS derivative dataset."""

import csv
import io
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .. import __version__
from ..errors import InputError
from ..files.bids import DESCRIPTION_FILE, BidsName, to_label
from ..files.ownership import checksum, write_record
from ..files.paths import reading_file
from ..files.result_folder import ResultFolder
from ..files.tables.text import read_text
from ..maps import CHOSEN_MODELS, file_name
from ..result import Result, load
from ..support.arguments import as_path
from ..support.findings import log_finding, select_warnings
from ..support.wording import list_first

RECORD = "export.json"
BIDS_VERSION = "1.10.0"
BIDS_NAMES = {"beta": "flow", "beta_sd": "flowsd"}


class Session(NamedTuple):
    """A result with the BIDS labels of its subject and its session. The second may be empty."""

    result: Result
    subject: str
    session: str

    def path_of(self, name: str) -> str:
        """Return the path of a map in the dataset, without its extension."""
        entities = [f"sub-{self.subject}", *([f"ses-{self.session}"] if self.session else [])]
        suffix = BIDS_NAMES.get(name, name.replace("_", ""))
        return "/".join([*entities, "dce", "_".join([*entities, "desc-dcedeconv", suffix])])


def export_bids(
    source: str | os.PathLike,
    output: str | os.PathLike,
    *,
    maps: Sequence[str] = (),
    overwrite: bool = False,
) -> int:
    """Do what `dcedeconv export --format bids` does, and return the number of exported scans."""
    sessions = find_sessions(as_path(source, "result"))
    check_labels(sessions)
    chosen = [(each, name) for each in sessions for name in each.result.choose_maps(maps)]
    planned = [each.path_of(name) + end for each, name in chosen for end in (".nii.gz", ".json")]
    folder = ResultFolder(as_path(output, "output"), RECORD, ())
    with folder.replacing([DESCRIPTION_FILE, *planned], overwrite) as staging:
        for session, name in chosen:
            target = staging / session.path_of(name)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.with_suffix(".nii.gz").write_bytes(read_map_file(session.result, name))
            write_json(target.with_suffix(".json"), describe_map(session.result, name))
        write_json(staging / DESCRIPTION_FILE, describe_dataset(sessions))
        write_record(staging / RECORD, {})
    return len(sessions)


def write_json(path: Path, fields: dict[str, Any]) -> None:
    """Write fields as a JSON file."""
    path.write_text(json.dumps(fields, indent=2) + "\n")


def read_map_file(result: Result, name: str) -> bytes:
    """Return the content of a map's file. Stop if it is missing, and warn if it was changed."""
    path = result.output / file_name(name)
    stored = result.record["checksums"].get(path.name)
    if name not in result.maps or (stored and checksum(path) != stored):
        result.flat(name)  # This explains a map that is missing, damaged or cropped.
        log_finding(
            "export_changed",
            f"{path} was changed after the run, and is exported as it is now. To export the "
            "original map, run the scan again.",
        )
    with reading_file(path):
        return path.read_bytes()


def find_sessions(source: Path) -> list[Session]:
    """Return the finished scans of a cohort's folder, or the one scan of a result's folder."""
    if not (source / "cohort.csv").is_file():
        return [label_result(load(source), {})]
    table = csv.DictReader(io.StringIO(read_text(source / "cohort.csv")))
    rows = {row.get("id") or "": row for row in table}
    sessions = []
    for identifier, row in rows.items():
        folder = source / identifier  # A quotation mark may protect the id from a spreadsheet.
        if row.get("status") == "done":
            result = load(folder if folder.exists() else source / identifier.removeprefix("'"))
            sessions += [label_result(result, row)] if result.maps else []
    if not sessions:
        raise InputError(
            "The cohort has no finished scan with maps.",
            "Run the batch first. Tables of curves have no maps to export.",
            code="no_result",
            path=source,
        )
    exported = {each.result.output.name for each in sessions}
    if others := [name for name in rows if not {name, name.removeprefix("'")} & exported]:
        log_finding(
            "export_skipped",
            f"The scans {list_first(others)} were not exported, because they failed or have no "
            "maps. The reasons are in cohort.csv.",
        )
    return sessions


def label_result(result: Result, row: dict[str, Any]) -> Session:
    """Take the labels from a cohort's row, or else from the scan's name, or else
    from the folder's.
    """
    labels = row or result.record.get("cohort", {})
    scan_name = BidsName.of(Path(result.record["inputs"][0]["path"]))
    if labels.get("subject"):
        subject = labels["subject"]
        session = labels.get("visit") or ""
    elif scan_name:
        subject, session = scan_name.session
    else:
        subject = result.output.resolve().name.removesuffix("_dcedeconv")
        session = ""
    return Session(result, to_label(subject), to_label(session))


def check_labels(sessions: list[Session]) -> None:
    """Stop unless every scan has a label, and no two scans would get the same files."""
    taken: dict[str, Session] = {}
    for session in sessions:
        other = taken.setdefault(session.path_of("beta").casefold(), session)
        if other is not session or not session.subject:
            raise InputError(
                "A BIDS label holds only ASCII letters and digits, and this scan's subject and "
                "visit give no label that is unique.",
                "Give each scan its own subject and visit in the manifest, and run the batch "
                "again.",
                code="bids_labels",
                path=session.result.output,
            )


def describe_map(result: Result, name: str) -> dict[str, Any]:
    """Return the sidecar of a map."""
    record = result.record
    fields = {
        "Description": result.title(name),
        "Units": record["units"][name],
        "SoftwareName": "dcedeconv",
        "SoftwareVersion": record["version"],
        "Warnings": [each["code"] for each in select_warnings(record.get("findings", []))],
    }
    levels = {
        "status": record.get("status_flags"),
        "kinetic_model": dict(enumerate(CHOSEN_MODELS, 1)),
    }
    return fields | ({"Levels": levels[name]} if name in levels else {})


def describe_dataset(sessions: list[Session]) -> dict[str, Any]:
    """Return the content of dataset_description.json."""
    versions = sorted({each.result.record.get("version", __version__) for each in sessions})
    return {
        "Name": "Perfusion maps from dcedeconv",
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "dcedeconv", "Version": version} for version in versions],
    }
