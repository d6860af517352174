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
from ..files.bids import BIDS_IGNORE_FILE, DESCRIPTION_FILE, BidsName, to_label
from ..files.ownership import checksum, read_record, write_record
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
# The folder and the suffix of each map that BIDS defines.
STANDARD_NAMES = {"anatomy": ("anat", "T1w"), "t1": ("anat", "T1map"), "b1": ("fmap", "TB1map")}
README_FILE = "README"
README = """Perfusion maps from dynamic contrast-enhanced MRI (DCE-MRI), computed by dcedeconv.

BIDS has no data type for DCE-MRI, so the maps lie in the folders dce, which .bidsignore lists. The
sidecar of each map gives its meaning and its unit. The folders anat hold the scan before the bolus.
"""


class Session(NamedTuple):
    """A result with the BIDS labels of its subject and its session. The second may be empty."""

    result: Result
    subject: str
    session: str

    def paths_of(self, name: str) -> list[str]:
        """Return the paths of a map in the dataset, without their extension.

        Every map lies in the folder dce. One that BIDS defines also has its standard name.
        """
        entities = [f"sub-{self.subject}", *([f"ses-{self.session}"] if self.session else [])]
        places = [("dce", BIDS_NAMES.get(name, name.replace("_", "")))]
        places += [STANDARD_NAMES[name]] if name in STANDARD_NAMES else []
        return [
            "/".join([*entities, folder, "_".join([*entities, "desc-dcedeconv", suffix])])
            for folder, suffix in places
        ]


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
    files = {
        path: (session.result, name)
        for session in sessions
        for name in session.result.choose_maps(maps)
        for path in session.paths_of(name)
    }
    # The anatomy makes each subject visible to programs that read only standard files.
    with_anatomy = (session for session in sessions if "anatomy" in session.result.maps)
    files |= {each.paths_of("anatomy")[-1]: (each.result, "anatomy") for each in with_anatomy}
    planned = [path + extension for path in files for extension in (".nii.gz", ".json")]
    texts = {BIDS_IGNORE_FILE: f"**/dce\n**/dce/**\n{RECORD}\n", README_FILE: README}
    folder = ResultFolder(as_path(output, "output"), RECORD, ())
    # A file of these names that the user wrote stays as it is.
    ours = (read_record(folder.path / RECORD) or {}).get("files", ())
    texts = {n: text for n, text in texts.items() if n in ours or not (folder.path / n).exists()}
    with folder.replacing([DESCRIPTION_FILE, *texts, *planned], overwrite) as staging:
        for path, (result, name) in files.items():
            target = staging / path
            target.parent.mkdir(parents=True, exist_ok=True)
            target.with_suffix(".nii.gz").write_bytes(read_map_file(result, name))
            write_json(target.with_suffix(".json"), describe_map(result, name))
        for name, text in texts.items():
            (staging / name).write_text(text)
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
        other = taken.setdefault(session.paths_of("beta")[0].casefold(), session)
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
        "SkullStripped": False,  # BIDS requires this of every derived image.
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
