"""The decorator that compiles inner loops with numba. Only the steps that need it import it."""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import njit
from numba.core import event  # This is numba's documented interface for events.

from ..support.findings import log

# Calls are always inlined. Otherwise fresh and cached code could round differently.
NUMBA_OPTIONS: dict[str, Any] = dict(
    nogil=True, fastmath=True, error_model="numpy", forceinline=True, no_cfunc_wrapper=True
)


def compiled(function: Callable) -> Callable:
    """Compile a function, and keep its machine code for later runs if a folder is writable.

    The compiled function releases the GIL. It must never be given NaN, because it is compiled with
    fast math.
    """
    try:
        return njit(cache=True, **NUMBA_OPTIONS)(function)
    except RuntimeError:  # numba has found no writable folder, so each run must compile.
        return njit(**NUMBA_OPTIONS)(function)


def inlined(function: Callable) -> Callable:
    """Compile a function that only compiled functions call.

    It needs neither an entry point for Python nor a cache of its own, so it compiles faster.
    """
    options: dict[str, Any] = NUMBA_OPTIONS | {"no_cpython_wrapper": True}
    return njit(**options)(function)


@cache
def announce_compiling() -> None:
    """Tell the user, once, why this run takes longer than later ones will."""
    log.info(
        "Compiling some routines for this computer. This is done once, and takes up to a minute."
    )


class CompilingListener(event.Listener):
    """Hears when numba starts to compile a function of this package."""

    def on_start(self, started: Any) -> None:
        """Announce the compilation."""
        if started.data["dispatcher"].py_func.__module__.startswith("dcedeconv"):
            announce_compiling()

    def on_end(self, ended: Any) -> None:
        """Do nothing."""


event.register("numba:compile", CompilingListener())
