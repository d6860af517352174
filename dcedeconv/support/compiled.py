"""Inner loops, compiled by numba. Only the steps that need them import this."""

from collections.abc import Callable
from typing import Any

from numba import njit

OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}


def compiled(function: Callable) -> Callable:
    """The machine code is kept for later runs if there is a folder to keep it in.

    It frees the interpreter for other threads, and must never be given NaN.
    """
    try:
        return njit(cache=True, **OPTIONS)(function)
    except RuntimeError:
        return njit(**OPTIONS)(function)
