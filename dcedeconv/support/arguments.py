"""Conversion of the arguments that Python callers pass.

A value with one clear meaning is accepted.
"""

import datetime
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, SettingsError


def as_floats(value: Any, name: str, *, keep: bool = False) -> np.ndarray:
    """Convert the argument called `name` to an array of floats. Masked samples become NaN.

    With `keep`, an array of real numbers keeps its type, which saves memory.
    """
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
            f"The argument {name} is of type {type(value).__name__}, which cannot be read as "
            f"numbers ({error}).",
            "Give an array of real numbers.",
            code="argument_type",
        ) from None


def as_seconds(value: Any, name: str = "times") -> np.ndarray:
    """Convert times to seconds. Durations and dates are converted, and plain numbers are kept."""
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
    """Convert the size of a voxel to three positive numbers."""
    spacing = as_floats(value, "spacing")
    if spacing.shape != (3,) or not np.all((spacing > 0) & (spacing < np.inf)):
        raise InputError(
            f"The voxel size is {value!r}.",
            "Give three positive sizes in mm.",
            code="argument_value",
        )
    return spacing


def as_path(value: Any, name: str) -> Path:
    """Convert the argument called `name` to a path."""
    if not isinstance(value, str | bytes | os.PathLike) or "\0" in os.fsdecode(value):
        raise InputError(
            f"The argument {name} is of type {type(value).__name__}, but a path is needed.",
            "Save the data to a file, or use a class that takes arrays, such as BayesLaguerre.",
            code="argument_type",
        )
    return Path(os.fsdecode(value))


def as_paths(value: Any, name: str) -> list[Path]:
    """Convert one path, or any collection of paths, to a list."""
    is_numeric = isinstance(value, np.ndarray) and (value.dtype.kind not in "UO" or not value.ndim)
    is_collection = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    is_table = hasattr(value, "columns")
    return [
        as_path(each, name)
        for each in (value if is_collection and not (is_numeric or is_table) else [value])
    ]


def is_real(value: Any) -> bool:
    """Tell whether a value is a single real number."""
    return np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf"


def as_whole_number(name: str, value: Any) -> int:
    """Convert the argument called `name` to a positive integer."""
    require_positive(**{name: value})
    if value != int(value):
        raise SettingsError(
            f"The argument {name} is {value}.", "Give a whole number.", code="option_value"
        )
    return int(value)


def require_positive(**options: float | None) -> None:
    """Raise `SettingsError` unless each keyword argument is None or a positive number."""
    for name, value in options.items():
        if value is not None and not (is_real(value) and 0 < value < np.inf):
            raise SettingsError(
                f"The argument {name} is {value}.", "Give a positive number.", code="option_value"
            )


def require_finite(**options: float) -> None:
    """Raise `SettingsError` unless each keyword argument is a finite number."""
    for name, value in options.items():
        if not (is_real(value) and np.isfinite(value)):
            raise SettingsError(
                f"The argument {name} is {value}.", "Give a finite number.", code="option_value"
            )
