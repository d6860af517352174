"""What Python callers pass for an array. What has one meaning is accepted."""

import datetime
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, SettingsError
from .machine import usable_cores
from .parallel import Crew


def as_floats(value: Any, name: str, *, keep: bool = False) -> np.ndarray:
    """Masked samples become NaN. With `keep`, an array of real numbers keeps its type."""
    try:
        if hasattr(value, "get_fdata"):  # a nibabel image
            value = value.get_fdata(caching="unchanged")
        elif isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
            value = np.ma.stack(value)
        array = np.asarray(value)
        if array.dtype.kind not in "biufOUS" or value is None:
            raise TypeError(f"it holds {array.dtype}")
        if np.ma.is_masked(value):
            return np.where(np.ma.getmaskarray(value), np.nan, array.astype(float))
        return array if keep and array.dtype.kind in "iuf" else array.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} must be an array of real numbers, not this {type(value).__name__} ({error})."
        ) from None


def as_seconds(value: Any, name: str = "times") -> np.ndarray:
    """Durations and dates are converted; plain numbers are seconds already."""
    try:
        array = np.asarray(value)
        if array.dtype == object and array.size:
            if isinstance(array.flat[0], datetime.datetime):
                array = array - array.flat[0]
            if isinstance(array.flat[0], datetime.timedelta):
                array = array.astype("timedelta64[us]")
        if array.dtype.kind == "M" and array.size:
            array = array - array.flat[0]
        if array.dtype.kind == "m":
            return array / np.timedelta64(1, "s")
    except (TypeError, ValueError):
        pass  # `as_floats` names the fault
    return as_floats(value, name)


def as_spacing(value: Any) -> np.ndarray:
    spacing = as_floats(value, "spacing")
    if spacing.shape != (3,) or not np.all((spacing > 0) & (spacing < np.inf)):
        raise InputError(f"spacing must be a voxel's three sizes in mm, not {value!r}.")
    return spacing


def crew_of(jobs: int | None, progress: bool) -> Crew:
    if jobs is not None and jobs not in range(1, 4097):
        raise SettingsError(f"jobs must be a whole number from 1 to 4096, not {jobs!r}.")
    return Crew(int(jobs or usable_cores()), progress)


def as_path(value: Any, name: str) -> Path:
    if not isinstance(value, str | bytes | os.PathLike) or "\0" in os.fsdecode(value):
        raise InputError(
            f"{name} must be the path of a file, not this {type(value).__name__}. Save it first, "
            "or use the functions that take arrays, such as BayesLaguerre."
        )
    return Path(os.fsdecode(value))


def as_paths(value: Any, name: str) -> list[Path]:
    """One path, or any collection of them."""
    numeric = isinstance(value, np.ndarray) and (value.dtype.kind not in "UO" or not value.ndim)
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    is_table = hasattr(value, "columns")
    return [
        as_path(each, name)
        for each in (value if several and not (numeric or is_table) else [value])
    ]
