"""Region curves in a table, through the same steps as the voxels of a scan."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from .aif.preparation import prepare
from .aif.sources import open_source
from .aif.values import Blood, Preparation
from .analysis import Analysis, enhancing
from .deconvolution.fit import Fit
from .deconvolution.model import Model
from .enhancement.dropouts import wanted_frames
from .errors import InputError, SettingsError, blaming
from .files.images.series import Signal
from .files.images.timing import Timing, given_times, listed
from .files.inputs import sequence
from .files.ownership import lone_files
from .files.tables.columns import default_time_column, is_counter, times_in
from .files.tables.csv_output import csv_text
from .files.tables.table import Table, read_table
from .guards import physiology, series
from .maps import DOUBTS, MEANINGS, Status
from .report.record import describe_fit, warnings_record
from .report.style import PLOT_FORMATS, plain_matplotlib
from .settings import Settings, require_curve_options
from .support.arguments import as_path
from .support.machine import MOST_FRAMES
from .support.notes import Warnings, log, some

MOST_PLOTTED = 40
Say = Callable[[str], None]


@dataclass(frozen=True)
class TableFit:
    """`data` (curve, kept frame) holds the enhancement of the curves called `names`."""

    path: Path
    names: list[str]
    data: np.ndarray
    model: Model
    fit: Fit
    prepared: Preparation
    timing: Timing
    warnings: list[str]
    times_path: Path | None = None
    record: dict[str, Any] = field(default_factory=dict)  # what a cohort stores of it

    def results_csv(self) -> str:
        maps = {name: values.astype(np.float32) for name, values in self.fit.maps.items()}
        maps |= {name: self.fit.maps[name] for name in ("m", "status") if name in maps}
        return csv_text(["curve", *maps], zip(self.names, *maps.values(), strict=True))

    def save(
        self,
        *,
        irf: Path | None = None,
        fit: Path | None = None,
        plot: Path | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the impulse responses, the fitted curves or a picture of both."""
        wanted = {"irf": irf, "fit": fit, "plot": plot}
        paths = {name: Path(path) for name, path in wanted.items() if path}
        if plot and Path(plot).suffix.lower() not in PLOT_FORMATS:
            raise SettingsError(f"--plot must end in one of {', '.join(PLOT_FORMATS)}.")
        inputs = [self.path, *filter(None, [self.times_path])]
        with lone_files(list(paths.values()), inputs, overwrite) as files:
            for name, file in zip(paths, files, strict=True):
                plotted = name == "plot"
                file.write_bytes(
                    self._picture(file.suffix[1:].lower()) if plotted else self._by_time(name)
                )

    def _by_time(self, name: str) -> bytes:
        times = self.prepared.lags if name == "irf" else self.prepared.times
        rows = self.prepared.saved(name, self.fit)
        return csv_text(["time_s", *self.names], np.column_stack([times, rows.T])).encode()

    def _picture(self, file_format: str) -> bytes:
        if len(self.names) > MOST_PLOTTED:
            log.warning(
                "The plot has the first %d curves. Choose others with --columns.", MOST_PLOTTED
            )
        curves = zip(self.names[:MOST_PLOTTED], self.data, strict=False)
        rows = [(name, data, self.model.fit(data)) for name, data in curves]
        with plain_matplotlib():
            from .report.plots import table_plot

            return table_plot(self.prepared, rows, file_format)


