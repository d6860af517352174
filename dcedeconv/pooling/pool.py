"""A voxel borrows the shape of its curve from similar neighbours, and keeps its own size."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..deconvolution.fit import Fit
from ..deconvolution.model import Model, screen, squared_norms
from ..errors import InputError
from ..support.arguments import as_floats, as_spacing, crew_of
from ..support.lanes import WIDTH
from ..support.parallel import Crew, serial_blas
from .neighbours import COMPONENTS, offsets, weighted_means
from .scaling import rescale

SAMPLE = 30_000  # curves behind the components
COMPARED = 300.0  # s after arrival; later frames say little about flow
ALIKE = 0.02  # share of a curve by which shapes may differ even without noise
TOP = 32767
Curves = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # as `Work.enhancement`


class Pool:
    """Holds every voxel's enhancement in 16 bits (voxel, frame), on a grid (z, y, x).

    The voxels `apart`, such as the artery's, neither lend nor borrow.
    """

    def __init__(
        self,
        model: Model,
        read: Curves,
        shape: tuple[int, ...],
        spacing: np.ndarray,
        apart: np.ndarray,
        crew: Crew,
    ) -> None:
        self.model = model.for_pooled()
        self._shape, self._steps = np.array(shape), offsets(shape, spacing)
        count = int(np.prod(shape))
        self._codes = np.empty((count, model.times.size), np.int16)
        self._sizes = np.empty(count, np.float32)  # of a step in each curve's codes
        self.status = np.empty(count, np.uint16)
        self._compared = max(int(np.sum(model.times <= COMPARED)), model.origin + 6)
        self._rank = min(COMPONENTS, self._compared // 3)
        self.block_size = max(model.block_size // 3, 1)  # a pooled fit holds more copies of a curve
        blocks = np.array_split(np.arange(count), 1 + count // self.block_size)

        def store(block: np.ndarray) -> None:
            curves, status = read(block)
            status = np.where(status > 0, status, screen(curves))
            self.status[block] = status
            curves[status > 0] = 0
            self._sizes[block] = sizes = np.maximum(curves.max(axis=1), -curves.min(axis=1)) / TOP
            curves /= np.where(sizes > 0, sizes, 1)[:, None]
            self._codes[block] = np.rint(curves, out=curves)

        crew.map(store, [block for block in blocks if block.size], "Pooling")
        self._unit = np.float32(1 / (TOP * self._sizes.max() or 1))
        self._components = self._find_components()
        self._features = np.empty((count, self._components.shape[1]), np.float32)
        self._noise = np.empty(count, np.float32)  # variance

        def describe(block: np.ndarray) -> None:
            centred = self._centred(self.curves(block))
            self._features[block] = features = centred @ self._components
            rest = squared_norms(centred - features @ self._components.T)
            self._noise[block] = rest / (self._compared - 1 - self._rank)

        crew.map(describe, blocks)
        self._tolerance = self._noise + np.float32(ALIKE**2) * squared_norms(self._features)
        self._tolerance[self.status > 0] = self._tolerance[apart] = 0

    def curves(self, voxels: np.ndarray) -> np.ndarray:
        """Their own, as float32 (voxel, frame)."""
        return self._codes[voxels] * self._sizes[voxels, None]

    def _centred(self, curves: np.ndarray) -> np.ndarray:
        """The compared frames less their mean, since a voxel's baseline is itself noisy."""
        early = curves[:, : self._compared] * self._unit
        return early - early.mean(axis=1, keepdims=True)

    def _find_components(self) -> np.ndarray:
        """Principal components (frame, component). Each curve counts once, however large."""
        usable = np.flatnonzero(self.status == 0)
        sample = self._centred(self.curves(usable[:: 1 + usable.size // SAMPLE])).astype(float)
        sample /= np.linalg.norm(sample, axis=1, keepdims=True) + 1e-300
        # By the eighth power of its smoothness, a curve of pure noise counts for next to nothing.
        sample *= np.clip(1 - squared_norms(np.diff(sample)) / 2, 0.05, 1)[:, None] ** 4
        count = self._rank
        found = np.linalg.eigh(sample.T @ sample).eigenvectors[:, -count:].astype(np.float32)
        return np.pad(found, [(0, 0), (0, WIDTH - count)])

    def means(self, voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pooled curves (voxel, frame), and the effective number of voxels in each."""
        means = np.empty((voxels.size, self._codes.shape[1]), np.float32)
        counts, voxels = np.empty(voxels.size, np.float32), np.ascontiguousarray(voxels, np.int64)
        described = self._features, self._tolerance, self._noise
        weighted_means(
            self._codes, self._sizes, *described, self._shape, self._steps, voxels, means, counts
        )
        return means, counts

    def fit(self, voxels: np.ndarray) -> tuple[Fit, np.ndarray]:
        """The fit, and the pooled curves at each voxel's own size."""
        means, count = self.means(voxels)
        shared = self.model.fit(means, unusable=self.status[voxels])
        noise = self._noise[voxels].astype(float) / float(self._unit) ** 2
        found, delays = np.empty((4, voxels.size)), shared.maps.get("delay", np.zeros(voxels.size))
        curves, times = (self.curves(voxels), shared.predict()), self.model.times[: self._compared]
        rescale(*curves, times, delays, noise, count, self.model.free_level, found)
        scale, sd, level, misfit = found
        means *= scale[:, None].astype(np.float32)
        count = np.where(self.status[voxels] > 0, 0, count)
        return shared.scaled(scale, sd, level, misfit, noise, pooled=count), means


def pool(
    model: Model,
    curves: ArrayLike,
    *,
    spacing: ArrayLike,
    artery: ArrayLike | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> Fit:
    """`model.fit(curves)` for enhancement shaped (x, y, z, frame), with each voxel pooled.

    `spacing` is a voxel's size in mm. The voxels of the mask `artery` are kept apart. The fit has
    one more map, `pooled`.
    """
    data = as_floats(curves, "curves", keep=True)
    if data.ndim != 4 or not data.size or data.shape[3] != model.times.size:
        raise InputError(f"curves {data.shape} must be (x, y, z, {model.times.size} frames).")
    shape, rows = data.shape[:3], data.reshape(-1, data.shape[3])
    apart = np.zeros(shape, bool) if artery is None else as_floats(artery, "artery") > 0
    if apart.shape != shape:
        raise InputError(f"artery {apart.shape} must have the curves' shape in space, {shape}.")
    crew, voxels = crew_of(jobs, progress), np.arange(len(rows))

    def read(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return rows[block].astype(float), np.zeros(block.size, np.uint16)

    with serial_blas():
        pooled = Pool(model, read, shape, as_spacing(spacing), np.flatnonzero(apart), crew)
        blocks = np.array_split(voxels, 1 + voxels.size // pooled.block_size)
        return Fit.joined(crew.map(lambda block: pooled.fit(block)[0], blocks, "Fitting"), shape)
