"""Fitting region curves from a table, with the same steps as the voxels of a scan."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from .aif.curves import ArterialCurve, PreparedAif
from .aif.preparation import prepare_frames_and_aif
from .core.signal import Signal
from .core.timing import Timing
from .deconvolution.fit import Fit
from .deconvolution.model import Model
from .errors import InputError, SettingsError, blaming
from .files.images.timing import check_time_list, read_given_times
from .files.inputs import read_signal_model
from .files.memory import InMemoryInputs
from .files.memory_store import memory_folder
from .files.ownership import staged_files
from .files.tables.columns import default_time_column, is_counter, read_time_column
from .files.tables.csv_output import format_csv, format_records
from .files.tables.mappings import tabulate_columns
from .files.tables.table import Table, read_table
from .maps import (
    MAPS,
    REGION_QUANTITIES,
    STATUS_MEANINGS,
    UNRELIABLE,
    Status,
    is_enhancing,
    map_title,
)
from .outputs.report.record import describe_fit
from .outputs.report.style import PLOT_FORMATS, default_matplotlib
from .quality.physiology import check_plausibility, check_region
from .quality.series import check_frame_order
from .settings import Settings, require_curve_options
from .settings.frames import select_frames
from .support.arguments import as_path
from .support.findings import Findings, Warn, log_finding
from .support.machine import MAX_FRAMES
from .support.wording import join_words, quote_names
from .workflow.aif_sources import open_source
from .workflow.analysis import Analysis, aif_options, curve_values, requested_frames
from .workflow.dose import compare_with_dose
from .workflow.kinetics import PortalVein, check_kinetic_fits, compute_renal_function

MAX_PLOTTED_CURVES = 40
MAX_CHECKED_CURVES = 100  # A table with more curves holds voxels, which are judged by their median.
Say = Callable[[str], None]  # Reports the text of a warning whose code is already chosen.


@dataclass(frozen=True)
class TableFit:
    """The fits of the curves in a table. `data` (curve, kept frame) holds their enhancement."""

    path: Path
    names: list[str]
    data: np.ndarray
    model: Model
    fit: Fit
    prepared: PreparedAif
    timing: Timing
    warnings: list[str]
    times_path: Path | None = None
    # What a cohort stores of this fit, in run.json.
    record: dict[str, Any] = field(default_factory=dict)
    volumes: list[float] | None = None  # The volume of each region in mL, if --volumes is given.

    def renal_function(self) -> list[dict[str, float | None]]:
        """Return `gfr`, `gfr_sd` and `split_function` of each curve, if its volume is known."""
        if self.volumes is None:
            return [{} for _ in self.names]
        fits = [curve_values(self.fit.row(index)) for index in range(len(self.names))]
        return compute_renal_function(fits, self.volumes)

    def describe_units(self) -> str:
        """Return a sentence with the unit of each column of `results_csv`."""
        units = {name: MAPS[name].unit.format(self.prepared.unit) for name in self.fit.maps}
        if self.volumes is not None:
            units |= {name: unit for name, (unit, _) in REGION_QUANTITIES.items()}
        by_unit = defaultdict(list)
        for name, unit in units.items():
            if unit not in ("integer", "bit flags"):
                by_unit[unit].append(name)
        flow = map_title("beta", self.record["settings"]["hematocrit"]).lower()
        listing = "; ".join(f"{unit} for {join_words(names)}" for unit, names in by_unit.items())
        return f"The column beta is the {flow}. The units are {listing}."

    def results_csv(self) -> str:
        """Return the table that `dcedeconv curves` prints, with one row for each curve."""
        rows = []
        for index, (name, function) in enumerate(
            zip(self.names, self.renal_function(), strict=True)
        ):
            fit = self.fit.row(index)
            flags = [meaning for flag, meaning in STATUS_MEANINGS.items() if int(fit.status) & flag]
            rows.append(
                {"curve": name}
                | curve_values(fit)
                | function
                | {"flags": "; ".join(flags) or "none"}
            )
        return format_records(rows)

    def save(
        self,
        *,
        irf: Path | None = None,
        fit: Path | None = None,
        plot: Path | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the impulse responses as CSV, the fitted curves as CSV, or a picture of both."""
        wanted = {"irf": irf, "fit": fit, "plot": plot}
        paths = {name: Path(path) for name, path in wanted.items() if path}
        if plot and Path(plot).suffix.lower() not in PLOT_FORMATS:
            raise SettingsError(
                "The name of the --plot file does not show its format.",
                f"Let it end in one of {', '.join(PLOT_FORMATS)}.",
                code="option_value",
            )
        inputs = [self.path, *filter(None, [self.times_path])]
        with staged_files(list(paths.values()), inputs, overwrite) as files:
            for name, file in zip(paths, files, strict=True):
                plotted = name == "plot"
                file.write_bytes(
                    self._picture(file.suffix[1:].lower()) if plotted else self._by_time(name)
                )

    def _by_time(self, name: str) -> bytes:
        """Return the CSV of the output `irf` or `fit`, with one row for each time."""
        times = self.prepared.lags if name == "irf" else self.prepared.times
        names = list(self.names)
        rows = self.prepared.tabulated(name, self.fit)
        if name == "fit" and self.fit.kinetic:
            names += [f"{each}_kinetic_fit" for each in self.names]
            rows = np.r_[rows, self.prepared.tabulated(name, self.fit.kinetic)]
        return format_csv(["time_s", *names], np.column_stack([times, rows.T])).encode()

    def _picture(self, file_format: str) -> bytes:
        """Draw each curve with its fit and its impulse response."""
        if len(self.names) > MAX_PLOTTED_CURVES:
            log_finding(
                "plot_limit",
                f"The plot shows only the first {MAX_PLOTTED_CURVES} curves. Choose others with "
                "--columns.",
            )
        shown = self.names[:MAX_PLOTTED_CURVES]
        rows = [(name, self.data[k], self.fit.row(k)) for k, name in enumerate(shown)]
        with default_matplotlib():
            from .outputs.report.plots import plot_table_fits

            return plot_table_fits(self.prepared, rows, file_format)


