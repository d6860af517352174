"""Slices as small pictures with a palette."""

import io
from dataclasses import dataclass, field

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgba_array
from PIL import Image

from ..display import OPACITY, OUTLINES, Range

MOST_PIXELS = 192  # on a side; with LEVELS, this keeps eight montages of pure noise under 2 MB
LARGE = 480  # pixels on a side of a picture with outlines
LEVELS = 63  # colours of a map, and greys of the anatomy
BACKGROUND = 96, 96, 96  # a grey that is in none of the colour maps


@dataclass(frozen=True)
class Tile:
    png: bytes
    number: int  # from 1, towards the right, the front or the head
    marks: list[tuple[int, float, float]] = field(default_factory=list)  # region, % across, % down


def palette(name: str) -> np.ndarray:
    return colormaps[name](np.linspace(0, 1, LEVELS), bytes=True)[:, :3]


def encode(indices: np.ndarray, colours: np.ndarray) -> bytes:
    image = Image.fromarray(np.ascontiguousarray(indices, np.uint8))
    image.putpalette(colours.astype(np.uint8).tobytes())
    return as_png(image)


def as_png(image: Image.Image) -> bytes:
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
    limits: Range,
    colours: np.ndarray,
    pixels: int,
) -> bytes:
    indices = np.where(resized(shown, pixels), levels(resized(values, pixels), *limits), LEVELS)
    return encode(indices, np.vstack([colours, BACKGROUND]))


def label_tile(labels: np.ndarray, colours: np.ndarray) -> bytes:
    return encode(resized(labels, MOST_PIXELS), np.vstack([BACKGROUND, colours]))


def colour_bar(colours: np.ndarray) -> bytes:
    return encode(np.arange(LEVELS)[None], colours)


def outlined(
    anatomy: np.ndarray,
    window: Range,
    layers: list[np.ndarray],
    overlay: tuple[np.ndarray, Range, np.ndarray] | None = None,
) -> bytes:
    """A slice in grey, with a line just outside each region of the `layers`.

    The `overlay` is a map that holds NaN where it does not show, with its range and its colours.
    """
    image = palette("gray")[resized(levels(anatomy, *window), LARGE, LARGE).astype(int)]
    if overlay:
        values = resized(overlay[0], LARGE, LARGE)
        shown = ~np.isnan(values)
        tints = overlay[2][levels(values[shown], *overlay[1]).astype(int)]
        image[shown] = OPACITY * tints + (1 - OPACITY) * image[shown]
    colours = 255 * to_rgba_array(OUTLINES)[:, :3]
    for labels in layers:
        padded = np.pad(resized(labels, LARGE, LARGE)[1:-1, 1:-1], 3)  # the rim counts as outside
        own = padded[2:-2, 2:-2]
        for beside in padded[:-4, 2:-2], padded[4:, 2:-2], padded[2:-2, :-4], padded[2:-2, 4:]:
            image[beside > own] = colours[(beside[beside > own] - 1) % len(colours)]
    return as_png(Image.fromarray(image).quantize(256, Image.Quantize.FASTOCTREE))


def marks(layers: list[np.ndarray]) -> list[tuple[int, float, float]]:
    """Each region's number, at its topmost voxel."""
    found = []
    for labels in layers:
        for number, first in zip(*np.unique(labels, return_index=True), strict=True):
            row, column = divmod(int(first), labels.shape[1])
            if number:
                found.append((int(number), 100 * column / labels.shape[1], 100 * row / len(labels)))
    return found
