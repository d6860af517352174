"""How maps are shown in the report, the viewer and figures: their orientation,
colours and range.
"""

from collections.abc import Sequence

import numpy as np

from ..core.grid import Grid, Region
from ..files.images.nifti import axis_orientation
from ..maps import MAPS
from ..support.defaults import MIN_BODY_BRIGHTNESS, MIN_VOXELS_ACROSS

# For the axis across the slices: the plane, and the letters on the left, the right and the top.
PLANES = {0: ("sagittal", "APS"), 1: ("coronal", "RLS"), 2: ("axial", "RLA")}
COLOUR_MAPS = {"beta": "inferno", "ktrans": "inferno", "delay": "plasma", "anatomy": "gray"}
# Regions get these colours in turn. They stand out on grey and on the maps.
OUTLINE_COLOURS = (
    "#00e5ff",
    "#52ff52",
    "#ff5ce6",
    "#ffffff",
    "#6f9bff",
    "#ffd24a",
    "#ff6b4a",
    "#b6ffd9",
)
MAP_OPACITY = 0.7  # The opacity of a map over the anatomy.
MAX_RANGE_VOXELS = 50_000  # A display range is computed from at most this many voxels.
Range = tuple[float, float]


class SliceView:
    """The slices of a grid in their plane of acquisition, oriented as radiologists read them."""

    def __init__(self, grid: Grid) -> None:
        orientation = axis_orientation(grid)
        order = np.argsort(orientation[:, 0])
        across = find_slice_axis(np.array(grid.shape)[order], grid.spacing[order])
        column, row = np.delete(order, across)
        self.grid = grid
        self.axes = [int(order[across]), int(row), int(column)]  # the file's, as `stack` has them
        self.reversed = (orientation[self.axes, 1] * [-1, 1, 1] > 0).tolist()
        self.count, self.rows, self.columns = (grid.shape[axis] for axis in self.axes)
        self.plane, self.letters = PLANES[across] if grid.placed else ("unoriented", "???")
        self.spacing = grid.spacing[self.axes]  # In mm.
        self.width = float(self.columns * grid.spacing[column])  # mm
        self.height = float(self.rows * grid.spacing[row])
        self.aspect = self.width / self.height

    def stack(self, flat: np.ndarray) -> np.ndarray:
        """Reshape a flat array to (slice, row from the top, column from the left), and then any
        further axes.
        """
        volume = flat.reshape(*self.grid.zyx, *flat.shape[1:])
        turned = np.moveaxis(volume, [2 - axis for axis in self.axes], [0, 1, 2])
        return np.flip(turned, tuple(np.flatnonzero(self.reversed)))

    def unstack(self, stack: np.ndarray) -> np.ndarray:
        """Return the flat array that `stack` was made from."""
        flat = np.empty(self.grid.voxels, stack.dtype)
        self.stack(flat)[:] = stack
        return flat

    def counts(self, voxels: np.ndarray) -> np.ndarray:
        """Count these voxels in each slice."""
        along = np.unravel_index(voxels, self.grid.shape, "F")[self.axes[0]]
        counts = np.bincount(along, minlength=self.count)
        return counts[::-1] if self.reversed[0] else counts

    def central(self, voxels: np.ndarray) -> int:
        """Return the slice that has half of these voxels on each side, or else the middle slice."""
        counts = np.cumsum(self.counts(voxels))
        return int(np.searchsorted(counts, counts[-1] / 2)) if voxels.size else self.count // 2

    def spread(self, shown: np.ndarray, limit: int) -> list[int]:
        """Choose up to `limit` slices, spread evenly over those that have `shown` voxels."""
        counts = self.stack(shown).sum(axis=(1, 2))
        filled = np.flatnonzero(counts >= 0.05 * counts.max())
        picks = (np.arange(limit) + 0.5) * filled.size / limit
        return np.unique(filled[picks.astype(int)]).tolist()

    def covering(self, regions: Sequence[Region]) -> list[int]:
        """Choose a few slices in which each region shows at least half of its largest section."""
        counts = [self.counts(region.voxels) for region in regions if region.voxels.size]
        fractions = np.array([each / each.max() for each in counts])
        chosen = []
        while len(fractions):
            scores = np.sum(fractions * (fractions >= 0.5), axis=0)
            best = np.flatnonzero(scores == scores.max())
            chosen.append(int(best[best.size // 2]))
            fractions = fractions[fractions[:, chosen[-1]] < 0.5]
        return sorted(chosen)

    def sample(self, chosen: np.ndarray) -> np.ndarray:
        """Return a sample of the `chosen` voxels, which is the same however the axes are stored."""
        voxels = self.stack(np.arange(chosen.size, dtype=np.int32))[self.stack(chosen)]
        return voxels[:: 1 + voxels.size // MAX_RANGE_VOXELS]


def find_slice_axis(shape: np.ndarray, spacing: np.ndarray) -> int:
    """Return the axis that differs from the other two in spacing, or else in size.

    The default is axial.
    """
    if shape.min() == 1:
        return 2 - int(np.argmin(shape[::-1]))
    for values in spacing, shape:
        odd = [k for k in range(3) if np.isclose(values[k - 1], values[k - 2], rtol=0.01)]
        if len(odd) == 1:
            return odd[0]
    thin = int(np.argmin(shape))
    return thin if shape[thin] < 0.75 * shape[2] else 2


def display_range(name: str, values: np.ndarray) -> Range:
    """Return round limits for most of the `values`. A few very high values do not widen them."""
    values = values[np.isfinite(values)].astype(float)
    if values.size == 0:
        return 0.0, 1.0
    low, lower, upper, high, top = np.quantile(values, [0.02, 0.25, 0.75, 0.97, 0.995])
    if name == "anatomy":
        high = top
    elif MAPS[name].dtype != "float32":
        low = values.min()
        high = values.max()
    elif upper > lower:
        high = min(high, upper + 2.5 * (upper - lower))
    if name not in ("delay", "kinetic_delay", "m", "anatomy") or 0 < low < high / 4:
        low = min(low, 0)
    if high <= low:
        return float(low), float(low + max(abs(low), 1))
    step = 10 ** np.floor(np.log10(high - low)) / 5 if MAPS[name].dtype == "float32" else 1
    low = np.floor(low / step) * step
    high = np.ceil(high / step) * step
    return float(f"{low:.12g}"), float(f"{high:.12g}")


def enclosing_range(ranges: Sequence[Range]) -> Range:
    """Return the smallest range that contains all of these."""
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def find_body(view: SliceView, anatomy: np.ndarray) -> np.ndarray:
    """Mark the voxels inside the outline of the body, in a flat image of the baseline signal.

    If the image has no baseline signal, as for concentrations, all voxels are marked.
    """

    low, bright = np.quantile(anatomy[:: 1 + anatomy.size // MAX_RANGE_VOXELS], [0.05, 0.9])
    if bright <= max(-2 * low, 0) or min(view.rows, view.columns) < MIN_VOXELS_ACROSS:
        return np.ones(anatomy.size, bool)
    body = anatomy > MIN_BODY_BRIGHTNESS * bright
    stack = view.stack(body)  # This is a view, so changing it changes `body`.
    padded = np.pad(stack.view(np.uint8), [(0, 0), (1, 1), (1, 1)], "edge")
    neighbours = sum(
        padded[:, i : i + view.rows, j : j + view.columns] for i in range(3) for j in range(3)
    )
    is_solid = np.greater(neighbours, 4)  # A speck of noise has few bright neighbours.
    stack[:] = True
    for axis in 1, 2:  # A voxel of the body has solid tissue on all four sides, or is solid itself.
        stack &= np.logical_or.accumulate(is_solid, axis)
        stack &= np.flip(np.logical_or.accumulate(np.flip(is_solid, axis), axis), axis)
    return body


def paint_region_layers(regions: Sequence[Region], voxels: int) -> list[np.ndarray]:
    """Return flat images of the regions' numbers, from 1.

    Overlapping regions go into different images.
    """
    images: list[np.ndarray] = []
    for number, region in enumerate(regions, 1):
        free = next((image for image in images if not image[region.voxels].any()), None)
        if free is None:
            images.append(free := np.zeros(voxels, np.min_scalar_type(len(regions))))
        free[region.voxels] = number
    return images


def outline_colour(number: int) -> str:
    """Return the colour of the region with this number, counted from 1."""
    return OUTLINE_COLOURS[(number - 1) % len(OUTLINE_COLOURS)]


def colour_map_of(name: str) -> str:
    """Return the name of the colour map for a map."""
    return COLOUR_MAPS.get(name, "viridis")
