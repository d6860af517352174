"""Statistics of the maps in each region, and the fit of the region's mean curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..aif.values import Preparation
from ..analysis import curve_columns, enhancing
from ..deconvolution.fit import Fit
from ..files.images.masks import Region
from ..files.tables.csv_output import records_text
from ..maps import DOUBTS, LABEL_MAPS, MAPS, MEANINGS, NOT_FITTED, SHARES, Status
from ..support.notes import some
from .work import Work

STATISTICS = "median", "q1", "q3", "mean", "sd"


@dataclass(frozen=True)
class Curve:
    """An enhancement curve at the kept frames, and its fit."""

    name: str
    data: np.ndarray
    fit: Fit


@dataclass(frozen=True)
class Summary:
    row: dict[str, Any]  # of the table
    curve: Curve | None  # the mean, unless no voxel was fitted
    dropped: np.ndarray  # the mean at the frames that were left out
    doubt: Status | None  # the commonest, if most voxels have one


def summarise_regions(work: Work) -> None:
    work.regions = tabulate(work, "regions", work.inputs.regions)
    for doubt in Status:
        if names := [each.row["region"] for each in work.regions if each.doubt == doubt]:
            work.warn(
                "doubtful_region",
                f"Most voxels of {some(names)} are doubtful, chiefly for this: {MEANINGS[doubt]}. "
                "See the shares in regions.csv before you use the region's figures.",
            )
    if summaries := work.regions + work.classes:
        curves = (at_every_frame(each, work.prepared) for each in summaries)
        (work.staging / "region_curves.csv").write_bytes(work.prepared.table(curves))


def at_every_frame(summary: Summary, prepared: Preparation) -> tuple[str, np.ndarray, np.ndarray]:
    data, fit = np.full((2, prepared.times.size), np.nan)
    if summary.curve:
        data[prepared.kept], data[prepared.dropped] = summary.curve.data, summary.dropped
        fit = prepared.on_all_frames(summary.curve.fit.predict())
    return summary.row["region"], data, fit


def tabulate(work: Work, name: str, regions: list[Region]) -> list[Summary]:
    if summaries := work.crew.map(lambda region: summarise(region, work), regions):
        table = records_text([each.row for each in summaries])
        (work.staging / f"{name}.csv").write_bytes(table.encode())
    return summaries


def statistics(values: np.ndarray) -> list[float | None]:
    if values.size == 0:
        return [None] * len(STATISTICS)
    values = values.astype(float)
    sd = values.std(ddof=1) if values.size > 1 else None
    return [*np.quantile(values, [0.5, 0.25, 0.75]), values.mean(), sd]


def summarise(region: Region, work: Work) -> Summary:
    maps = work.maps
    status = maps["status"][region.voxels]
    fitted = region.voxels[status & NOT_FITTED == 0]
    size = region.voxels.size or np.nan
    voxel_ml = abs(np.linalg.det(work.inputs.series.grid.affine)) / 1000
    row: dict[str, Any] = {
        "region": region.name,
        "voxels": region.voxels.size,
        "size_ml": region.voxels.size * voxel_ml,
        "share_not_fitted": 1 - fitted.size / size,
    }
    shares = {flag: np.count_nonzero(status & int(flag)) / size for flag in Status}
    row |= {SHARES[flag]: share for flag, share in shares.items()}
    shaped = region.voxels[enhancing(status)]
    for name in (name for name in maps if name not in LABEL_MAPS):
        values = statistics(maps[name][shaped if MAPS[name].shape_only else fitted])
        row |= {f"{name}_{word}": value for word, value in zip(STATISTICS, values, strict=True)}
        if f"{name}_sd" in MAPS:  # that name is also a map's, where it means an error bar
            row[f"{name}_spread"] = row[f"{name}_sd"]
    if "classes" in maps:
        counts = np.bincount(
            maps["classes"][region.voxels], minlength=int(maps["classes"].max()) + 1
        )
        row |= {f"share_class_{k}": n / size for k, n in enumerate(counts) if k}
    sums = [work.enhancement(block)[0].sum(axis=0) for block in work.blocks(fitted)]
    mean = np.sum(sums, 0) / fitted.size if sums else np.zeros(work.prepared.kept.size)
    curve = Curve(region.name, mean, work.analysis.fit(mean))
    row |= curve_columns(curve.fit) if sums else {f"curve_{name}": None for name in curve.fit.maps}
    if not region.voxels.size:  # NaN would make run.json no JSON
        row |= {name: None for name in row if name.startswith("share_")}
    doubt = None
    if np.count_nonzero(status & DOUBTS) / size > 0.5:
        doubt = max((flag for flag in Status if flag & DOUBTS), key=shares.__getitem__)
    return Summary(row, curve if sums else None, at_dropped(fitted, work), doubt)


def at_dropped(voxels: np.ndarray, work: Work) -> np.ndarray:
    """The mean enhancement at the frames that were left out, of the voxels that have one there."""
    prepared = work.prepared
    total, count = np.zeros(len(prepared.dropped)), 0
    for block in work.blocks(voxels) if prepared.dropped else ():
        frames = np.r_[prepared.kept[: prepared.baseline], prepared.dropped]
        curves, status = work.enhancement(block, frames)
        with np.errstate(all="ignore"):
            total += curves[status == 0, prepared.baseline :].sum(axis=0)
        count += int(np.sum(status == 0))
    return total / (count or np.nan)