def fit_table(
    table: str | os.PathLike | Mapping[str, Any],
    *,
    aif_column: str | None = None,
    time_column: str | None = None,
    columns: Sequence[str] = (),
    **options: Any,
) -> TableFit:
    """Fit the region curves in a table, as `dcedeconv curves` does.

    Parameters
    ----------
    table : path or mapping
        A CSV or TSV file, with one row for each frame and one column for each curve. It may also
        be a mapping from names to columns, such as a dict or a DataFrame.
    aif_column : str, optional
        The name of the AIF's column. It is needed unless `population_aif` is given.
    time_column : str, optional
        The name of the column of times. By default it is found from the header.
    columns : sequence of str, optional
        The curves to fit. The default is all other columns.
    **options
        The options of `dcedeconv curves`, spelled with underscores: see `Settings`.

    Returns
    -------
    TableFit
        Its `names` list the curves, and its `fit` has one value of each map for each curve.

    Examples
    --------
    >>> result = dcedeconv.fit_table(curves_file, aif_column="aorta")
    >>> result.names, result.fit.beta.shape
    (['tumour'], (1,))
    """
    # An option that takes a file may be given as an array. `InMemoryInputs` gives it a path.
    with memory_folder() as folder:
        settings = Settings.of(InMemoryInputs(folder, None, options).options)
        require_curve_options(options)
        return fit_columns(table, aif_column, time_column, columns, settings)


