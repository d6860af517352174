"""The steps that compute the anatomical image and the display range of each map."""

import numpy as np

from ...maps import is_enhancing
from ...numerics.grids import as_finite
from ..display import MAX_RANGE_VOXELS, SliceView, display_range, enclosing_range
from ..state import RunState

MIN_VESSEL_VOLUME = 25.0  # A voxel with a higher volume (in mL/100mL) holds a vessel,
MAX_VESSEL_MTT_S = 8.0  # if its mean transit time is also shorter than this.
MAX_RANGE_REGIONS = 30  # The display ranges follow this many of the largest regions.


def map_anatomy(state: RunState) -> None:
    """Add the mean of the baseline frames as the map `anatomy`."""
    frames = state.prepared.kept[: state.prepared.baseline or 1]
    anatomy = np.zeros(state.grid.voxels, np.float32)
    for frame in frames:
        anatomy += as_finite(state.signal.frame(frame)) / frames.size
    state.add_maps(anatomy=anatomy)


def mark_tissue(state: RunState) -> np.ndarray:
    """Mark the enhancing voxels that are not vessels. If all are vessels, mark them all."""
    maps = state.maps
    shown = is_enhancing(maps["status"])
    tissue = shown & ~((maps["volume"] > MIN_VESSEL_VOLUME) & (maps["mtt"] < MAX_VESSEL_MTT_S))
    tissue[state.prepared.artery.voxels] = False
    return tissue if tissue.any() else shown


def choose_ranges(state: RunState) -> None:
    """Choose each map's display range. It spans the tissue of each region, or else all tissue."""
    view = SliceView(state.grid)
    tissue = mark_tissue(state)
    parts = [region.voxels[tissue[region.voxels]] for region in state.inputs.regions]
    largest = sorted(filter(len, parts), key=len, reverse=True)[:MAX_RANGE_REGIONS]
    samples = [part[:: 1 + part.size // MAX_RANGE_VOXELS] for part in largest]
    samples = samples or [view.sample(tissue)]
    filled = [region.voxels for region in state.inputs.regions if region.voxels.size]
    state.shown_slice = view.central(filled[0] if filled else np.flatnonzero(tissue))
    for name, values in state.maps.items():
        voxels = [view.sample(values != 0)] if name == "anatomy" else samples
        if values.dtype == np.uint8 and name != "m":
            state.ranges[name] = 0.0, float(max(values.max(), 1))
        else:
            state.ranges[name] = enclosing_range(
                [display_range(name, values[each]) for each in voxels]
            )
