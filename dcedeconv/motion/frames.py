"""Frames on coarser grids, and at other places."""

from collections.abc import Callable

import numpy as np

from ..support.grids import Shape, coarse_shape, regrid
from ..support.parallel import Crew
from .kernels import splines_of, warp

BLUR = 0.6  # voxels of each grid; it makes linear interpolation and gradients reliable
Frames = Callable[[int], np.ndarray]  # gives a finite frame (z, y, x)


def grid_of(shape: Shape, extent: np.ndarray, most: int, size: float = 0) -> tuple[Shape, float]:
    """The finest grid of at most `most` voxels, none under `size` mm, and the size of those."""
    spacing = extent / shape
    size = max(size, float(spacing[np.greater(shape, 1)].min(initial=extent.max())))
    while np.prod(coarse_shape(shape, spacing, size)) > most:
        size *= 1.05
    return coarse_shape(shape, spacing, size), size


def coarse_frames(read: Frames, frames: np.ndarray, shape: Shape, crew: Crew) -> np.ndarray:
    """In units of their own largest value, so that no square can overflow."""
    images = np.stack(crew.map(lambda frame: regrid(read(frame), shape, BLUR), frames.tolist()))
    images /= np.abs(images).max() or 1
    return images


def coarser(images: np.ndarray, shape: Shape) -> np.ndarray:
    """From one such grid to another."""
    if shape == images.shape[-3:]:
        return images
    return regrid(images, shape, BLUR * np.sqrt(1 - np.divide(shape, images.shape[-3:]) ** 2))


def warped(
    image: np.ndarray, amplitudes: np.ndarray, fields: np.ndarray | None = None
) -> np.ndarray:
    """With cubic splines, which unlike straight lines smooth every frame alike. All in voxels."""
    if not amplitudes.any():
        return image
    fields = np.empty((0, 3, *image.shape), np.float32) if fields is None else fields
    return warp(splines_of([image]), fields, amplitudes[None])[0].reshape(image.shape)
