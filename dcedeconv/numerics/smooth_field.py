"""Averaging the values of scattered voxels into a smooth field that covers the whole image.

The field is computed on a coarse grid of *cells*, which keeps the slices of the image. Images are
shaped (slice, row, column).
"""

import numpy as np

from .grids import blur_images, coarse_shape, regrid

CELLS_PER_WINDOW_SD = 2
WIDE_FACTOR = 3.0  # Where a window is empty, one that is this much wider takes over.
MIN_DENSITY = 0.01  # A window counts as empty if its voxels fill less than this fraction of it.


class SmoothField:
    """Gaussian windows with an SD of `window_mm`, on an image with this `spacing` in mm."""

    def __init__(self, shape: tuple[int, ...], spacing: np.ndarray, window_mm: float) -> None:
        self._shape = shape
        in_plane = coarse_shape(shape[1:], spacing[1:], window_mm / CELLS_PER_WINDOW_SD)
        self._cells = (shape[0], *in_plane)
        self._window = window_mm / (spacing * shape / self._cells)

    def locate(self, chosen: np.ndarray) -> np.ndarray:
        """Return the flat index of the cell of each `chosen` voxel."""
        places = zip(np.nonzero(chosen), self._cells, self._shape, strict=True)
        indices = [((index + 0.5) * cells / size).astype(int) for index, cells, size in places]
        return np.ravel_multi_index(indices, self._cells)

    def _density(self, cells: np.ndarray, values: np.ndarray | None, width: float) -> np.ndarray:
        """Return the sum of the values in each window, divided by the window's size in voxels."""
        count = int(np.prod(self._cells))
        sums = np.bincount(cells, values, count).reshape(self._cells)
        return blur_images(sums * (count / np.prod(self._shape)), width * self._window)

    def is_covered(self, cells: np.ndarray) -> np.ndarray:
        """Mark the cells whose window is not empty, if there are voxels in these `cells`."""
        return self._density(cells, None, 1) > MIN_DENSITY

    def average(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the average at each cell. An empty window takes the average of a wider one."""
        field = np.full(self._cells, np.median(values))
        for width, trust in (WIDE_FACTOR, MIN_DENSITY / 10), (1, MIN_DENSITY):
            total = self._density(cells, values, width) + trust * field
            field = total / (self._density(cells, None, width) + trust)
        return field

    def at_voxels(self, field: np.ndarray) -> np.ndarray:
        """Interpolate a field from the cells to the voxels."""
        return regrid(field, self._shape)
