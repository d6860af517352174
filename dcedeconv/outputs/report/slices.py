"""Drawing slices as small PNG pictures with a palette."""

import io
from dataclasses import dataclass, field

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgba_array
from PIL import Image

from ...workflow.display import MAP_OPACITY, OUTLINE_COLOURS, Range

MAX_TILE_PIXELS = 192  # Along one side. This keeps eight montages of pure noise under 2 MB.
OUTLINED_PIXELS = 480  # The size of a picture with outlines, along one side.
COLOUR_LEVELS = 63
BACKGROUND = 96, 96, 96  # This grey is in none of the colour maps.


@dataclass(frozen=True)
class Tile:
    """The picture of one slice."""

    png: bytes
    number: int  # Counted from 1, towards the right, the front or the head.
    marks: list[tuple[int, float, float]] = field(default_factory=list)  # region, % across, % down


def make_palette(name: str) -> np.ndarray:
    """Return the colours (level, RGB byte) of one of matplotlib's colour maps."""
    return colormaps[name](np.linspace(0, 1, COLOUR_LEVELS), bytes=True)[:, :3]


def encode_indexed(indices: np.ndarray, colours: np.ndarray) -> bytes:
    """Return a PNG whose pixels are indices into these colours."""
    image = Image.fromarray(np.ascontiguousarray(indices, np.uint8))
    image.putpalette(colours.astype(np.uint8).tobytes())
    return image_to_png(image)


def image_to_png(image: Image.Image) -> bytes:
    """Return an image as PNG."""
    buffer = io.BytesIO()
    image.save(buffer, "png", compress_level=3)
    return buffer.getvalue()


def to_levels(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Convert values between `low` and `high` to indices into a palette."""
    scaled = (np.nan_to_num(values.astype(float)).clip(low, high) - low) / (high - low)
    return np.round(scaled * (COLOUR_LEVELS - 1))


def resize_nearest(image: np.ndarray, max_pixels: int, min_pixels: int = 0) -> np.ndarray:
    """Resize an image by nearest neighbour, so that every pixel shows the value of one voxel."""
    sizes = [min(size * max(min_pixels // size, 1), max_pixels) for size in image.shape]
    rows, columns = (
        ((np.arange(new) + 0.5) * old / new).astype(int)
        for new, old in zip(sizes, image.shape, strict=True)
    )
    return image[np.ix_(rows, columns)]


def draw_map_tile(
    values: np.ndarray,
    shown: np.ndarray,
    limits: Range,
    colours: np.ndarray,
    pixels: int,
) -> bytes:
    """Draw a slice of a map, with grey wherever it is not `shown`."""
    indices = np.where(
        resize_nearest(shown & ~np.isnan(values), pixels),
        to_levels(resize_nearest(values, pixels), *limits),
        COLOUR_LEVELS,
    )
    return encode_indexed(indices, np.vstack([colours, BACKGROUND]))


def draw_label_tile(labels: np.ndarray, colours: np.ndarray) -> bytes:
    """Draw a slice of a label image."""
    return encode_indexed(resize_nearest(labels, MAX_TILE_PIXELS), np.vstack([BACKGROUND, colours]))


def draw_colour_bar(colours: np.ndarray) -> bytes:
    """Draw a palette as a picture that is one pixel high."""
    return encode_indexed(np.arange(COLOUR_LEVELS)[None], colours)


def draw_outlined(
    anatomy: np.ndarray,
    window: Range,
    layers: list[np.ndarray],
    overlay: tuple[np.ndarray, Range, np.ndarray] | None = None,
) -> bytes:
    """Draw a slice in grey, with a line just outside each region of the `layers`.

    The `overlay` is a map that holds NaN where it does not show, with its range and its colours.
    """
    image = make_palette("gray")[
        resize_nearest(to_levels(anatomy, *window), OUTLINED_PIXELS, OUTLINED_PIXELS).astype(int)
    ]
    if overlay:
        values = resize_nearest(overlay[0], OUTLINED_PIXELS, OUTLINED_PIXELS)
        shown = ~np.isnan(values)
        tints = overlay[2][to_levels(values[shown], *overlay[1]).astype(int)]
        image[shown] = MAP_OPACITY * tints + (1 - MAP_OPACITY) * image[shown]
    colours = 255 * to_rgba_array(OUTLINE_COLOURS)[:, :3]
    for labels in layers:
        padded = np.pad(
            resize_nearest(labels, OUTLINED_PIXELS, OUTLINED_PIXELS)[1:-1, 1:-1], 3
        )  # the rim counts as outside
        own = padded[2:-2, 2:-2]
        for beside in padded[:-4, 2:-2], padded[4:, 2:-2], padded[2:-2, :-4], padded[2:-2, 4:]:
            # Where two regions touch, each has its line on its own side of the border.
            is_border = (beside != own) & (beside > 0)
            numbers = np.where(own > 0, own, beside)[is_border]
            image[is_border] = colours[(numbers - 1) % len(colours)]
    return image_to_png(Image.fromarray(image).quantize(256, Image.Quantize.FASTOCTREE))


def locate_marks(layers: list[np.ndarray]) -> list[tuple[int, float, float]]:
    """Return each region's number with the position of its topmost voxel, in percent across and
    down.
    """
    found = []
    for labels in layers:
        for number, first in zip(*np.unique(labels, return_index=True), strict=True):
            row, column = divmod(int(first), labels.shape[1])
            if number:
                found.append((int(number), 100 * column / labels.shape[1], 100 * row / len(labels)))
    return found
