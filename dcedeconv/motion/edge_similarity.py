"""The similarity of frames' edges, which is independent of contrast and judges each correction.

A voxel's descriptor is the traceless part of g g^T / (|g|^2 + floor), where g is its gradient. An
edge therefore counts the same whether it is faint, strong or reversed, and noise averages to 0.
"""

import numpy as np

from ..numerics.grids import blur_images
from ..runtime.compiled import compiled
from ..support.defaults import MIN_VOXELS_ACROSS

EDGE_FLOOR = 4.0  # The floor, in multiples of the typical squared gradient.
WEIGHT_WINDOW_MM = 10.0  # Edges are weighed against the other edges within this distance.
MIN_EDGE_ENERGY = 0.02  # This is added to those other edges, so that a flat area has little weight.


def find_usable_axes(shape: tuple[int, ...]) -> np.ndarray:
    """Mark the axes that have enough voxels to show motion."""
    return np.greater_equal(shape, MIN_VOXELS_ACROSS)


@compiled
def compute_slopes(image: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (4, z, y, x) with the central differences times their `factors`, and their squared
    length. At the border of the image, a voxel takes the place of its missing neighbour.
    """
    depth, height, width = image.shape
    along_z, along_y, along_x = factors[0], factors[1], factors[2]
    for z in range(depth):
        for y in range(height):
            line = image[z, y]
            across = out[2, z, y]
            across[0] = (line[min(1, width - 1)] - line[0]) * along_x
            across[width - 1] = (line[width - 1] - line[max(width - 2, 0)]) * along_x
            for x in range(width - 2):
                across[x + 1] = (line[x + 2] - line[x]) * along_x
            above = image[min(z + 1, depth - 1), y]
            below = image[max(z - 1, 0), y]
            ahead = image[z, min(y + 1, height - 1)]
            behind = image[z, max(y - 1, 0)]
            for x in range(width):
                out[0, z, y, x] = a = (above[x] - below[x]) * along_z
                out[1, z, y, x] = b = (ahead[x] - behind[x]) * along_y
                out[3, z, y, x] = a * a + b * b + across[x] * across[x]


def measure_gradients(image: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.float32]:
    """Return the output of `compute_slopes`, and the squared length at which a gradient is half an
    edge.
    """
    slopes = np.empty((4, *image.shape), np.float32)
    compute_slopes(np.ascontiguousarray(image), np.float32(factors), slopes)
    sample = np.sort(slopes[3].ravel()[:: 1 + 2 * (image.size // 8000)])
    typical = sample[sample.size // 2] + 0.02 * sample.sum() / sample.size
    return slopes, np.float32(EDGE_FLOOR * typical + 1e-30)


@compiled
def compute_descriptor(
    slopes: np.ndarray, first: int, second: int, floor: float, out: np.ndarray
) -> None:
    """Fill in the descriptor `out` (component, voxel) from the flattened `slopes`.

    Two components describe the plane of the axes `first` and `second`. Three more, if `out` has
    room for them, add the axis z.
    """
    for n in range(out.shape[1]):
        a = slopes[first, n]
        b = slopes[second, n]
        scale = np.float32(2**0.5) / (slopes[3, n] + floor)
        out[0, n] = (a - b) * (a + b) * scale * np.float32(0.5)
        out[1, n] = a * b * scale
    for n in range(out.shape[1] if len(out) > 2 else 0):
        c = slopes[0, n]
        scale = np.float32(2**0.5) / (slopes[3, n] + floor)
        out[2, n] = slopes[1, n] * c * scale
        out[3, n] = slopes[2, n] * c * scale
        out[4, n] = (np.float32(3) * c * c - slopes[3, n]) * scale * np.float32(12**-0.5)


def describe_edges(image: np.ndarray, spacing: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return the edge descriptor (component, z, y, x), from the gradient along
    two or three `axes`.
    """
    slopes, floor = measure_gradients(image, axes / spacing)
    *third, first, second = np.flatnonzero(axes).tolist()
    descriptor = np.empty((5 if third else 2, image.size), np.float32)
    compute_descriptor(slopes.reshape(4, -1), first, second, floor, descriptor)
    return descriptor.reshape(-1, *image.shape)


def multiply_descriptors(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the inner product of two descriptors in each voxel."""
    return np.einsum("czyx,czyx->zyx", first, second)


class EdgeSimilarity:
    """Accumulates the similarity of edge descriptors, which must be added in the order of the
    frames.
    """

    def __init__(self, spacing: np.ndarray) -> None:
        self._spacing = spacing
        self._count = 0

    def add(self, descriptor: np.ndarray) -> np.ndarray:
        """Add the descriptor of the next frame, and return its squared length in each voxel."""
        energy = multiply_descriptors(descriptor, descriptor)
        if self._count == 0:
            self.total = np.zeros_like(descriptor)
            self._energy = np.zeros_like(energy)
            self._links = np.zeros_like(energy)
        else:
            self._links += multiply_descriptors(descriptor, self._last)
        self.total += descriptor
        self._energy += energy
        self._last: np.ndarray = descriptor
        self._count += 1
        return energy

    @property
    def weight(self) -> np.ndarray:
        """The weight of each voxel, which makes faint structures count as much as strong ones."""
        return 1 / (
            blur_images(self._energy / self._count, WEIGHT_WINDOW_MM / self._spacing)
            + MIN_EDGE_ENERGY
        )

    def of_neighbours(self) -> float:
        """Return the mean similarity of consecutive frames."""
        return float(np.mean(self._links * self.weight)) / (self._count - 1)

    def of_all_pairs(self) -> float:
        """Return the mean similarity of all pairs of frames."""
        products = multiply_descriptors(self.total, self.total) - self._energy
        return float(np.mean(products * self.weight)) / (self._count * (self._count - 1))
