"""A cohort, from a manifest to a folder of results."""

import os
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..files.locks import locked, writing
from ..files.ownership import ASIDE
from ..files.paths import identity
from ..files.results import RECORD, ResultFolder
from ..settings import Settings
from ..support.arguments import as_path, crew_of
from ..support.machine import usable_cores
from ..support.notes import log
from .manifest import SUMMARY_FILES, SUMMARY_RECORD, Job, read_manifest
from .outcome import Outcome, read_outcome
from .resume import clear_debris, is_finished
from .schedulers import run_locally, run_on_dask
from .summary import planned_summary, write_summary
from .visits import Design

Names = str | Iterable[str]  # as a list, or with commas
UNFINISHED = "The batch has not finished this scan. If it was stopped, run it again."


def plan(manifest: str | os.PathLike, output: str | os.PathLike, **options: Any) -> list[Job]:
    """Check the whole manifest, and write nothing."""
    return planned(manifest, output, **options)[0]


def planned(
    manifest: str | os.PathLike,
    output: str | os.PathLike,
    *,
    covariates: Names = (),
    baseline_visit: str | None = None,
    repeat_visits: Names = (),
    **options: Any,
) -> tuple[list[Job], Design | None]:
    manifest, output = as_path(manifest, "manifest"), as_path(output, "output")
    for name, value in options.items():
        Settings.parse(name, value)  # a fault in an option is not the manifest's
    shared = {name: value for name, value in options.items() if name != "jobs"}
    jobs = read_manifest(manifest, output, shared, listing(covariates))
    baseline = None if baseline_visit is None else str(baseline_visit)
    if design := Design.of(jobs, baseline, listing(repeat_visits)):
        log.info("Changes are taken from the visit %s.", design.visits[0])
    with writing(output):
        summary_folder(manifest, output, jobs).check(planned_summary(design), overwrite=True)
    return jobs, design


def listing(names: Names) -> list[str]:
    words = names.split(",") if isinstance(names, str) else map(str, names or ())
    return list(dict.fromkeys(filter(None, map(str.strip, words))))


def summary_folder(manifest: Path, output: Path, jobs: list[Job]) -> ResultFolder:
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
    """Do what `dcedeconv batch` does. A scan that fails raises nothing: see its `error`.

    `options` are the fields of `Settings`, for the cells that the manifest leaves empty, and
    `covariates`, `baseline_visit` and `repeat_visits`.
    """
    jobs, design = planned(manifest, output, **options)
    cores = Settings.parse("jobs", options.get("jobs"))
    summary = summary_folder(as_path(manifest, "manifest"), as_path(output, "output"), jobs)
    with locked(summary.path):
        aside = set(summary.path.glob(f"*/*{ASIDE}-*"))
        finished = crew_of(cores, False).map(is_finished, jobs)
        waiting = [job for job, done in zip(jobs, finished, strict=True) if not done]
        log.info("%d to run, %d already finished.", len(waiting), sum(finished))
        errors = {job.id: UNFINISHED for job in waiting}
        if waiting and (summary.path / "cohort.csv").exists():  # its figures are about to go stale
            outcomes = [read_outcome(job, errors.get(job.id)) for job in jobs]
            write_summary(summary, outcomes, design, drawn=False)
        errors = run_all(waiting, scheduler, cores, progress) if waiting else {}
        outcomes = [read_outcome(job, errors.get(job.id)) for job in jobs]
        for remark in write_summary(summary, outcomes, design):
            log.warning("%s", remark)
    for path in sorted(set(summary.path.glob(f"*/*{ASIDE}-*")) - aside):
        log.warning("A file that may hold changes of yours is kept as %s.", path)
    folders = {identity(job.folder) for job in jobs}
    results = (path.parent for path in summary.path.glob(f"*/{RECORD}"))
    if others := sorted(path.name for path in results if identity(path) not in folders):
        log.warning(
            "The summary leaves out these results in %s, which this manifest does not list: %s. "
            "To have them in it, list all scans in one manifest.",
            summary.path,
            ", ".join(others),
        )
    return outcomes


def run_all(
    jobs: list[Job], scheduler: str | None, cores: int | None, progress: bool
) -> dict[str, str]:
    if scheduler:
        running = run_on_dask(jobs, scheduler, cores or 1)
    else:
        running = run_locally(jobs, cores or usable_cores())
    errors = {}
    with closing(running):
        for job, error in tqdm(running, total=len(jobs), unit="scan", disable=not progress):
            errors[job.id] = error
            if error:
                log.error("%s failed: %s", job.id, error)
            else:
                log.info("%s is done.", job.id)
    for job in jobs:
        if errors[job.id]:
            clear_debris(job)  # of a worker that was killed
    return errors
