"""Running a cohort, from a manifest to a folder of results."""

import os
from collections.abc import Iterable
from contextlib import closing
from itertools import compress
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..files.locks import locked, writing
from ..files.ownership import SET_ASIDE_MARK
from ..files.paths import file_identity
from ..files.result_folder import RECORD, ResultFolder
from ..runtime.limits import usable_cores
from ..runtime.parallel import make_thread_pool
from ..settings import Settings
from ..support.arguments import as_path
from ..support.findings import log, log_finding
from .design import Design, find_misspellings
from .manifest import (
    LABEL_COLUMNS,
    SUMMARY_FILES,
    SUMMARY_RECORD,
    Job,
    normalise_column,
    read_manifest,
)
from .outcome import Outcome, read_outcome
from .resume import clear_debris, is_finished, update_labels
from .schedulers import run_locally, run_on_dask
from .summary import is_reserved, planned_summary, write_summary

Names = str | Iterable[str]  # A list of names, or one text with commas between them.
UNFINISHED = "The batch has not finished this scan. If it was stopped, run it again."


def plan(manifest: str | os.PathLike, output: str | os.PathLike, **options: Any) -> list[Job]:
    """Check the whole manifest and return its scans, without writing anything."""
    return plan_cohort(manifest, output, **options)[0]


def plan_cohort(
    manifest: str | os.PathLike,
    output: str | os.PathLike,
    *,
    covariates: Names = (),
    baseline_visit: str | None = None,
    repeat_visits: Names = (),
    group_by: str | None = None,
    reference_group: str | None = None,
    **options: Any,
) -> tuple[list[Job], Design | None]:
    """Check the manifest and the output folder.

    Return the scans, and the design of the visits if any.
    """
    manifest = as_path(manifest, "manifest")
    output = as_path(output, "output")
    for name, value in options.items():
        Settings.parse(name, value)  # a fault in an option is not the manifest's
    shared = {name: value for name, value in options.items() if name != "jobs"}
    group_by = str(group_by or "").strip() or None
    copied = split_names([*split_names(covariates), group_by or ""])
    reserved = set(filter(is_reserved, map(normalise_column, copied)))
    jobs = read_manifest(manifest, output, shared, copied, reserved)
    for finding in find_misspellings(jobs, [*LABEL_COLUMNS, group_by or ""]):
        log_finding(finding.code, finding.text)
    baseline = None if baseline_visit is None else str(baseline_visit).strip()
    reference = None if reference_group is None else str(reference_group).strip()
    if design := Design.of(jobs, baseline, split_names(repeat_visits), group_by, reference):
        log.info('Changes are computed relative to the visit "%s".', design.visits[0])
    with writing(output):
        summary_folder(manifest, output, jobs).check(planned_summary(design), overwrite=True)
    return jobs, design


def split_names(names: Names) -> list[str]:
    """Return the distinct names in a list, or in a text with commas."""
    words = names.split(",") if isinstance(names, str) else map(str, names or ())
    return list(dict.fromkeys(filter(None, map(str.strip, words))))


def summary_folder(manifest: Path, output: Path, jobs: list[Job]) -> ResultFolder:
    """Return the cohort's folder, whose own files are the summary tables and the page."""
    inputs = [manifest, *(path for job in jobs for path in job.inputs)]
    return ResultFolder(output, SUMMARY_RECORD, SUMMARY_FILES, inputs, signs=1)


def batch(
    manifest: str | os.PathLike,
    output: str | os.PathLike,
    *,
    scheduler: str | None = None,
    progress: bool = False,
    **options: Any,
) -> list[Outcome]:
    """Run every scan of a manifest and summarise the cohort, as `dcedeconv batch` does.

    Scans that are finished and unchanged are skipped. A scan that fails raises no error.

    Parameters
    ----------
    manifest : path
        A CSV or TSV table with the columns id and scan, and a column for any option of `run`.
    output : path
        The cohort's folder. Each scan gets a subfolder that is named for its id.
    scheduler : str, optional
        The address of a Dask scheduler. By default the scans run on this machine.
    progress : bool, optional
        Whether to show a progress bar.
    **options
        The options of `dcedeconv batch`, spelled with underscores. Those of `Settings` fill the
        cells that the manifest leaves empty.

    Returns
    -------
    list of Outcome
        One for each scan, with its `id`, its `warnings`, and its `error` if it failed.

    Examples
    --------
    >>> outcomes = dcedeconv.batch(manifest_file, "cohort", no_report=True)
    >>> [(outcome.id, outcome.error) for outcome in outcomes]
    [('first', '')]
    """
    jobs, design = plan_cohort(manifest, output, **options)
    cores = Settings.parse("jobs", options.get("jobs"))
    summary = summary_folder(as_path(manifest, "manifest"), as_path(output, "output"), jobs)
    with locked(summary.path):
        aside = set(summary.path.glob(f"*/*{SET_ASIDE_MARK}-*"))
        finished = make_thread_pool(cores, False).map(is_finished, jobs)
        waiting = [job for job, done in zip(jobs, finished, strict=True) if not done]
        for job in compress(jobs, finished):
            update_labels(job)
        log.info(
            "Scans to run: %d. Scans that are already finished: %d.", len(waiting), sum(finished)
        )
        errors = {job.id: UNFINISHED for job in waiting}
        if waiting and (summary.path / "cohort.csv").exists():  # its figures are about to go stale
            outcomes = [read_outcome(job, errors.get(job.id)) for job in jobs]
            write_summary(summary, outcomes, design, drawn=False)
        errors = run_all(waiting, scheduler, cores, progress) if waiting else {}
        outcomes = [read_outcome(job, errors.get(job.id)) for job in jobs]
        for finding in write_summary(summary, outcomes, design):
            log_finding(finding.code, finding.text)
    for path in sorted(set(summary.path.glob(f"*/*{SET_ASIDE_MARK}-*")) - aside):
        log_finding("set_aside", f"A file that may contain your changes was kept as {path}.")
    folders = {file_identity(job.folder) for job in jobs}
    results = (path.parent for path in summary.path.glob(f"*/{RECORD}"))
    if others := sorted(path.name for path in results if file_identity(path) not in folders):
        log_finding(
            "results_unlisted",
            f"{summary.path} also holds the results {', '.join(others)}, which this manifest does "
            "not list, so the summary leaves them out. To include them, list all scans in one "
            "manifest.",
        )
    return outcomes


def run_all(
    jobs: list[Job], scheduler: str | None, cores: int | None, progress: bool
) -> dict[str, str]:
    """Run the scans locally or on Dask.

    Return each scan's error by its id, or "" if it succeeded.
    """
    if scheduler:
        running = run_on_dask(jobs, scheduler, cores or 1)
    else:
        running = run_locally(jobs, cores or usable_cores())
    errors = {}
    with closing(running):
        for job, error in tqdm(running, total=len(jobs), unit="scan", disable=not progress):
            errors[job.id] = error
            if error:
                log.error("Scan %s failed: %s", job.id, error)
            else:
                log.info("Scan %s is done.", job.id)
    for job in jobs:
        if errors[job.id]:
            clear_debris(job)  # of a worker that was killed
    return errors
