"""The decorator that compiles inner loops with numba. Only the steps that need it import it."""

import subprocess
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from .findings import log
from .machine import python_command

# Calls are always inlined. Otherwise fresh and cached code could round differently.
NUMBA_OPTIONS: dict[str, Any] = dict(
    nogil=True, fastmath=True, error_model="numpy", forceinline=True, no_cfunc_wrapper=True
)
_when_compiling_starts: list[Callable[[], None]] = []


@cache
def announce_compiling() -> None:
    """Tell the user, once, why this run takes longer than later ones will."""
    log.info(
        "Compiling some routines for this computer. This is done once, and takes up to a minute."
    )
    for task in _when_compiling_starts:
        task()


@contextmanager
def compiling_alongside(module: str) -> Iterator[None]:
    """If compiling starts inside the block, run the `main` of this module in a second process.

    Nothing waits for that process or depends on it: what it has not cached is compiled as usual.
    """
    with ExitStack() as cleanup:

        def start() -> None:
            nowhere = subprocess.DEVNULL
            with suppress(OSError):
                helper = subprocess.Popen(
                    python_command(module), stdin=nowhere, stdout=nowhere, stderr=nowhere
                )
                cleanup.callback(helper.wait)
                cleanup.callback(helper.kill)

        _when_compiling_starts.append(start)
        cleanup.callback(_when_compiling_starts.remove, start)
        yield


class TolerantCache(FunctionCache):
    """A cache of machine code whose failures never stop a run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load cached machine code. If it is damaged, discard it so that it is compiled again.

        numba's own method first imports its whole compiler, which takes a third of a second.
        Machine code that only does arithmetic needs nothing but numba's runtime.
        """
        code = None
        try:
            rtsys.initialize(context)
            code = self._load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
        if code is None:
            announce_compiling()
        return code

    def save_overload(self, *entry: Any) -> None:
        """Save machine code if that is possible."""
        with suppress(Exception):
            super().save_overload(*entry)


def compiled(function: Callable) -> Callable:
    """Compile a function, and keep its machine code for later runs if a folder is writable.

    The compiled function releases the GIL. It must never be given NaN, because it is compiled with
    fast math.
    """
    dispatcher = njit(**NUMBA_OPTIONS)(function)
    with suppress(RuntimeError):
        dispatcher._cache = TolerantCache(function)
    return dispatcher


def inlined(function: Callable) -> Callable:
    """Compile a function that only compiled functions call.

    It needs neither an entry point for Python nor a cache of its own, so it compiles faster.
    """
    options: dict[str, Any] = NUMBA_OPTIONS | {"no_cpython_wrapper": True}
    return njit(**options)(function)
