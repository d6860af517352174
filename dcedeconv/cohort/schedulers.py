"""Running the workers, on this machine or on a Dask cluster. Both yield each job with its error."""

import sys
import threading
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from ..errors import DcedeconvError, InputError
from ..files.images.series import NiftiSeries
from ..files.inputs import estimate_memory
from ..files.paths import is_dicom
from ..runtime.limits import usable_memory
from ..support.findings import ignore_finding, log_finding
from ..workflow.auto import propose_options
from ..workflow.choices import Choices
from .manifest import Job
from .worker import Task, run_isolated

WORKER_BYTES = 400e6  # A worker needs this much besides the scan and its maps.
CONNECT_SECONDS = 15
Outcomes = Generator[tuple[Job, str], None, None]


def make_task(job: Job, threads: int) -> Task:
    """Describe a job in JSON values, for a worker that may use this many threads."""
    settings = job.settings.as_json() | {"overwrite": True, "jobs": threads}
    return {
        "scans": [str(scan) for scan in job.scans],
        "settings": settings,
        "table": job.table,
        "labels": job.names,
        "spared": list(map(str, job.spared)),
        "command": list(map(str, sys.argv)),
    }


def estimate_worker_memory(job: Job) -> float:
    """Estimate the bytes that a job needs."""
    with suppress(DcedeconvError):  # the worker will report it
        if not is_dicom(job.scans[0]):  # reading every header of a cohort would take minutes
            series = NiftiSeries(job.scans, ignore_finding)
            return WORKER_BYTES + estimate_memory(
                series, propose_options(Choices(job.settings, {}), series).settings
            )
    spatial = job.settings.auto or job.settings.register or job.settings.pool
    return WORKER_BYTES + (10 if spatial else 4) * sum(map(disk_size, job.scans))


def disk_size(path: Path) -> int:
    """Return the size in bytes of a file or a folder."""
    files = path.rglob("*") if path.is_dir() else [path]
    return sum(file.stat().st_size for file in files if file.is_file())


def run_locally(jobs: list[Job], cores: int) -> Outcomes:
    """Run as many scans at once as the cores and the memory allow.

    Spare cores work on their voxels.
    """
    affordable_workers = int(
        0.8 * min(usable_memory(), 1e15) // max(map(estimate_worker_memory, jobs))
    )
    workers = max(min(cores, len(jobs), affordable_workers), 1)
    stop = threading.Event()
    with ThreadPoolExecutor(workers) as pool:
        try:
            cores_per_worker = cores // workers
            futures = {
                pool.submit(
                    run_isolated,
                    make_task(job, min(job.settings.jobs or cores_per_worker, cores_per_worker)),
                    stop.is_set,
                ): job
                for job in jobs
            }
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def run_while_wanted(task: Task) -> str:
    """Run a task on a Dask worker until its client leaves.

    Dask itself would only mark it as cancelled.
    """
    from distributed import get_worker

    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]
    return run_isolated(task, lambda: state.state == "cancelled")


def run_on_dask(jobs: list[Job], address: str, cores: int) -> Outcomes:
    """Run each scan as one task with `cores` cores.

    Dask gives the tasks of a dead worker to another.
    """
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which is not installed.",
            "In the source folder, run: pip install '.[dask]'",
            code="dask_missing",
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}).",
            "Check --scheduler, or leave it out to run on this machine.",
            code="scheduler_unreachable",
        ) from error
    with client:
        if not client.nthreads():
            log_finding(
                "no_workers",
                "The scheduler has no workers yet. The scans wait until you start one.",
            )
        futures = {
            client.submit(
                run_while_wanted,
                make_task(job, job.settings.jobs or cores),
                key=f"dcedeconv-{uuid4()}",
            ): job
            for job in jobs
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                failure = future.result()
            except Exception as error:  # its workers died, or lack this package
                failure = (
                    f"Dask could not run this scan ({type(error).__name__}: {error}). Run the "
                    "batch again."
                )
            yield futures[future], failure
