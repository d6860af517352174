"""Setting up the program's own process, and how it reacts to an interrupt."""

import atexit
import ctypes
import gc
import os
import signal
import sys
import threading
from contextlib import suppress
from importlib import import_module
from typing import Any

ON_WINDOWS = os.name == "nt"
# Ctrl-C sends the first, and a cluster sends the second at its time limit.
STOP_SIGNALS = signal.SIGINT, signal.SIGTERM
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # The parameters of glibc's mallopt.
HEAP_SETTINGS = {
    M_ARENA_MAX: 1,  # With a heap for each thread, --auto needs 19 % more memory.
    # Freed arrays are kept for reuse. Without that, --auto takes 10 % longer, because the system
    # has to clear all memory that is new.
    M_MMAP_THRESHOLD: 2**25,
    M_TRIM_THRESHOLD: 2**28,
}


def prepare_process() -> None:
    """Set up a process that runs only this program. Call this before numpy is imported.

    Each gain was measured on a full-size scan, by running the program with and without the line.
    """
    _is_own_process.set()
    for library in "OMP", "OPENBLAS", "MKL":
        os.environ[f"{library}_NUM_THREADS"] = "1"  # The cores go to blocks of voxels instead.
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    collect_garbage_rarely()
    tune_heap()
    # Threads that decompress or run compiled loops need the interpreter often and briefly. With
    # the usual interval of 5 ms they wait for it, and --auto takes 10 % longer.
    sys.setswitchinterval(0.0005)
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            signal.signal(number, _interrupt)
        sys.unraisablehook = _interrupt_again


def collect_garbage_rarely() -> None:
    """Spare the collections during imports and at exit. They add 10 % to a default run's time."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def tune_heap() -> None:
    """Apply the `HEAP_SETTINGS`, if the C library is glibc."""
    with suppress(OSError, AttributeError, TypeError):
        for parameter, value in HEAP_SETTINGS.items():
            ctypes.CDLL(None).mallopt(parameter, value)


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
