"""Maps as pictures of slices, the way up that radiologists read them."""

import io
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from PIL import Image

from ..files.images.nifti import Grid

MOST_SLICES = 6
MOST_PIXELS = 192  # on a side; with LEVELS, this keeps eight montages of pure noise under 2 MB
LEVELS = 63  # colours of a map; one more is the background
BACKGROUND = 96, 96, 96  # a grey that is in none of the colour maps
OUTLINE = 255, 90, 40
# By the axis across the slices: the plane, and the letters on the left, the right and the top.
PLANES = {0: ("sagittal", "APS"), 1: ("coronal", "RLS"), 2: ("axial", "RLA")}


@dataclass(frozen=True)
class Tile:
    png: bytes
    number: int  # from 1, towards the right, the front or the head


class View:
    """Slices in the plane of acquisition, independent of the order in which axes are stored."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._order = np.argsort(grid.orientation[:, 0])
        self._flips = tuple(np.flatnonzero(grid.orientation[self._order, 1] < 0).tolist())
        shape, spacing = np.array(grid.shape)[self._order], grid.spacing[self._order]
        self._across = slice_axis(shape, spacing)
        self.count = int(shape[self._across])
        self.plane, self.letters = PLANES[self._across]
        if not grid.placed:
            self.plane, self.letters = "unoriented", "???"
        width, height = np.delete(shape * spacing, self._across)
        self.aspect = float(width / height)

    def stack(self, flat: np.ndarray) -> np.ndarray:
        """(slice, row from the top, column from the left)."""
        upright = np.flip(self.grid.volume(flat).transpose(self._order), self._flips)
        return np.moveaxis(upright, self._across, 0).swapaxes(1, 2)[:, ::-1, ::-1]

    def spread(self, shown: np.ndarray) -> list[int]:
        """Slices spread evenly over those that have something to show."""
        counts = self.stack(shown).sum(axis=(1, 2))
        filled = np.flatnonzero(counts >= 0.05 * counts.max())
        picks = (np.arange(MOST_SLICES) + 0.5) * filled.size / MOST_SLICES
        return np.unique(filled[picks.astype(int)]).tolist()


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


def palette(name: str) -> np.ndarray:
    return colormaps[name](np.linspace(0, 1, LEVELS), bytes=True)[:, :3]


def encode(indices: np.ndarray, colours: np.ndarray) -> bytes:
    image = Image.fromarray(np.ascontiguousarray(indices, np.uint8))
    image.putpalette(colours.astype(np.uint8).tobytes())
    buffer = io.BytesIO()
    image.save(buffer, "png", compress_level=3)
    return buffer.getvalue()


def levels(values: np.ndarray, low: float, high: float) -> np.ndarray:
    scaled = (np.nan_to_num(values.astype(float)).clip(low, high) - low) / (high - low)
    return np.round(scaled * (LEVELS - 1))


def resized(image: np.ndarray, most: int, least: int = 0) -> np.ndarray:
    """Nearest neighbours, so that every pixel is a voxel's own value."""
    sizes = [min(size * max(least // size, 1), most) for size in image.shape]
    rows, columns = (
        ((np.arange(new) + 0.5) * old / new).astype(int)
        for new, old in zip(sizes, image.shape, strict=True)
    )
    return image[np.ix_(rows, columns)]


def map_tile(
    values: np.ndarray,
    shown: np.ndarray,
    limits: tuple[float, float],
    colours: np.ndarray,
    pixels: int,
) -> bytes:
    indices = np.where(resized(shown, pixels), levels(resized(values, pixels), *limits), LEVELS)
    return encode(indices, np.vstack([colours, BACKGROUND]))


def label_tile(labels: np.ndarray, colours: np.ndarray) -> bytes:
    return encode(resized(labels, MOST_PIXELS), np.vstack([BACKGROUND, colours]))


def colour_bar(colours: np.ndarray) -> bytes:
    return encode(np.arange(LEVELS)[None], colours)


def outlined(view: View, frame: np.ndarray, mask: np.ndarray) -> Tile:
    """The slice that holds most of the mask, in grey, with a line just outside the mask."""
    counts = view.stack(mask).sum(axis=(1, 2))
    fullest = np.flatnonzero(counts == counts.max())
    index = int(fullest[fullest.size // 2])
    image = np.nan_to_num(view.stack(frame)[index], posinf=0, neginf=0)
    low, high = np.quantile(image, [0.01, 0.998])
    grey = resized(levels(image, low, max(high, np.nextafter(low, np.inf))), 400, 400)
    inside = resized(view.stack(mask)[index], 400, 400)
    near = np.lib.stride_tricks.sliding_window_view(np.pad(inside, 2), (5, 5)).any(axis=(2, 3))
    indices = np.where(near & ~inside, LEVELS, grey)
    return Tile(encode(indices, np.vstack([palette("gray"), OUTLINE])), index + 1)
