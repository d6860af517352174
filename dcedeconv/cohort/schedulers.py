"""Where the workers run: on this machine, or on a Dask cluster. Both yield (job, error)."""

import sys
import threading
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from ..auto import choose
from ..errors import DcedeconvError, InputError
from ..files.images.series import NiftiSeries
from ..files.inputs import memory_needed
from ..files.paths import is_dicom
from ..support.machine import usable_memory
from ..support.notes import ignored, log
from .manifest import Job
from .worker import Task, run_isolated

WORKER_BYTES = 400e6  # beyond the scan and its maps: libraries, operators, the report
CONNECT_SECONDS = 15
Outcomes = Generator[tuple[Job, str], None, None]


def as_task(job: Job, threads: int) -> Task:
    settings = job.settings.as_json() | {"overwrite": True, "jobs": threads}
    return {
        "scans": [str(scan) for scan in job.scans],
        "settings": settings,
        "table": job.table,
        "spared": list(map(str, job.spared)),
        "command": list(map(str, sys.argv)),
    }


def worker_memory(job: Job) -> float:
    with suppress(DcedeconvError):  # the worker will report it
        if not is_dicom(job.scans[0]):  # reading every header of a cohort would take minutes
            series = NiftiSeries(job.scans, ignored)
            return WORKER_BYTES + memory_needed(series, choose(job.settings, series).settings())
    spatial = job.settings.auto or job.settings.register or job.settings.pool
    return WORKER_BYTES + (10 if spatial else 4) * sum(map(size_of, job.scans))


def size_of(path: Path) -> int:
    files = path.rglob("*") if path.is_dir() else [path]
    return sum(file.stat().st_size for file in files if file.is_file())


def run_locally(jobs: list[Job], cores: int) -> Outcomes:
    """As many scans at once as cores and memory allow; the cores left over go to their voxels."""
    fitting = int(0.8 * min(usable_memory(), 1e15) // max(map(worker_memory, jobs)))
    workers = max(min(cores, len(jobs), fitting), 1)
    stop = threading.Event()
    with ThreadPoolExecutor(workers) as pool:
        try:
            share = cores // workers
            futures = {
                pool.submit(
                    run_isolated, as_task(job, min(job.settings.jobs or share, share)), stop.is_set
                ): job
                for job in jobs
            }
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def run_while_wanted(task: Task) -> str:
    """Dask lets a running task go on when its client has left, and only marks it as cancelled."""
    from distributed import get_worker

    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]
    return run_isolated(task, lambda: state.state == "cancelled")


def run_on_dask(jobs: list[Job], address: str, cores: int) -> Outcomes:
    """One task a scan, each with `cores` cores. Dask hands a dead worker's tasks to another."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install the extra: pip install '.[dask]' in the source folder."
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check --scheduler, or leave it out "
            "to run on this machine."
        ) from error
    with client:
        if not client.nthreads():
            log.warning("The scheduler has no workers yet. The scans wait for them.")
        futures = {
            client.submit(
                run_while_wanted,
                as_task(job, job.settings.jobs or cores),
                key=f"dcedeconv-{uuid4()}",
            ): job
            for job in jobs
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                failure = future.result()
            except Exception as error:  # its workers died, or lack this package
                failure = (
                    f"Dask could not run it ({type(error).__name__}: {error}). Run the batch again."
                )
            yield futures[future], failure
