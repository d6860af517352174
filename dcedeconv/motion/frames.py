"""Resampling frames to coarser grids, and moving them."""

from collections.abc import Callable

import numpy as np

from ..support.grids import Shape, coarse_shape, regrid
from ..support.parallel import ThreadPool
from .kernels import compute_splines, warp

GRID_BLUR_VOXELS = 0.6  # This smoothing makes linear interpolation and gradients reliable.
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
    images = np.stack(
        threads.map(lambda frame: regrid(read(frame), shape, GRID_BLUR_VOXELS), frames.tolist())
    )
    images /= np.abs(images).max() or 1
    return images


def coarsen(images: np.ndarray, shape: Shape) -> np.ndarray:
    """Resample images from one coarse grid to a coarser one."""
    if shape == images.shape[-3:]:
        return images
    return regrid(
        images, shape, GRID_BLUR_VOXELS * np.sqrt(1 - np.divide(shape, images.shape[-3:]) ** 2)
    )


def warp_image(
    image: np.ndarray, amplitudes: np.ndarray, fields: np.ndarray | None = None
) -> np.ndarray:
    """Move an image by amplitudes and fields that are given in voxels.

    Cubic splines are used, because linear interpolation would smooth some frames more than others.
    """
    if not amplitudes.any():
        return image
    fields = np.empty((0, 3, *image.shape), np.float32) if fields is None else fields
    return warp(compute_splines([image]), fields, amplitudes[None])[0].reshape(image.shape)
