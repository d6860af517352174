"""Inner loops, compiled by numba. Only the steps that need them import this."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

# Inlined, since a function that is called would be one copy when fresh and another when cached.
OPTIONS: dict[str, Any] = dict(nogil=True, fastmath=True, error_model="numpy", forceinline=True)


class Cache(FunctionCache):
    """Damaged machine code is compiled again, and a run that cannot save it goes on."""

    def load_overload(self, *key: Any) -> Any:
        try:
            return super().load_overload(*key)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *entry: Any) -> None:
        with suppress(Exception):
            super().save_overload(*entry)


def compiled(function: Callable) -> Callable:
    """The machine code is kept for later runs if there is a folder to keep it in.

    It frees the interpreter for other threads, and must never be given NaN.
    """
    dispatcher = njit(**OPTIONS)(function)
    with suppress(RuntimeError):
        dispatcher._cache = Cache(function)
    return dispatcher
