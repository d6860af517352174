"""The statistics of the maps in each region, and the fit of each region's mean curve."""

from itertools import compress
from typing import Any

import numpy as np

from ...core.grid import Region
from ...deconvolution.fit import Fit
from ...files.tables.csv_output import format_records
from ...maps import (
    FRACTION_COLUMNS,
    LABEL_MAPS,
    MAPS,
    NOT_FITTED,
    STATUS_MEANINGS,
    UNRELIABLE,
    Status,
    is_enhancing,
)
from ...quality.physiology import check_region
from ...summary.reliability import find_main_flag
from ...support.findings import Warn
from ...support.wording import count_noun
from ..analysis import curve_columns
from ..curve_tables import format_curve_table
from ..display import SliceView
from ..finished import FittedCurve, Maps, RegionSummary
from ..kinetics import check_kinetic_fits, compute_renal_function, select_kidneys
from ..state import RunState
from .display import mark_tissue

# The unit and the meaning of each column that belongs to no map and to no flag.
REGION_COLUMNS = {
    "region": ("", "The region's name"),
    "voxels": ("voxels", "Voxels in the region"),
    "voxels_in_curve": ("voxels", "Voxels in the region's mean curve, which leaves out outliers"),
    "size_ml": ("mL", "Size of the region"),
    "share_not_fitted": ("fraction", "Fraction of the region that was not fitted, for any reason"),
    "share_unreliable": (
        "fraction",
        "Fraction of the region with any flag that makes flow unreliable",
    ),
}
STATISTICS = "median", "q1", "q3", "mean", "sd"
MAX_TISSUE_SAMPLE = 5000
# A region is cut off if an outer slice has this fraction of its largest section.
MAX_EDGE_SECTION = 0.5
# A voxel exceeds its region if its peak is this many times that quantile of the region's peaks.
MAX_PEAK_RATIO = 2.0
USUAL_PEAK_QUANTILE = 0.9


def summarise_regions(state: RunState) -> None:
    """Write regions.csv and region_curves.csv, and report the regions that are unreliable."""
    state.regions = write_region_table(state, "regions", state.inputs.regions)
    for summary in state.regions:
        report_unreliable_region(summary.row, state.warn)
        if summary.curve:
            check_region(f'Region "{summary.curve.name}"', summary.curve.fit, state.warn)
    if summaries := state.regions + state.classes:
        curves = (on_every_frame(summary, state) for summary in summaries)
        (state.staging / "region_curves.csv").write_bytes(
            format_curve_table(state.prepared, curves)
        )


def report_unreliable_region(row: dict[str, Any], warn: Warn) -> None:
    """Report a region in which most voxels have a flag. A lack of enhancement is only a note."""
    flag = find_main_flag(row)
    if flag is None:
        return
    start = f'In region "{row["region"]}", {row[FRACTION_COLUMNS[flag]]:.0%} of the voxels'
    if flag == Status.NO_ENHANCEMENT:
        warn(
            "region_not_enhancing",
            f"{start} do not enhance above the noise, so their flow is close to 0. That is "
            "expected in necrosis or in a cyst.",
        )
    elif flag == Status.LEFT_SLAB:
        warn(
            "doubtful_region",
            f"{start} were often outside the imaged slab (on average in "
            f"{row['frames_outside_mean'] or 0:.0f} frames), so their values are less reliable. "
            "Prefer the fit of the region's mean curve (the estimate in summary.csv).",
        )
    else:
        warn(
            "doubtful_region",
            f'{start} have the flag "{STATUS_MEANINGS[flag]}", so the figures of this region are '
            "unreliable. Look at the region's curve in the report before you use them.",
        )


def on_every_frame(summary: RegionSummary, state: RunState) -> tuple[str, np.ndarray, Fit]:
    """Return a region's name, its mean curve at every frame of the scan, and its fit."""
    prepared = state.prepared
    data = np.full(prepared.times.size, np.nan)
    if summary.curve is None:
        return summary.row["region"], data, state.analysis.fit(data[prepared.kept])
    data[prepared.kept] = summary.curve.data
    data[prepared.dropped] = summary.dropped
    return summary.row["region"], data, summary.curve.fit


