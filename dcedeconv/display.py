"""How maps are shown, in the report, the viewer and figures: which way up, and in what range."""

from collections.abc import Sequence

import numpy as np

from .files.images.masks import Region
from .files.images.nifti import Grid
from .maps import MAPS

# By the axis across the slices: the plane, and the letters on the left, the right and the top.
PLANES = {0: ("sagittal", "APS"), 1: ("coronal", "RLS"), 2: ("axial", "RLA")}
COLOURS = {"beta": "inferno", "ktrans": "inferno", "delay": "plasma", "anatomy": "gray"}
# Of regions, in turn. They stand out on grey and on the maps' colours.
OUTLINES = "#00e5ff", "#52ff52", "#ff5ce6", "#ffffff", "#6f9bff", "#ffd24a", "#ff6b4a", "#b6ffd9"
OPACITY = 0.7  # of a map over the anatomy
MOST_FOR_RANGE = 50_000  # voxels
Range = tuple[float, float]


class View:
    """Slices in the plane of acquisition, the way up that radiologists read them."""

    def __init__(self, grid: Grid) -> None:
        order = np.argsort(grid.orientation[:, 0])
        across = slice_axis(np.array(grid.shape)[order], grid.spacing[order])
        column, row = np.delete(order, across)
        self.grid = grid
        self.axes = [int(order[across]), int(row), int(column)]  # the file's, as `stack` has them
        self.reversed = (grid.orientation[self.axes, 1] * [-1, 1, 1] > 0).tolist()
        self.count, self.rows, self.columns = (grid.shape[axis] for axis in self.axes)
        self.plane, self.letters = PLANES[across] if grid.placed else ("unoriented", "???")
        self.width = float(self.columns * grid.spacing[column])  # mm
        self.height = float(self.rows * grid.spacing[row])
        self.aspect = self.width / self.height

    def stack(self, flat: np.ndarray) -> np.ndarray:
        """(slice, row from the top, column from the left), and then any further axes of `flat`."""
        volume = flat.reshape(*self.grid.zyx, *flat.shape[1:])
        turned = np.moveaxis(volume, [2 - axis for axis in self.axes], [0, 1, 2])
        return np.flip(turned, tuple(np.flatnonzero(self.reversed)))

    def counts(self, voxels: np.ndarray) -> np.ndarray:
        """How many of these voxels lie in each slice."""
        along = np.unravel_index(voxels, self.grid.shape, "F")[self.axes[0]]
        counts = np.bincount(along, minlength=self.count)
        return counts[::-1] if self.reversed[0] else counts

    def spread(self, shown: np.ndarray, most: int) -> list[int]:
        """Slices spread evenly over those that have something to show."""
        counts = self.stack(shown).sum(axis=(1, 2))
        filled = np.flatnonzero(counts >= 0.05 * counts.max())
        picks = (np.arange(most) + 0.5) * filled.size / most
        return np.unique(filled[picks.astype(int)]).tolist()

    def covering(self, regions: Sequence[Region]) -> list[int]:
        """Few slices, in which each region shows at least half of its largest section."""
        counts = [self.counts(region.voxels) for region in regions if region.voxels.size]
        shares, chosen = np.array([each / each.max() for each in counts]), []
        while len(shares):
            scores = np.sum(shares * (shares >= 0.5), axis=0)
            best = np.flatnonzero(scores == scores.max())
            chosen.append(int(best[best.size // 2]))
            shares = shares[shares[:, chosen[-1]] < 0.5]
        return sorted(chosen)

    def sample(self, chosen: np.ndarray) -> np.ndarray:
        """Some of the `chosen` voxels, which are the same however the axes are stored."""
        voxels = self.stack(np.arange(chosen.size, dtype=np.int32))[self.stack(chosen)]
        return voxels[:: 1 + voxels.size // MOST_FOR_RANGE]


def slice_axis(shape: np.ndarray, spacing: np.ndarray) -> int:
    """The axis unlike the other two, in spacing or else in size; axial if none stands out."""
    if shape.min() == 1:
        return 2 - int(np.argmin(shape[::-1]))
    for values in spacing, shape:
        odd = [k for k in range(3) if np.isclose(values[k - 1], values[k - 2], rtol=0.01)]
        if len(odd) == 1:
            return odd[0]
    thin = int(np.argmin(shape))
    return thin if shape[thin] < 0.75 * shape[2] else 2


def display_range(name: str, values: np.ndarray) -> Range:
    """Round limits for the bulk of `values`. A few very high ones do not widen them."""
    values = values[np.isfinite(values)].astype(float)
    if values.size == 0:
        return 0.0, 1.0
    low, lower, upper, high, top = np.quantile(values, [0.02, 0.25, 0.75, 0.97, 0.995])
    if name == "anatomy":
        high = top
    elif MAPS[name].dtype != "float32":
        low, high = values.min(), values.max()
    elif upper > lower:
        high = min(high, upper + 2.5 * (upper - lower))
    if name not in ("delay", "kinetic_delay", "m", "anatomy") or 0 < low < high / 4:
        low = min(low, 0)
    if high <= low:
        return float(low), float(low + max(abs(low), 1))
    step = 10 ** np.floor(np.log10(high - low)) / 5 if MAPS[name].dtype == "float32" else 1
    low, high = np.floor(low / step) * step, np.ceil(high / step) * step
    return float(f"{low:.12g}"), float(f"{high:.12g}")


def envelope(ranges: Sequence[Range]) -> Range:
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def layers(regions: Sequence[Region], voxels: int) -> list[np.ndarray]:
    """Flat images of the regions' numbers, from 1. Regions that overlap are in different ones."""
    images: list[np.ndarray] = []
    for number, region in enumerate(regions, 1):
        free = next((image for image in images if not image[region.voxels].any()), None)
        if free is None:
            images.append(free := np.zeros(voxels, np.min_scalar_type(len(regions))))
        free[region.voxels] = number
    return images


def outline_colour(number: int) -> str:
    return OUTLINES[(number - 1) % len(OUTLINES)]


def colours_of(name: str) -> str:
    return COLOURS.get(name, "viridis")
