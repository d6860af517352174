"""The cores and the memory that this process may use, and how it reacts to an interrupt."""

import ctypes
import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

ON_WINDOWS = os.name == "nt"
# Ctrl-C sends the first, and a cluster sends the second at its time limit.
STOP_SIGNALS = signal.SIGINT, signal.SIGTERM
MAX_FRAMES = 10_000
MAX_VOXELS_PER_FRAME = 2**28  # This is 1024 x 1024 x 256.
MAX_TABLE_BYTES = 50 * 2**20
GZIP_BUFFER_BYTES = 2**22
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # The parameters of glibc's mallopt.
GLIBC_MALLOC_SETTINGS = {
    # With a heap for each thread, glibc would hold a fifth more memory than the run needs.
    M_ARENA_MAX: 1,
    # Freed arrays are kept for reuse, because the system has to clear all memory that is new.
    M_MMAP_THRESHOLD: 2**25,
    M_TRIM_THRESHOLD: 2**28,
}


def usable_cores() -> int:
    """Return the number of cores that the affinity, the cgroups and SLURM allow."""
    from joblib import cpu_count  # knows affinity and cgroups, but not SLURM

    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return max(min(cpu_count(), int(granted)) if granted.isdecimal() else cpu_count(), 1)


def usable_memory() -> float:
    """Return the usable bytes: the physical memory, or a lower limit of this process's cgroups."""
    try:
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError, OSError):
        import psutil

        limits = [psutil.virtual_memory().total]
    return min(limits + cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")))


def cgroup_limits(membership: Path, root: Path) -> list[int]:
    """Read the memory limits of the process's cgroups and their parents, under cgroup v1 or v2."""
    files = []
    limits = []
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            levels = Path(name.lstrip("/")), *Path(name.lstrip("/")).parents
            if not controllers:
                files += [root / level / "memory.max" for level in levels]
            elif "memory" in controllers.split(","):
                files += [root / "memory" / level / "memory.limit_in_bytes" for level in levels]
    for file in files:
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return limits


def prepare_process() -> None:
    """Set up a process that runs only this program. Call this before numpy is imported."""
    _is_own_process.set()
    for library in "OMP", "OPENBLAS", "MKL":
        os.environ[f"{library}_NUM_THREADS"] = "1"  # the cores go to blocks of voxels instead
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    gc.set_threshold(100_000)  # the default spends a tenth of the start-up in vain collections
    sys.setswitchinterval(0.0005)  # The reading thread needs the interpreter often and briefly.
    from isal import igzip

    igzip.READ_BUFFER_SIZE = GZIP_BUFFER_BYTES  # A larger buffer makes that rarer.
    with suppress(OSError, AttributeError, TypeError):
        for parameter, value in GLIBC_MALLOC_SETTINGS.items():
            ctypes.CDLL(None).mallopt(parameter, value)
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            signal.signal(number, _interrupt)
        sys.unraisablehook = _interrupt_again


def release_memory() -> None:
    """Return freed memory to the system.

    By itself, glibc does not do that for the heap of a thread.
    """
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def python_command(module: str) -> list[str]:
    """Return the command that runs a module's `main` in a new process with the same packages."""
    folders = [os.fsdecode(each) for each in sys.path if isinstance(each, str | os.PathLike)]
    script = f"import sys; sys.path[:] = {folders!a}; import {module} as m; m.main()"
    return [sys.executable, "-c", script]


def import_without(module: str, optional: str) -> None:
    """Import `module`, but keep it from loading the slow package `optional`.

    This applies only after `prepare_process`. In a caller's process, the module must keep all its
    features.
    """
    if _is_own_process.is_set() and optional not in sys.modules:
        sys.modules[optional] = None  # type: ignore[assignment]
        try:
            import_module(module)
        finally:
            del sys.modules[optional]


_is_own_process = threading.Event()
_received_signals: list[int] = []


def _interrupt(number: int, frame: object) -> None:
    """Turn a stop signal into KeyboardInterrupt."""
    for each in STOP_SIGNALS:
        signal.signal(each, signal.SIG_IGN)  # a second one must not cut the cleaning up short
    _received_signals.append(number)
    raise KeyboardInterrupt


def _interrupt_again(lost: Any) -> None:
    """Repeat an interrupt that Python dropped because it arrived inside a library's callback."""
    if lost.exc_type is not KeyboardInterrupt or not _received_signals:
        return sys.__unraisablehook__(lost)
    signal.signal(_received_signals[-1], _interrupt)
    threading.Timer(0.05, signal.raise_signal, _received_signals[-1:]).start()


def end_as_interrupted() -> None:
    """After Ctrl-C, end the process by that signal, so that a loop in the shell stops too."""
    if signal.SIGINT in _received_signals and not ON_WINDOWS:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)


_thread_state = threading.local()


def stop_if_cancelled() -> None:
    """Inside a background task, raise CancelledError if the caller failed or was interrupted."""
    if hasattr(_thread_state, "stop") and _thread_state.stop.is_set():
        raise CancelledError


class BackgroundTasks(ThreadPoolExecutor):
    """Runs tasks beside the caller if a core is free, and otherwise runs them at once."""

    def __init__(self, jobs: int) -> None:
        self._stop = threading.Event()
        super().__init__(
            max(jobs - 1, 1), initializer=setattr, initargs=(_thread_state, "stop", self._stop)
        )
        self.has_free_core = jobs > 1

    def start(self, task: Callable[..., T], *arguments: Any) -> "Future[T]":
        """Start a task, and return the future of its result."""
        if self.has_free_core:
            return self.submit(task, *arguments)
        done: Future[T] = Future()
        done.set_result(task(*arguments))
        return done

    def __exit__(self, *error: object) -> None:
        self._stop.set()
        self.shutdown(cancel_futures=True)
