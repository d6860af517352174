"""Choosing the columns of a table that hold the times, the vessels and the curves to fit."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.timing import Timing
from ..errors import InputError, SettingsError, blaming
from ..runtime.limits import MAX_FRAMES
from ..settings import Settings
from ..settings.frames import select_frames
from ..support.findings import Warn
from .images.timing import check_time_list, read_given_times
from .tables.columns import default_time_column, is_counter, read_time_column
from .tables.frame_limits import find_frame_limits, with_middle_times
from .tables.table import Table

Say = Callable[[str], None]  # Reports the text of a warning whose code is already chosen.


@dataclass(frozen=True)
class TableCurves:
    """The numbers of a table, by their role. Each curve has a value for every frame."""

    path: Path
    timing: Timing
    names: list[str]  # Of the curves to fit.
    signal: np.ndarray  # Those curves, shaped (frame, curve).
    is_tissue: np.ndarray  # This is False for the artery, if the user asked to fit it too.
    artery: np.ndarray | None  # This is None if a population AIF is used.
    portal: np.ndarray | None


def select_curves(
    table: Table,
    aif_column: str | None,
    time_column: str | None,
    columns: Sequence[str],
    settings: Settings,
    warn: Warn,
) -> TableCurves:
    """Find each column by its name. Without `columns`, every column that is left is fitted."""
    if (aif_column is None) == (settings.population_aif is None):
        raise SettingsError(
            "The curves need exactly one arterial input function (AIF).",
            "Name its column with --aif-column NAME, or else give --population-aif.",
            code="no_aif",
        )
    if time_column is None:
        table = with_middle_times(table, warn)
    artery = None if aif_column is None else table.find(aif_column, "--aif-column")
    portal_name = settings.portal_column
    portal = None if portal_name is None else table.find(portal_name, "--portal-column")
    vessels = [column for column in (artery, portal) if column is not None]
    check_row_count(table, settings)
    chosen = find_requested(table, columns)
    timing, time_index = table_times(
        table, time_column, [*vessels, *chosen], settings, partial(warn, "frame_times")
    )
    taken = [*vessels, time_index, *find_frame_limits(table)]
    chosen = chosen or other_curves(table, taken, partial(warn, "table_columns"))
    return TableCurves(
        table.path,
        timing,
        names=[table.names[column] or f"column {column + 1}" for column in chosen],
        signal=np.column_stack([table.column(column) for column in chosen]),
        is_tissue=np.array([column != artery for column in chosen]),
        artery=None if artery is None else table.column(artery),
        portal=None if portal is None else table.column(portal),
    )


def check_row_count(table: Table, settings: Settings) -> None:
    """Stop if a table has too many rows, or too few for the frames that the settings name."""
    with blaming(table.path):
        if len(table.rows) > MAX_FRAMES:
            raise InputError(
                f"The table has {len(table.rows):,} rows, and the limit is {MAX_FRAMES:,}.",
                "Average neighbouring rows.",
                code="too_large",
            )
        select_frames(settings, len(table.rows))


def find_requested(table: Table, columns: Any) -> list[int]:
    """Return the indices of the columns that one text, or a collection of texts, names."""
    is_collection = isinstance(columns, Iterable) and not isinstance(columns, str)
    texts = columns if is_collection else [columns]
    found = (index for text in texts if text is not None for index in find_all(table, str(text)))
    return list(dict.fromkeys(found))


def find_all(table: Table, text: str) -> list[int]:
    """Return the columns in a comma-separated list, unless the whole text is the
    name of a column.
    """
    return [
        table.find(name, "--columns")
        for name in ([text] if text in table.names else text.split(","))
    ]


def table_times(
    table: Table, name: str | None, curves: list[int], settings: Settings, warn: Say
) -> tuple[Timing, int | None]:
    """Return the frame times, and the index of the column that holds times and is therefore no
    curve.
    """
    timing = read_given_times(settings, len(table.rows), lambda _, text: warn(text))
    column = (
        default_time_column(table, curves) if name is None else table.find(name, "--time-column")
    )
    if timing is None and column is None:
        raise InputError(
            f"The first column, {table.names[0]!r}, does not seem to hold times, and frame "
            "numbers are never taken as seconds.",
            f"Give the frame interval with --dt, or give --time-column one of these: {table}.",
            code="no_frame_times",
            path=table.path,
        )
    if timing is None:
        assert column is not None
        times, has_unit = read_time_column(table, column, lambda _, text: warn(text))
        source = f"the column {table.names[column] or column + 1}"
        timing = check_time_list(times, len(times), table.path, source, has_unit)
    return timing, column


def other_curves(table: Table, taken: list[int | None], warn: Say) -> list[int]:
    """Return the columns that hold curves, except for those that are already `taken`."""
    rest = [i for i in range(len(table.names)) if i not in taken and not is_counter(table, i)]
    curves = [i for i in rest if table.is_numeric(i)]
    if skipped := [table.names[i] for i in sorted({*rest} - {*curves}) if table.names[i]]:
        warn(f"These columns hold no numbers, so they were skipped: {', '.join(skipped)}.")
    if not curves:
        raise InputError(
            "The table has no curve besides the AIF.",
            "Add a column for each region.",
            code="no_curves",
            path=table.path,
        )
    return curves
