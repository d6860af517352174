"""Statistics of the maps in each region, and the fit of the region's mean curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..deconvolution.fit import Fit
from ..files.images.masks import Region
from ..files.tables.csv_output import records_text
from ..maps import LABEL_MAPS, NOT_FITTED, Status
from .prepared import Scan
from .work import Maps, Work

STATISTICS = "median", "q1", "q3", "mean", "sd"


@dataclass(frozen=True)
class Curve:
    """An enhancement curve at the kept frames, and its fit."""

    name: str
    data: np.ndarray
    fit: Fit


def summarise_regions(work: Work) -> None:
    tabulate(work, "regions", work.inputs.regions)


def tabulate(work: Work, name: str, regions: list[Region]) -> None:
    """Write the table of this `name`, and hand on its rows and its curves."""
    summaries = work.crew.map(lambda region: summarise(region, work.scan, work.maps), regions)
    rows, curves = [row for row, _ in summaries], [curve for _, curve in summaries if curve]
    if rows:
        (work.staging / f"{name}.csv").write_bytes(records_text(rows).encode())
    work.add(record={name: rows}, exhibits={name: curves})


def statistics(values: np.ndarray) -> list[float | None]:
    if values.size == 0:
        return [None] * len(STATISTICS)
    values = values.astype(float)
    sd = values.std(ddof=1) if values.size > 1 else None
    return [*np.quantile(values, [0.5, 0.25, 0.75]), values.mean(), sd]


def summarise(region: Region, scan: Scan, maps: Maps) -> tuple[dict[str, Any], Curve | None]:
    """The region's row of regions.csv, and its mean curve unless no voxel was fitted."""
    status = maps["status"][region.voxels]
    fitted = region.voxels[status & NOT_FITTED == 0]
    voxel_ml = abs(np.linalg.det(scan.inputs.series.grid.affine)) / 1000
    row: dict[str, Any] = {
        "region": region.name,
        "voxels": region.voxels.size,
        "size_ml": region.voxels.size * voxel_ml,
        "share_not_fitted": 1 - fitted.size / region.voxels.size,
        "share_no_enhancement": np.mean(status & int(Status.NO_ENHANCEMENT) > 0),
    }
    for name in (name for name in maps if name not in LABEL_MAPS):
        values = zip(STATISTICS, statistics(maps[name][fitted]), strict=True)
        row |= {f"{name}_{statistic}": value for statistic, value in values}
    if "classes" in maps:
        counts = np.bincount(
            maps["classes"][region.voxels], minlength=int(maps["classes"].max()) + 1
        )
        row |= {f"share_class_{k}": n / region.voxels.size for k, n in enumerate(counts) if k}
    if fitted.size == 0:
        return row | {
            f"curve_{name}": None for name in scan.fit_mean(np.zeros(scan.model.times.size)).maps
        }, None
    mean = (
        np.sum([scan.enhancement(b)[0].sum(axis=0) for b in scan.blocks(fitted)], 0) / fitted.size
    )
    curve = Curve(region.name, mean, scan.fit_mean(mean))
    return row | {f"curve_{name}": value.item() for name, value in curve.fit.maps.items()}, curve
