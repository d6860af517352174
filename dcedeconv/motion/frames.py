"""Resampling frames to coarser grids, and moving them."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..numerics.grids import Shape, coarse_shape, regrid
from ..runtime.parallel import ThreadPool
from ..support.defaults import MIN_BODY_BRIGHTNESS
from .interpolation import prepare_cubic
from .warping import Warp

GRID_BLUR_VOXELS = 0.6  # This smoothing makes linear interpolation and gradients reliable.
AIR_MARGIN_VOXELS = 3  # This much air stays around the body, so that its outline shows.
FRAMES_PER_TASK = 8
Box = tuple[slice, ...]  # A range of voxels along each of z, y and x.
# Takes a frame's number, and returns its finite image (z, y, x).
FrameReader = Callable[[int], np.ndarray]


def choose_grid(
    shape: Shape, extent: np.ndarray, max_voxels: int, size: float = 0
) -> tuple[Shape, float]:
    """Return the finest grid of at most `max_voxels` voxels of at least `size`
    mm, and their size.
    """
    spacing = extent / shape
    size = max(size, float(spacing[np.greater(shape, 1)].min(initial=extent.max())))
    while np.prod(coarse_shape(shape, spacing, size)) > max_voxels:
        size *= 1.05
    return coarse_shape(shape, spacing, size), size


def read_coarse_frames(
    read: FrameReader, frames: np.ndarray, shape: Shape, threads: ThreadPool
) -> np.ndarray:
    """Read frames on a coarse grid.

    They are scaled to a maximum of 1, so that no square can overflow.
    """
    images = np.empty((frames.size, *shape), np.float32)

    def read_one(row: int) -> None:
        images[row] = regrid(read(int(frames[row])), shape, GRID_BLUR_VOXELS)

    threads.map(read_one, range(frames.size))
    images /= max(images.max(), -images.min()) or 1
    return images


def find_body_box(frames: np.ndarray) -> Box:
    """Return the part of the grid that holds the body in all frames (frame, z, y, x)."""
    peak = np.maximum(frames.max(axis=0), -frames.min(axis=0))
    is_body = peak >= MIN_BODY_BRIGHTNESS * np.quantile(peak, 0.9)
    return tuple(
        slice(max(places.min() - AIR_MARGIN_VOXELS, 0), places.max() + 1 + AIR_MARGIN_VOXELS)
        for places in np.nonzero(is_body)
    )


def cut_box(frames: np.ndarray, extent: np.ndarray, box: Box) -> tuple[np.ndarray, np.ndarray]:
    """Return the frames inside a box, and the extent of the box in mm."""
    inside = frames[(slice(None), *box)]
    return inside, extent * np.divide(inside.shape[1:], frames.shape[1:])


def extend_from_box(fields: np.ndarray, box: Box, shape: Shape) -> np.ndarray:
    """Continue fields (field, axis, z, y, x) from the border of a box to that of the whole grid."""
    widths = [(part.start, max(size - part.stop, 0)) for part, size in zip(box, shape, strict=True)]
    return np.pad(fields, [(0, 0), (0, 0), *widths], mode="edge")


def split_frames(frames: np.ndarray) -> list[np.ndarray]:
    """Split an array along its first axis into tasks. The split does not depend on the jobs."""
    return np.array_split(frames, -(-len(frames) // FRAMES_PER_TASK))


def coarsen(images: np.ndarray, shape: Shape, threads: ThreadPool) -> np.ndarray:
    """Resample images (frame, z, y, x) from one coarse grid to a coarser one."""
    if shape == images.shape[1:]:
        return images
    blur = GRID_BLUR_VOXELS * np.sqrt(1 - np.divide(shape, images.shape[1:]) ** 2)
    return np.concatenate(threads.map(lambda part: regrid(part, shape, blur), split_frames(images)))


@lru_cache(maxsize=4)
def make_translating_warp(shape: Shape) -> Warp:
    """Make a `Warp` without fields, which only translates images."""
    return Warp(np.empty((0, 3, *shape), np.float32))


def warp_image(image: np.ndarray, amplitudes: np.ndarray, warp: Warp | None = None) -> np.ndarray:
    """Move an image by these amplitudes. Without a `warp`, they are a translation in voxels.

    Cubic splines are used, because linear interpolation would smooth some frames more than others.
    """
    if not amplitudes.any():
        return image
    warp = warp or make_translating_warp(image.shape)
    return warp(prepare_cubic([image]), amplitudes[None])[0][0]
