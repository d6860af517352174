"""Statistics of the maps in each region, and the fit of the region's mean curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..deconvolution.fit import Fit
from ..files.images.masks import Region
from ..files.tables.csv_output import records_text
from ..maps import LABEL_MAPS, NOT_FITTED, Status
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


def summarise_regions(work: Work) -> None:
    work.regions = tabulate(work, "regions", work.inputs.regions)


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
        "share_no_enhancement": np.count_nonzero(status & int(Status.NO_ENHANCEMENT)) / size,
    }
    for name in (name for name in maps if name not in LABEL_MAPS):
        values = zip(STATISTICS, statistics(maps[name][fitted]), strict=True)
        row |= {f"{name}_{statistic}": value for statistic, value in values}
    if "classes" in maps:
        counts = np.bincount(
            maps["classes"][region.voxels], minlength=int(maps["classes"].max()) + 1
        )
        row |= {f"share_class_{k}": n / size for k, n in enumerate(counts) if k}
    sums = [work.enhancement(block)[0].sum(axis=0) for block in work.blocks(fitted)]
    mean = np.sum(sums, 0) / fitted.size if sums else np.zeros(work.prepared.kept.size)
    curve = Curve(region.name, mean, work.analysis.fit(mean))
    row |= {f"curve_{name}": v.item() if sums else None for name, v in curve.fit.maps.items()}
    return Summary(row, curve if sums else None)