def write_region_table(state: RunState, name: str, regions: list[Region]) -> list[RegionSummary]:
    """Summarise the regions, and write their rows to <name>.csv."""
    summaries = state.threads.map(lambda region: summarise_region(region, state), regions)
    if name == "regions" and "ft" in state.maps:
        add_renal_function([summary.row for summary in summaries], state)
    if summaries:
        table = format_records([summary.row for summary in summaries])
        (state.staging / f"{name}.csv").write_bytes(table.encode())
    return summaries


def add_renal_function(rows: list[dict[str, Any]], state: RunState) -> None:
    """Add the GFR and the split function to the rows of the regions."""
    if not rows:
        state.warn(
            "no_gfr",
            "The GFR was not computed, because it needs the volume of each kidney. Give a mask "
            "of each whole kidney with --roi.",
        )
    is_kidney = select_kidneys([row["region"] for row in rows], state.settings)
    kidneys = list(compress(state.inputs.regions, is_kidney))
    volumes = [
        row["size_ml"] if kidney else None for row, kidney in zip(rows, is_kidney, strict=True)
    ]
    for row, function in zip(rows, compute_renal_function(rows, volumes, "curve_"), strict=True):
        row.update(function)
    voxels = [region.voxels for region in kidneys]
    if voxels and (shared := sum(map(len, voxels)) - np.unique(np.concatenate(voxels)).size):
        state.warn(
            "kidney_regions",
            f"The regions overlap in {count_noun(shared, 'voxel')}, which count twice in the split "
            "function. Give one region for each kidney, or name the kidneys with --kidneys.",
        )
    view = SliceView(state.grid)
    for region in kidneys:
        counts = view.counts(region.voxels)
        if max(counts[0], counts[-1]) > MAX_EDGE_SECTION * counts.max():
            state.warn(
                "region_cut",
                f'Region "{region.name}" reaches the edge of the slab, so the scan may miss a part '
                "of this kidney. Its GFR covers only the imaged part. For the whole kidney, "
                "multiply its tubular flow (the measure ft in summary.csv) by its true volume in "
                "mL, and divide by 100.",
            )


def summarise_region(region: Region, state: RunState) -> RegionSummary:
    """Compute a region's row of the table, and fit its mean curve."""
    status = state.maps["status"][region.voxels]
    fitted = region.voxels[status & NOT_FITTED == 0]
    voxel_ml = abs(np.linalg.det(state.grid.affine)) / 1000
    row: dict[str, Any] = {
        "region": region.name,
        "voxels": region.voxels.size,
        "size_ml": region.voxels.size * voxel_ml,
    }
    row |= count_flags(status)
    statistics, counts = compute_map_statistics(
        state.maps, fitted, region.voxels[is_enhancing(status)]
    )
    row |= statistics
    if "kinetic_model" in state.maps:
        chosen = state.maps["kinetic_model"][region.voxels[is_enhancing(status)]]
        row |= {f"share_model_{k}": fraction_of(chosen == k) for k in (1, 2, 3)}
    if "classes" in state.maps:
        row |= count_classes(state.maps["classes"], region.voxels)

    mean, averaged = average_curves(fitted, state)
    curve = FittedCurve(region.name, mean, state.analysis.fit(mean))
    columns = curve_columns(curve.fit)
    row |= columns if averaged.size else dict.fromkeys(columns)
    row["share_unreliable"] = fraction_of(status & UNRELIABLE)
    row["voxels_in_curve"] = averaged.size
    dropped = average_dropped_frames(averaged, state)
    return RegionSummary(row, curve if averaged.size else None, dropped, counts)


