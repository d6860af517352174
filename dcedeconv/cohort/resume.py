"""Whether a scan's stored result is the one that its row asks for."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import DcedeconvError
from ..files.inputs import fingerprints
from ..files.locks import locked
from ..files.ownership import read_record, sealed
from ..files.paths import fingerprint
from ..files.results import RECORD, ResultFolder
from ..settings import FILE_LISTS, FILE_OPTIONS, NOT_IN_RESULT, Settings, region_file
from .manifest import Job
from .worker import PATIENCE


def essence(settings: dict[str, Any], inputs: list[dict[str, Any]]) -> object:
    """Files count by content and name, not by place, so that a cohort can be moved."""
    ignored = {*NOT_IN_RESULT, *FILE_OPTIONS, *FILE_LISTS}
    if isinstance(settings["t1"], str):
        ignored.add("t1")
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
    folder = ResultFolder(job.folder, inputs=job.spared)
    with suppress(DcedeconvError, OSError):  # running the scan will name the fault
        if folder.has_debris():
            with locked(job.folder, PATIENCE):
                folder.tidy()
            job.folder.rmdir()  # only if nothing else is there


def is_finished(job: Job) -> bool:
    clear_debris(job)
    try:
        record = read_record(job.folder / RECORD)
        if record is None or job.settings.overwrite or record["version"] != __version__:
            return False
        if "seal" in record and sealed(record) != (job.folder / RECORD).read_bytes():
            return False
        for name, written in record["checksums"].items():
            if fingerprint("", job.folder / name)["sha256"] != written:
                return False
        now = fingerprints(job.scans, job.settings)
        return essence(record["requested"], record["inputs"]) == essence(
            job.settings.as_json() | (job.table or {}), now
        )
    except (DcedeconvError, OSError, KeyError, TypeError):  # running it will mend or name the fault
        return False
