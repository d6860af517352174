"""Statistics of the maps in each region, and the fit of the region's mean curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..deconvolution.fit import Fit
from ..files.images.masks import Region
from ..files.tables.csv_output import records_text
from ..maps import NOT_FITTED, Status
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
    summaries = [summarise(region, work.scan, work.maps) for region in work.inputs.regions]
    rows, curves = [row for row, _ in summaries], [curve for _, curve in summaries if curve]
    if rows:
        (work.staging / "regions.csv").write_bytes(records_text(rows).encode())
    work.add(record={"regions": rows}, exhibits={"regions": curves})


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
    for name in (name for name in maps if name != "status"):
        values = zip(STATISTICS, statistics(maps[name][fitted]), strict=True)
        row |= {f"{name}_{statistic}": value for statistic, value in values}
    if fitted.size == 0:
        return row | {
            f"curve_{name}": None for name in scan.model.fit(np.zeros(scan.model.times.size)).maps
        }, None
    mean = (
        np.sum([scan.enhancement(b)[0].sum(axis=0) for b in scan.blocks(fitted)], 0) / fitted.size
    )
    curve = Curve(region.name, mean, scan.model.fit(mean))
    return row | {f"curve_{name}": value.item() for name, value in curve.fit.maps.items()}, curve