def average_curves(voxels: np.ndarray, state: RunState) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean enhancement of these voxels, and those among them that it includes.

    Near full relaxation, a small error of M0 gives a huge concentration, and a few such voxels
    would rule the mean. A voxel is therefore left out if it exceeds both the peak of the artery
    and the rest of its region. A whole region of blood or urine stays complete.
    """
    total = np.zeros(state.prepared.kept.size)
    if voxels.size == 0:
        return total, voxels
    block_peaks = []
    for block in state.blocks(voxels):
        curves = state.enhancement(block)[0]
        total += curves.sum(axis=0)
        block_peaks.append(np.abs(curves).max(axis=1))
    peaks = np.concatenate(block_peaks)
    usual_peak = np.quantile(peaks, USUAL_PEAK_QUANTILE, method="lower")
    is_sound = peaks <= max(MAX_PEAK_RATIO * usual_peak, state.prepared.aif[state.prepared.peak])
    if not is_sound.all():
        voxels = voxels[is_sound]
        total = np.sum([state.enhancement(b)[0].sum(axis=0) for b in state.blocks(voxels)], axis=0)
    return total / voxels.size, voxels


def fraction_of(marks: np.ndarray) -> float | None:
    """Return the fraction of values that are not 0, or None if there are no values."""
    return np.count_nonzero(marks) / marks.size if marks.size else None


def count_flags(status: np.ndarray) -> dict[str, float | None]:
    """Return the columns with the fraction of a region's voxels that have each flag."""
    fitted = fraction_of(status & NOT_FITTED == 0)
    columns = {"share_not_fitted": None if fitted is None else 1 - fitted}
    return columns | {FRACTION_COLUMNS[flag]: fraction_of(status & int(flag)) for flag in Status}


def count_classes(classes: np.ndarray, voxels: np.ndarray) -> dict[str, float | None]:
    """Return the columns with the fraction of a region's voxels in each tissue class."""
    labels = range(1, int(classes.max()) + 1)
    return {f"share_class_{label}": fraction_of(classes[voxels] == label) for label in labels}


def compute_map_statistics(
    maps: Maps, fitted: np.ndarray, enhancing: np.ndarray
) -> tuple[dict[str, Any], dict[str, int]]:
    """Return the `STATISTICS` of each map, and the number of voxels behind those of each map.

    They are taken over the fitted voxels, or over the enhancing ones.
    """
    columns: dict[str, Any] = {}
    counts = {}
    for name in (name for name in maps if name not in LABEL_MAPS):
        values = maps[name][enhancing if MAPS[name].shape_only else fitted]
        values = values[~np.isnan(values)].astype(float)
        counts[name] = values.size
        names = (f"{name}_{word}" for word in STATISTICS)
        columns.update(zip(names, compute_statistics(values), strict=True))
        if f"{name}_sd" in MAPS:  # That name also belongs to a map, where it means an error bar.
            columns[f"{name}_spread"] = columns[f"{name}_sd"]
    return columns, counts


def compute_statistics(values: np.ndarray) -> list[float | None]:
    """Return the `STATISTICS` of some values, with None for any that they do not define."""
    if values.size == 0:
        return [None] * len(STATISTICS)
    sd = values.std(ddof=1) if values.size > 1 else None
    return [*np.quantile(values, [0.5, 0.25, 0.75]), values.mean(), sd]


def average_dropped_frames(voxels: np.ndarray, state: RunState) -> np.ndarray:
    """Return the mean enhancement in the frames that were left out, over the
    voxels that have one.
    """
    prepared = state.prepared
    total = np.zeros(len(prepared.dropped))
    count = 0
    for block in state.blocks(voxels) if prepared.dropped else ():
        curves, status = state.enhancement(block, np.r_[prepared.kept_baseline, prepared.dropped])
        with np.errstate(all="ignore"):
            total += curves[status == 0, prepared.baseline :].sum(axis=0)
        count += int(np.sum(status == 0))
    return total / (count or np.nan)


def check_kinetic_model(state: RunState) -> None:
    """Test the kinetic model on the regions' mean curves, or else on a sample of all tissue."""
    model = state.analysis.kinetics
    if model is None:
        return
    curves = [
        (each.curve.name, each.curve.data, each.curve.fit) for each in state.regions if each.curve
    ]
    if not state.regions:
        tissue = SliceView(state.grid).sample(mark_tissue(state))
        if tissue.size:
            sample = np.sort(tissue[:: 1 + tissue.size // MAX_TISSUE_SAMPLE])
            mean = state.enhancement(sample)[0].mean(axis=0)
            curves = [("the mean of all tissue", mean, state.analysis.fit(mean))]
    check_kinetic_fits(model, str(state.settings.kinetics), curves, state.warn)
