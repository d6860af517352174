"""Deciding whether a scan's stored result is the one that its row asks for."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import DcedeconvError
from ..files.locks import locked, writing
from ..files.ownership import read_record, serialise_record
from ..files.paths import display_path, fingerprint
from ..files.provenance import fingerprint_inputs
from ..files.result_folder import RECORD, ResultFolder
from ..outputs.report.heading import replace_names
from ..settings import Settings
from ..settings.parsers import B1_FROM_FAT, region_file
from ..settings.rules import FILE_LISTS, FILE_OPTIONS, NOT_IN_RESULT, NUMBER_OR_FILE_OPTIONS
from .manifest import Job
from .worker import LOCK_WAIT_S


def is_path(value: Any) -> bool:
    """Tell whether the recorded value of --t1 or --b1 names a file."""
    return isinstance(value, str) and value != B1_FROM_FAT


def comparison_key(settings: dict[str, Any], inputs: list[dict[str, Any]]) -> object:
    """Return what must be equal for a result to be reused.

    Files count by their content and name, and not by their place, so that a cohort can be moved.
    """
    ignored = {*NOT_IN_RESULT, *FILE_OPTIONS, *FILE_LISTS}
    ignored |= {name for name in NUMBER_OR_FILE_OPTIONS if is_path(settings[name])}
    return (
        {
            name: value
            for name, value in (Settings().as_json() | settings).items()
            if name not in ignored
        },
        [getattr(region_file(text), "name_given", None) for text in settings["roi"]],
        [(file["role"], Path(file["path"]).name, file["sha256"]) for file in inputs],
    )


def clear_debris(job: Job) -> None:
    """Remove what a killed worker left in the scan's folder."""
    folder = ResultFolder(job.folder, inputs=job.spared)
    with suppress(DcedeconvError, OSError):  # running the scan will name the fault
        if folder.has_debris():
            with locked(job.folder, LOCK_WAIT_S):
                folder.tidy()
            job.folder.rmdir()  # only if nothing else is there


def is_finished(job: Job) -> bool:
    """Tell whether the stored result is complete, unchanged, and made from the same inputs and
    settings.
    """
    clear_debris(job)
    try:
        record = read_record(job.folder / RECORD)
        if record is None or job.settings.overwrite or record["version"] != __version__:
            return False
        if "seal" in record and serialise_record(record) != (job.folder / RECORD).read_bytes():
            return False
        for name, written in record["checksums"].items():
            if fingerprint("", job.folder / name)["sha256"] != written:
                return False
        now = fingerprint_inputs(job.scans, job.settings)
        return comparison_key(record["requested"], record["inputs"]) == comparison_key(
            job.settings.as_json() | (job.table or {}), now
        )
    except (
        DcedeconvError,
        OSError,
        KeyError,
        TypeError,
    ):  # running it will repair or name the fault
        return False


def update_labels(job: Job) -> None:
    """Give a finished result the subject and the visit that the manifest now has for it."""
    record = read_record(job.folder / RECORD)
    if not record or record.get("cohort", job.names) == job.names:
        return
    record["cohort"] = job.names
    contents = {}
    if "report.html" in record["files"]:
        page = (job.folder / "report.html").read_bytes()
        contents["report.html"] = replace_names(page, display_path(job.scans), job.names)
        record["checksums"]["report.html"] = hashlib.sha256(contents["report.html"]).hexdigest()
    contents[RECORD] = serialise_record(record)
    with locked(job.folder, LOCK_WAIT_S), writing(job.folder):
        for name, content in contents.items():
            partial = job.folder / f".dcedeconv-partial-{name}"
            partial.write_bytes(content)
            partial.replace(job.folder / name)
