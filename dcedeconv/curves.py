"""Fitting region curves from a table, with the same steps as the voxels of a scan."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any, cast

import numpy as np

from .aif.bolus import locate_bolus
from .aif.curves import ArterialCurve, Bolus, PreparedAif
from .core.signal import Signal
from .core.timing import Timing
from .deconvolution.fit import Fit
from .deconvolution.model import Model
from .enhancement.calibration import Calibration
from .errors import InputError, SettingsError, blaming
from .files.memory import adopt_options
from .files.ownership import staged_files
from .files.sequence import read_signal_model
from .files.table_curves import Say, TableCurves, select_curves
from .files.table_curves import find_all as find_all  # These three were released here.
from .files.table_curves import other_curves as other_curves
from .files.table_curves import table_times as table_times
from .files.tables.arrays import tabulate_columns
from .files.tables.csv_output import format_csv, format_records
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
from .outputs.report.style import PLOT_FORMATS, default_matplotlib
from .quality.physiology import check_plausibility, check_region
from .quality.series import check_frame_order
from .runtime.limits import MAX_FRAMES
from .settings import Settings, require_curve_options
from .settings.parsers import is_file_or_array
from .summary import format_summary, summarise
from .support.arguments import as_path
from .support.findings import Findings, Warn, log_finding
from .support.wording import join_words, quote_names
from .workflow.aif_corrections import AifContext, prepare_aif
from .workflow.aif_sources import open_source
from .workflow.analysis import Analysis, aif_options, curve_columns, curve_values, requested_frames
from .workflow.heart import point_to_kinetic_flow
from .workflow.kinetics import (
    PortalVein,
    check_kinetic_fits,
    compute_renal_function,
    select_kidneys,
)
from .workflow.proton_density import calibrate_by_proton_density, check_leading_frames
from .workflow.record import describe_fit

MAX_PLOTTED_CURVES = 40
KIDNEY_VOLUMES_ML = 1.0, 2000.0
MAX_CHECKED_CURVES = 100  # A table with more curves holds voxels, which are judged by their median.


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
    # The volume of each kidney in mL, if --volumes is given. Other curves have None.
    volumes: list[float | None] | None = None

    def renal_function(self) -> list[dict[str, float | None]]:
        """Return `gfr`, `gfr_sd` and `split_function` of each curve, if its volume is known."""
        if self.volumes is None:
            return [{} for _ in self.names]
        fits = [curve_values(self.fit.row(index)) for index in range(len(self.names))]
        return compute_renal_function(fits, self.volumes)

    def as_regions(self) -> dict[str, Any]:
        """Return the entries `regions` and `units` that the record of a scan would have."""
        rows = [
            {"region": name} | curve_columns(self.fit.row(k)) | function
            for k, (name, function) in enumerate(
                zip(self.names, self.renal_function(), strict=True)
            )
        ]
        units = {name: MAPS[name].unit.format(self.prepared.unit) for name in self.fit.maps}
        return {"regions": rows, "units": units}

    @property
    def summary(self) -> list[dict[str, Any]]:
        """The rows of the short table, with one for each curve and published measure."""
        return [row.as_dict() for row in summarise(self.record | self.as_regions())]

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
        summary: Path | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the impulse responses, the fitted curves, a picture of both, or the summary."""
        wanted = {"irf": irf, "fit": fit, "plot": plot, "summary": summary}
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
                if name == "plot":
                    content = self._picture(file.suffix[1:].lower())
                elif name == "summary":
                    content = format_summary(self.record | self.as_regions()).encode()
                else:
                    content = self._by_time(name)
                file.write_bytes(content)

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
    settings = Settings.of(adopt_options(options))
    require_curve_options(options)
    warn = Findings()
    calibration = calibrate_table(settings, warn)
    if hasattr(table, "items"):
        cells: Table = tabulate_columns(table)
    else:
        cells = read_table(as_path(table, "table"), warn, MAX_FRAMES)
    curves = select_curves(cells, aif_column, time_column, columns, settings, warn)
    return fit_curves(curves, calibration, settings, warn)


def calibrate_table(settings: Settings, warn: Warn) -> Calibration:
    """Return the sequence, the T1 and the B1 of a table's curves, which only options can give."""
    if is_file_or_array(settings.t1) or is_file_or_array(settings.b1):
        raise SettingsError(
            "A map of T1 or B1 cannot be used for curves in a table.",
            "Give --t1 as one value in seconds, and --b1 as one ratio.",
            code="option_not_applicable",
        )
    t1, b1 = cast(float | None, settings.t1), cast(float, settings.b1 or 1.0)
    sequence = read_signal_model(settings, None, warn)
    return Calibration(sequence, settings.value_of("t1_blood"), t1, b1)