def fit_table(
    table: str | os.PathLike,
    *,
    aif_column: str | None = None,
    time_column: str | None = None,
    columns: Sequence[str] = (),
    **options: Any,
) -> TableFit:
    """Do what `dcedeconv curves` does. `options` are the settings that apply to tables."""
    settings, warn, path = Settings.of(options), Warnings(), as_path(table, "table")
    require_curve_options(options)
    if isinstance(settings.t1, Path):
        raise SettingsError("--t1 must be a value in seconds for curves in a table, not a map.")
    spgr, cells = sequence(settings, None, warn), read_table(path, warn, MOST_FRAMES)
    if (aif_column is None) == (settings.population_aif is None):
        raise SettingsError("Give the AIF with --aif-column NAME, or else --population-aif.")
    frames = len(cells.rows)
    artery = -1 if aif_column is None else cells.find(aif_column, "--aif-column")
    with blaming(path):
        if frames > MOST_FRAMES:
            raise InputError(f"it has {frames:,} rows; the limit is {MOST_FRAMES:,}. Average some.")
        wanted = wanted_frames(settings, frames)
    listing = (
        columns if isinstance(columns, Iterable) and not isinstance(columns, str) else [columns]
    )
    chosen = [i for text in listing if text is not None for i in find_all(cells, str(text))]
    taken = [artery, *chosen]
    timing, clock = table_times(cells, time_column, taken, settings, partial(warn, "frame_times"))
    chosen = chosen or other_curves(cells, [artery, clock], partial(warn, "table_columns"))
    signal, is_tissue = (
        np.column_stack([cells.column(i) for i in chosen]),
        np.array(chosen) != artery,
    )
    tissue = signal[:, is_tissue]
    sample = tissue if aif_column is None else np.column_stack([cells.column(artery), tissue])
    with blaming(path):
        if aif_column is None:
            source = open_source(settings, timing.times, None, warn)
            blood = source.measure(Signal(tissue, np.ones(frames), np.zeros(frames)))
        else:
            blood = Blood(sample[:, 0], "read from a table")
        series.review(timing.times[wanted], wanted, sample[wanted], warn, images=False)
        prepared = prepare(timing.times, blood, tissue, settings, spgr, warn)
        analysis = Analysis(prepared, settings, warn)
    data, status = prepared.enhance(signal[prepared.kept], settings.t1)
    fit = analysis.fit(data, status)
    names = [cells.names[i] or f"column {i + 1}" for i in chosen]
    judged = enhancing(fit.status) & is_tissue
    physiology.review(fit.beta[judged], fit.volume[judged], True, False, warn)
    review(names, fit, partial(warn, "doubtful_curves"))
    record = describe_fit(settings, settings, analysis, timing, blood) | warnings_record(warn)
    found = path, names, data, analysis.model, fit, prepared, timing
    return TableFit(*found, record["warnings"], settings.times, record)


def review(names: list[str], fit: Fit, warn: Say) -> None:
    """Say which rows not to trust, since a table has no report."""
    doubts = DOUBTS | Status.KINETICS_AT_BOUND
    faults = {text: fit.status & int(flag & doubts) > 0 for flag, text in MEANINGS.items()}
    faults["negative flow, as when the bolus is late; give --delay or --method bayes"] = (
        fit.beta < 0
    )
    for text, rows in faults.items():
        if found := list(compress(names, rows)):
            warn(f"Check {some(found)}: {text}.")


def find_all(table: Table, text: str) -> list[int]:
    """The columns in a comma-separated list, unless the text is itself a column's name."""
    return [
        table.find(name, "--columns")
        for name in ([text] if text in table.names else text.split(","))
    ]


def table_times(
    table: Table, name: str | None, curves: list[int], settings: Settings, warn: Say
) -> tuple[Timing, int | None]:
    """The frame times, and the column that holds times and so is no curve."""
    timing = given_times(settings, len(table.rows), lambda _, text: warn(text))
    column = (
        default_time_column(table, curves) if name is None else table.find(name, "--time-column")
    )
    if timing is None and column is None:
        raise InputError(
            f"{table.path}: its first column, {table.names[0]!r}, does not seem to hold times, "
            "and frame numbers are never taken for seconds. "
            f"Give --dt, or --time-column with one of: {table}."
        )
    if timing is None:
        assert column is not None
        times, has_unit = times_in(table, column, lambda _, text: warn(text))
        source = f"the column {table.names[column] or column + 1}"
        timing = listed(times, len(times), table.path, source, has_unit)
    return timing, column


def other_curves(table: Table, taken: list[int | None], warn: Say) -> list[int]:
    rest = [i for i in range(len(table.names)) if i not in taken and not is_counter(table, i)]
    curves = [i for i in rest if table.is_numeric(i)]
    if skipped := [table.names[i] for i in sorted({*rest} - {*curves}) if table.names[i]]:
        warn(f"These columns hold no numbers, and are skipped: {', '.join(skipped)}.")
    if not curves:
        raise InputError(
            f"{table.path}: it has no curve but the AIF. Add a column for each region."
        )
    return curves
