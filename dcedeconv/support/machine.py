"""The cores and memory that this process may use, and the limits on inputs."""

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
STOP_SIGNALS = signal.SIGINT, signal.SIGTERM  # Ctrl-C, and a cluster's time limit
MOST_FRAMES = 10_000
MOST_VOXELS = 2**28  # in a frame: 1024 x 1024 x 256
MOST_TABLE_BYTES = 50 * 2**20


def usable_cores() -> int:
    from joblib import cpu_count  # knows affinity and cgroups, but not SLURM

    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return max(min(cpu_count(), int(granted)) if granted.isdecimal() else cpu_count(), 1)


def usable_memory() -> float:
    """Bytes: the least of the physical memory and of the limits of this process's cgroups."""
    try:
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError, OSError):
        import psutil

        limits = [psutil.virtual_memory().total]
    return min(limits + cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")))


def cgroup_limits(membership: Path, root: Path) -> list[int]:
    """Those of the process's own groups and of their parents, under cgroup v1 or v2."""
    files, limits = [], []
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
    """Set up a process that is this program's alone. Call it before numpy is imported."""
    _alone.set()
    for library in "OMP", "OPENBLAS", "MKL":
        os.environ[f"{library}_NUM_THREADS"] = "1"  # the cores go to blocks of voxels instead
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    gc.set_threshold(100_000)  # the default spends a tenth of the start-up in vain collections
    sys.setswitchinterval(0.0005)  # the reading thread needs the interpreter often and briefly
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            signal.signal(number, _interrupt)
        sys.unraisablehook = _interrupt_again


def release_memory() -> None:
    """Hand freed memory back to the system, which glibc does not do for a thread's own heap."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def python_command(module: str) -> list[str]:
    """Runs the module's `main` in another process, which finds the same packages as this one."""
    folders = [os.fsdecode(each) for each in sys.path if isinstance(each, str | os.PathLike)]
    script = f"import sys; sys.path[:] = {folders!a}; import {module} as m; m.main()"
    return [sys.executable, "-c", script]


def import_without(module: str, optional: str) -> None:
    """Keep a library from loading one that it can do without. A caller's process keeps both."""
    if _alone.is_set() and optional not in sys.modules:
        sys.modules[optional] = None  # type: ignore[assignment]
        try:
            import_module(module)
        finally:
            del sys.modules[optional]


_alone = threading.Event()
_received: list[int] = []


def _interrupt(number: int, frame: object) -> None:
    for each in STOP_SIGNALS:
        signal.signal(each, signal.SIG_IGN)  # a second one must not cut the cleaning up short
    _received.append(number)
    raise KeyboardInterrupt


def _interrupt_again(lost: Any) -> None:
    """An interrupt that lands in a library's callback, as in the compiler's, would be dropped."""
    if lost.exc_type is not KeyboardInterrupt or not _received:
        return sys.__unraisablehook__(lost)
    signal.signal(_received[-1], _interrupt)
    threading.Timer(0.05, signal.raise_signal, _received[-1:]).start()


def end_as_interrupted() -> None:
    """After Ctrl-C, die of it: a shell's loop goes on if its command merely exits."""
    if signal.SIGINT in _received and not ON_WINDOWS:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)


_own = threading.local()


def heed_stop() -> None:
    """End a helper's long task if its caller has failed or was interrupted."""
    if hasattr(_own, "stop") and _own.stop.is_set():
        raise CancelledError


class Helper(ThreadPoolExecutor):
    """Runs tasks beside the caller if there is a core to spare, and at once if not."""

    def __init__(self, jobs: int) -> None:
        self._stop = threading.Event()
        super().__init__(max(jobs - 1, 1), initializer=setattr, initargs=(_own, "stop", self._stop))
        self.spare = jobs > 1

    def start(self, task: Callable[..., T], *arguments: Any) -> "Future[T]":
        if self.spare:
            return self.submit(task, *arguments)
        done: Future[T] = Future()
        done.set_result(task(*arguments))
        return done

    def __exit__(self, *error: object) -> None:
        self._stop.set()
        self.shutdown(cancel_futures=True)