def fit_curves(
    curves: TableCurves, calibration: Calibration, settings: Settings, warn: Findings
) -> TableFit:
    """Prepare the AIF as for a scan, fit the curves, and check the fits."""
    volumes = match_volumes(settings, curves.names, curves.path, warn)
    if volumes:
        check_kidney_curves(curves, volumes, warn)
    b1 = float(calibration.b1)
    portal = None if curves.portal is None else PortalVein(curves.portal, b1)
    with blaming(curves.path):
        bolus = measure_table_bolus(curves, settings, warn)
        if settings.pd_frames:
            density = curves.signal[: settings.pd_frames].mean(axis=0)
            baseline = curves.signal[bolus.kept_baseline].mean(axis=0)
            calibration = calibrate_by_proton_density(
                calibration, settings, bolus, density, baseline
            )
        prepared = prepare_aif(bolus, AifContext(settings, calibration), warn)
        analysis = Analysis(prepared, settings, warn, portal)
    point_to_kinetic_flow(settings, is_heart=None, warn=warn)
    data, status = prepared.enhance(curves.signal[prepared.kept], calibration.t1, b1)
    fit = analysis.fit(data, status)
    check_fits(curves, data, fit, analysis, settings, warn)
    record = describe_fit(settings, settings, analysis, curves.timing) | warn.as_record()
    return TableFit(
        path=curves.path,
        names=curves.names,
        data=data,
        model=analysis.model,
        fit=fit,
        prepared=prepared,
        timing=curves.timing,
        warnings=record["warnings"],
        times_path=settings.times if isinstance(settings.times, Path) else None,
        record=record,
        volumes=volumes,
    )


def measure_table_bolus(curves: TableCurves, settings: Settings, warn: Warn) -> Bolus:
    """Take the artery's curve from its column or from a population, and choose the frames."""
    times = curves.timing.times
    tissue = curves.signal[:, curves.is_tissue]
    if curves.artery is None:
        unscaled = Signal(tissue, slope=np.ones(times.size), intercept=np.zeros(times.size))
        artery = open_source(settings, times, None, warn).measure(unscaled)
        measured = tissue
    else:
        artery = ArterialCurve(curves.artery, "read from a table")
        measured = np.column_stack([artery.curve, tissue])
    wanted = requested_frames(settings, times)
    check_leading_frames(measured, settings)
    check_frame_order(times[wanted.kept], wanted.kept, measured[wanted.kept], warn, images=False)
    return locate_bolus(wanted, artery, tissue, aif_options(settings))


def check_fits(
    curves: TableCurves,
    data: np.ndarray,
    fit: Fit,
    analysis: Analysis,
    settings: Settings,
    warn: Warn,
) -> None:
    """Warn of figures that no tissue has, and of fits that miss their enhancement `data`."""
    judged = is_enhancing(fit.status) & curves.is_tissue
    check_plausibility(
        fit.beta[judged], fit.volume[judged], aif_from_table=True, is_whole_image=False, warn=warn
    )
    rows = np.flatnonzero(judged)[:MAX_CHECKED_CURVES]
    checked = [(curves.names[k], data[k], fit.row(k)) for k in rows]
    for name, _, own_fit in checked:
        check_region(f'The curve "{name}"', own_fit, warn)
    if analysis.kinetics:
        check_kinetic_fits(analysis.kinetics, str(settings.kinetics), checked, warn)
    review(curves.names, fit, partial(warn, "doubtful_curves"))


def match_volumes(
    settings: Settings, names: list[str], path: Path, warn: Warn
) -> list[float | None] | None:
    """Return the volume in mL of each curve that is a kidney, or None if --volumes is not given."""
    is_kidney = select_kidneys(names, settings)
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
    if missing := [name for name in compress(names, is_kidney) if name.casefold() not in volumes]:
        raise InputError(
            f"--volumes gives no volume for {quote_names(missing)}.",
            "Add the volume, or name the kidneys with --kidneys.",
            code="volume_missing",
            path=path,
        )
    return [
        volumes[name] if kidney else None for name, kidney in zip(fitted, is_kidney, strict=True)
    ]


def check_kidney_curves(curves: TableCurves, volumes: list[float | None], warn: Warn) -> None:
    """Warn of a volume that no human kidney has, and of a kidney that is given twice."""
    low, high = KIDNEY_VOLUMES_ML
    if odd := [
        name for name, ml in zip(curves.names, volumes, strict=True) if ml and not low <= ml <= high
    ]:
        warn(
            "kidney_regions",
            f"--volumes gives {quote_names(odd)} a volume outside {low:g} to {high:g} mL, and the "
            "GFR is proportional to it. Unless this is an animal, check that the volumes are in "
            "mL, and not in litres or mm3.",
        )
    distinct = len({curve.tobytes() for curve in curves.signal.T})
    if min(distinct, len(set(map(str.casefold, curves.names)))) < len(volumes):
        warn(
            "kidney_regions",
            "Two columns have the same name or the same values, so one kidney may count twice in "
            "the split function. Remove the copy, or give each kidney its own name.",
        )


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
