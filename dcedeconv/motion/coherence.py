"""How alike frames are in their edges, whatever the contrast. Both rungs are judged by it.

A voxel's descriptor is the traceless part of g g^T / (|g|^2 + a floor), for its gradient g. So an
edge counts alike when it is faint, strong or reversed, and noise averages to nothing.
"""

import numpy as np

from ..support.compiled import compiled
from ..support.grids import blurred

FEWEST_ACROSS = 12  # voxels along an axis, to see motion along it
EDGE = 4.0  # the floor, in typical squared gradients
NEAR, LEAST_ENERGY = 10.0, 0.02  # mm over which edges are weighed against each other; their floor


def seen_axes(shape: tuple[int, ...]) -> np.ndarray:
    return np.greater_equal(shape, FEWEST_ACROSS)


@compiled
def slopes_of(image: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """Central differences (axis, z, y, x) times their `factors`, and then their squared length."""
    depth, height, width = image.shape
    for z in range(depth):
        for y in range(height):
            above, below = image[min(z + 1, depth - 1), y], image[max(z - 1, 0), y]
            ahead, behind = image[z, min(y + 1, height - 1)], image[z, max(y - 1, 0)]
            for x in range(width):
                a, b = (above[x] - below[x]) * factors[0], (ahead[x] - behind[x]) * factors[1]
                c = (image[z, y, min(x + 1, width - 1)] - image[z, y, max(x - 1, 0)]) * factors[2]
                out[0, z, y, x], out[1, z, y, x], out[2, z, y, x] = a, b, c
                out[3, z, y, x] = a * a + b * b + c * c


def steepness(image: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.float32]:
    """What `slopes_of` gives, and the squared length at which a gradient is half an edge."""
    slopes = np.empty((4, *image.shape), np.float32)
    slopes_of(np.ascontiguousarray(image), np.float32(factors), slopes)
    sample = slopes[3].ravel()[:: 1 + 2 * (image.size // 8000)]
    return slopes, np.float32(EDGE * (np.median(sample) + 0.02 * sample.mean()) + 1e-30)


def described(image: np.ndarray, spacing: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """(component, z, y, x), from the gradient along two or three `axes`."""
    slopes, floor = steepness(image, axes / spacing)
    *first, a, b = (slopes[axis] for axis in np.flatnonzero(axes))
    parts = [(a - b) * (a + b), 2 * a * b]
    for c in first:
        parts += [2 * a * c, 2 * b * c, (3 * c * c - slopes[3]) / np.float32(np.sqrt(3))]
    found = np.stack(parts)
    found /= np.float32(np.sqrt(2)) * (slopes[3] + floor)
    return found


class Coherence:
    """Takes the descriptors of frames in their order, and keeps only sums."""

    def __init__(self, spacing: np.ndarray) -> None:
        self._spacing, self._count = spacing, 0
        self.total = self._last = self._energy = self._links = np.zeros((1, 1, 1, 1), np.float32)

    def add(self, descriptor: np.ndarray) -> None:
        self._links = self._links + np.sum(descriptor * self._last, axis=0)
        self._energy = self._energy + np.sum(descriptor * descriptor, axis=0)
        self.total, self._last, self._count = self.total + descriptor, descriptor, self._count + 1

    @property
    def weight(self) -> np.ndarray:
        return 1 / (blurred(self._energy[0] / self._count, NEAR / self._spacing) + LEAST_ENERGY)

    def of_neighbours(self) -> float:
        return float(np.mean(self._links * self.weight)) / (self._count - 1)

    def of_all_pairs(self) -> float:
        products = np.sum(self.total**2, axis=0) - self._energy
        return float(np.mean(products * self.weight)) / (self._count * (self._count - 1))