def fit_columns(
    table: Any,
    aif_column: str | None,
    time_column: str | None,
    columns: Sequence[str],
    settings: Settings,
) -> TableFit:
    """Read a table, prepare its AIF, fit its curves, and check the fits."""
    warn = Findings()
    if isinstance(settings.t1, Path) or isinstance(settings.b1, Path):
        raise SettingsError(
            "A map of T1 or B1 cannot be used for curves in a table.",
            "Give --t1 as one value in seconds, and --b1 as one ratio.",
            code="option_not_applicable",
        )
    b1 = settings.b1 or 1.0
    model = read_signal_model(settings, None, warn)
    if hasattr(table, "items"):
        cells = tabulate_columns(table)
    else:
        cells = read_table(as_path(table, "table"), warn, MAX_FRAMES)
    path = cells.path
    if (aif_column is None) == (settings.population_aif is None):
        raise SettingsError(
            "The curves need exactly one arterial input function (AIF).",
            "Name its column with --aif-column NAME, or else give --population-aif.",
            code="no_aif",
        )
    artery_column = -1 if aif_column is None else cells.find(aif_column, "--aif-column")
    vessels = [artery_column]
    portal = None
    if settings.portal_column is not None:
        vessels.append(cells.find(settings.portal_column, "--portal-column"))
        portal = PortalVein(cells.column(vessels[-1]), b1)
    check_row_count(cells, settings)
    chosen = find_requested(cells, columns)  # Empty if --columns is not given.
    taken = [*vessels, *chosen]
    timing, time_index = table_times(
        cells, time_column, taken, settings, partial(warn, "frame_times")
    )
    chosen = chosen or other_curves(cells, [*vessels, time_index], partial(warn, "table_columns"))
    names = [cells.names[column] or f"column {column + 1}" for column in chosen]
    volumes = match_volumes(settings, names, path, warn)
    signal = np.column_stack([cells.column(column) for column in chosen])
    is_tissue = np.array(chosen) != artery_column
    tissue = signal[:, is_tissue]

    with blaming(path):
        if aif_column is None:
            unscaled = Signal(tissue, np.ones(len(tissue)), np.zeros(len(tissue)))
            artery = open_source(settings, timing.times, None, warn).measure(unscaled)
            sample = tissue
        else:
            artery = ArterialCurve(cells.column(artery_column), "read from a table")
            sample = np.column_stack([artery.curve, tissue])
        artery = replace(artery, b1=b1)
        frames = requested_frames(settings, timing.times)
        wanted = frames.kept
        check_frame_order(timing.times[wanted], wanted, sample[wanted], warn, images=False)
        prepared = prepare_frames_and_aif(
            frames, artery, tissue, aif_options(settings), model, warn
        )
        prepared = compare_with_dose(prepared, artery, model, settings, warn)
        analysis = Analysis(prepared, settings, warn, portal)
    data, status = prepared.enhance(signal[prepared.kept], settings.t1, b1)
    fit = analysis.fit(data, status)
    judged = is_enhancing(fit.status) & is_tissue
    check_plausibility(
        fit.beta[judged], fit.volume[judged], aif_from_table=True, is_whole_image=False, warn=warn
    )
    checked = [(names[k], data[k], fit.row(k)) for k in np.flatnonzero(judged)[:MAX_CHECKED_CURVES]]
    for name, _, own_fit in checked:
        check_region(f'The curve "{name}"', own_fit, warn)
    if analysis.kinetics:
        check_kinetic_fits(analysis.kinetics, str(settings.kinetics), checked, warn)
    review(names, fit, partial(warn, "doubtful_curves"))
    record = describe_fit(settings, settings, analysis, timing, artery) | warn.as_record()
    return TableFit(
        path,
        names,
        data,
        analysis.model,
        fit,
        prepared,
        timing,
        record["warnings"],
        settings.times,
        record,
        volumes,
    )


def match_volumes(
    settings: Settings, names: list[str], path: Path, warn: Warn
) -> list[float] | None:
    """Return the volume in mL of each fitted curve, or None if --volumes is not given."""
    if settings.volumes is None:
        if settings.kinetics == "filtration":
            warn(
                "no_gfr",
                "The GFR was not computed, because it needs the volume of each kidney. Give the "
                "volumes in mL, as in --volumes left=150,right=140.",
            )
        return None
    volumes = {name.casefold(): volume for name, volume in settings.volumes}
    fitted = [name.casefold() for name in names]
    if unknown := [name for name, _ in settings.volumes if name.casefold() not in fitted]:
        raise InputError(
            f"--volumes names {quote_names(unknown)}, but no such curve is fitted.",
            f"Use the names of these curves: {quote_names(names)}.",
            code="volume_missing",
            path=path,
        )
    if missing := [name for name in names if name.casefold() not in volumes]:
        raise InputError(
            f"--volumes gives no volume for {quote_names(missing)}.",
            "Add the volume, or choose only the kidneys with --columns.",
            code="volume_missing",
            path=path,
        )
    return [volumes[name] for name in fitted]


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
    return [index for text in texts if text is not None for index in find_all(table, str(text))]


def review(names: list[str], fit: Fit, warn: Say) -> None:
    """Warn of the curves whose figures are unreliable, since a table has no report to show them."""
    reported = UNRELIABLE | Status.KINETICS_AT_BOUND
    for flag, meaning in STATUS_MEANINGS.items():
        if flagged := list(compress(names, fit.status & int(flag & reported))):
            warn(
                f"The figures of {quote_names(flagged)} are unreliable or missing: {meaning}. "
                "Look at the curves and their fits with --plot."
            )
    if negative := list(compress(names, fit.beta < 0)):
        warn(
            f"The flow of {quote_names(negative)} is negative. This happens if the bolus reaches "
            "the tissue later than assumed. Use the default --method bayes, which fits the "
            "delay."
        )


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
