"""The similarity of frames' edges, which is independent of contrast and judges each correction.

A voxel's descriptor is the traceless part of g g^T / (|g|^2 + floor), where g is its gradient. An
edge therefore counts the same whether it is faint, strong or reversed, and noise averages to 0.
"""

import numpy as np

from ..support.compiled import compiled
from ..support.defaults import MIN_VOXELS_ACROSS
from ..support.grids import blur_images

EDGE_FLOOR = 4.0  # The floor, in multiples of the typical squared gradient.
WEIGHT_WINDOW_MM = 10.0  # Edges are weighed against the other edges within this distance.
MIN_EDGE_ENERGY = 0.02  # mm over which edges are weighed against each other; their floor


def find_usable_axes(shape: tuple[int, ...]) -> np.ndarray:
    """Mark the axes that have enough voxels to show motion."""
    return np.greater_equal(shape, MIN_VOXELS_ACROSS)


@compiled
def compute_slopes(image: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (4, z, y, x) with the central differences times their `factors`, and their squared
    length.
    """
    depth, height, width = image.shape
    for z in range(depth):
        for y in range(height):
            above = image[min(z + 1, depth - 1), y]
            below = image[max(z - 1, 0), y]
            ahead = image[z, min(y + 1, height - 1)]
            behind = image[z, max(y - 1, 0)]
            for x in range(width):
                a = (above[x] - below[x]) * factors[0]
                b = (ahead[x] - behind[x]) * factors[1]
                c = (image[z, y, min(x + 1, width - 1)] - image[z, y, max(x - 1, 0)]) * factors[2]
                out[0, z, y, x] = a
                out[1, z, y, x] = b
                out[2, z, y, x] = c
                out[3, z, y, x] = a * a + b * b + c * c


def measure_gradients(image: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.float32]:
    """Return the output of `compute_slopes`, and the squared length at which a gradient is half an
    edge.
    """
    slopes = np.empty((4, *image.shape), np.float32)
    compute_slopes(np.ascontiguousarray(image), np.float32(factors), slopes)
    sample = slopes[3].ravel()[:: 1 + 2 * (image.size // 8000)]
    return slopes, np.float32(EDGE_FLOOR * (np.median(sample) + 0.02 * sample.mean()) + 1e-30)


def describe_edges(image: np.ndarray, spacing: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return the edge descriptor (component, z, y, x), from the gradient along
    two or three `axes`.
    """
    slopes, floor = measure_gradients(image, axes / spacing)
    *first, a, b = (slopes[axis] for axis in np.flatnonzero(axes))
    parts = [(a - b) * (a + b), 2 * a * b]
    for c in first:
        parts += [2 * a * c, 2 * b * c, (3 * c * c - slopes[3]) / np.float32(np.sqrt(3))]
    found = np.stack(parts)
    found /= np.float32(np.sqrt(2)) * (slopes[3] + floor)
    return found


class EdgeSimilarity:
    """Accumulates the similarity of edge descriptors, which must be added in the order of the
    frames.
    """

    def __init__(self, spacing: np.ndarray) -> None:
        self._spacing = spacing
        self._count = 0
        self.total = self._last = self._energy = self._links = np.zeros((1, 1, 1, 1), np.float32)

    def add(self, descriptor: np.ndarray) -> None:
        """Add the descriptor of the next frame."""
        self._links = self._links + np.sum(descriptor * self._last, axis=0)
        self._energy = self._energy + np.sum(descriptor * descriptor, axis=0)
        self.total = self.total + descriptor
        self._last = descriptor
        self._count = self._count + 1

    @property
    def weight(self) -> np.ndarray:
        """The weight of each voxel, which makes faint structures count as much as strong ones."""
        return 1 / (
            blur_images(self._energy[0] / self._count, WEIGHT_WINDOW_MM / self._spacing)
            + MIN_EDGE_ENERGY
        )

    def of_neighbours(self) -> float:
        """Return the mean similarity of consecutive frames."""
        return float(np.mean(self._links * self.weight)) / (self._count - 1)

    def of_all_pairs(self) -> float:
        """Return the mean similarity of all pairs of frames."""
        products = np.sum(self.total**2, axis=0) - self._energy
        return float(np.mean(products * self.weight)) / (self._count * (self._count - 1))
