"""The steps that give the anatomy, and each map's display range."""

import numpy as np

from ..analysis import enhancing
from ..display import MOST_FOR_RANGE, View, display_range, envelope
from ..support.grids import finite
from .work import Work

VESSEL = 25.0, 8.0  # a voxel of more volume (mL/100mL) and a shorter transit (s) holds a vessel
MOST_REGIONS = 30  # the largest, which set the ranges


def map_anatomy(work: Work) -> None:
    frames = work.prepared.kept[: work.prepared.baseline or 1]
    anatomy = np.zeros(work.inputs.series.grid.voxels, np.float32)
    for frame in frames:
        anatomy += finite(work.signal.frame(frame)) / frames.size
    work.add_maps(anatomy=anatomy)


def tissue_of(work: Work) -> np.ndarray:
    """The enhancing voxels less the vessels, unless those are all."""
    maps = work.maps
    shown = enhancing(maps["status"])
    tissue = shown & ~((maps["volume"] > VESSEL[0]) & (maps["mtt"] < VESSEL[1]))
    tissue[work.blood.voxels] = False
    return tissue if tissue.any() else shown


def choose_ranges(work: Work) -> None:
    """They span each region's tissue, or all tissue if there is no region."""
    view, tissue = View(work.inputs.series.grid), tissue_of(work)
    parts = [region.voxels[tissue[region.voxels]] for region in work.inputs.regions]
    largest = sorted(filter(len, parts), key=len, reverse=True)[:MOST_REGIONS]
    samples = [part[:: 1 + part.size // MOST_FOR_RANGE] for part in largest]
    samples = samples or [view.sample(tissue)]
    (work.shown_slice,) = view.covering(work.inputs.regions[:1]) or view.spread(tissue, 1)
    for name, values in work.maps.items():
        voxels = [view.sample(values != 0)] if name == "anatomy" else samples
        if values.dtype == np.uint8 and name != "m":
            work.ranges[name] = 0.0, float(max(values.max(), 1))
        else:
            work.ranges[name] = envelope([display_range(name, values[each]) for each in voxels])
