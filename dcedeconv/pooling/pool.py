"""Spatial averaging, in which a voxel takes the shape of its curve from its neighbours and keeps
its size.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..deconvolution.fit import Fit
from ..deconvolution.model import Model
from ..enhancement.screening import screen_curves
from ..errors import InputError
from ..support.arguments import as_floats, as_spacing, make_thread_pool
from ..support.arrays import as_slice, squared_norms
from ..support.parallel import ThreadPool, serial_blas
from .neighbours import COMPONENT_COUNT, average_neighbours, choose_offsets
from .scaling import fit_scales

MAX_SAMPLE_CURVES = 30_000  # The principal components are computed from this many curves.
COMPARED_DURATION_S = 300.0  # Later frames say little about flow.
SHAPE_TOLERANCE = 0.02  # Shapes may differ by this fraction of a curve even without noise.
INT16_MAX = 32767
FRAME_MULTIPLE = 32  # Curves are padded to a multiple of this, so that their loops are vectorised.
FEATURE_COLUMNS = 8  # The features are padded with zeros to a width that suits the processor.
# Takes voxels, and returns their enhancement (voxel, frame) and their status.
CurveReader = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class SpatialAverage:
    """The enhancement of every voxel on a grid (z, y, x), held in 16 bits and ready to be averaged.

    The voxels `apart`, such as those of the artery, are never averaged with others.
    """

    def __init__(
        self,
        model: Model,
        read: CurveReader,
        shape: tuple[int, ...],
        spacing: np.ndarray,
        apart: np.ndarray,
        threads: ThreadPool,
    ) -> None:
        self.model = model.for_pooled()
        self._shape = np.array(shape)
        self._steps = choose_offsets(shape, spacing)
        count = int(np.prod(shape))
        self._frames = model.times.size
        self._codes = np.zeros(
            (count, -(-self._frames // FRAME_MULTIPLE) * FRAME_MULTIPLE), np.int16
        )
        self._sizes = np.empty(count, np.float32)  # of a step in each curve's codes
        self.status = np.empty(count, np.uint16)
        self._compared = max(int(np.sum(model.times <= COMPARED_DURATION_S)), model.origin + 6)
        self._rank = min(COMPONENT_COUNT, self._compared // 3)
        self.block_size = max(model.block_size // 3, 1)  # a pooled fit holds more copies of a curve
        blocks = np.array_split(np.arange(count), 1 + count // self.block_size)

        def store(block: np.ndarray) -> None:
            curves, status = read(block)
            status = np.where(status > 0, status, screen_curves(curves))
            self.status[block] = status
            curves[status > 0] = 0
            self._sizes[block] = sizes = (
                np.maximum(curves.max(axis=1), -curves.min(axis=1)) / INT16_MAX
            )
            curves /= np.where(sizes > 0, sizes, 1)[:, None]
            self._codes[block, : self._frames] = np.rint(curves, out=curves)

        threads.map(store, [block for block in blocks if block.size], "Pooling")
        self._unit = np.float32(1 / (INT16_MAX * self._sizes.max() or 1))
        self._components = self._find_components()
        self._features = np.empty((count, self._components.shape[1]), np.float32)
        self._noise = np.empty(count, np.float32)  # variance

        def describe(block: np.ndarray) -> None:
            centred = self._centred(self.curves(block))
            self._features[block] = features = centred @ self._components
            rest = squared_norms(centred - features @ self._components.T)
            self._noise[block] = rest / (self._compared - 1 - self._rank)

        threads.map(describe, blocks)
        self._tolerance = self._noise + np.float32(SHAPE_TOLERANCE**2) * squared_norms(
            self._features
        )
        self._tolerance[self.status > 0] = self._tolerance[apart] = 0

    def curves(self, voxels: np.ndarray) -> np.ndarray:
        """Return the voxels' own curves, as float32 (voxel, frame)."""
        voxels = as_slice(voxels) or voxels  # type: ignore[assignment]
        return self._codes[voxels, : self._frames] * self._sizes[voxels, None]

    def _centred(self, curves: np.ndarray) -> np.ndarray:
        """Return the compared frames minus their mean, since a voxel's baseline is itself noisy."""
        early = curves[:, : self._compared] * self._unit
        return early - early.mean(axis=1, keepdims=True)

    def _find_components(self) -> np.ndarray:
        """Return the principal components (frame, component).

        Each curve counts once, whatever its size.
        """
        usable = np.flatnonzero(self.status == 0)
        sample = self._centred(self.curves(usable[:: 1 + usable.size // MAX_SAMPLE_CURVES])).astype(
            float
        )
        sample /= np.linalg.norm(sample, axis=1, keepdims=True) + 1e-300
        # By the eighth power of its smoothness, a curve of pure noise counts for next to nothing.
        sample *= np.clip(1 - squared_norms(np.diff(sample)) / 2, 0.05, 1)[:, None] ** 4
        count = self._rank
        found = np.linalg.eigh(sample.T @ sample).eigenvectors[:, -count:].astype(np.float32)
        return np.pad(found, [(0, 0), (0, FEATURE_COLUMNS - count)])

    def means(self, voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the averaged curves (voxel, frame), and the effective number of voxels in each."""
        means = np.empty((voxels.size, self._codes.shape[1]), np.float32)
        counts = np.empty(voxels.size, np.float32)
        voxels = np.ascontiguousarray(voxels, np.int64)
        described = self._features, self._tolerance, self._noise
        average_neighbours(
            self._codes, self._sizes, *described, self._shape, self._steps, voxels, means, counts
        )
        return means[:, : self._frames], counts

    def fit(self, voxels: np.ndarray) -> tuple[Fit, np.ndarray]:
        """Return the fit of these voxels, and the averaged curves scaled to each
        voxel's own size.
        """
        means, count = self.means(voxels)
        shared = self.model.fit(means, unusable=self.status[voxels])
        noise = self._noise[voxels].astype(float) / float(self._unit) ** 2
        found = np.empty((4, voxels.size))
        delays = shared.maps.get("delay", np.zeros(voxels.size))
        curves = (self.curves(voxels), shared.predict())
        times = self.model.times[: self._compared]
        fit_scales(*curves, times, delays, noise, count, self.model.free_level, found)
        scale, sd, level, misfit = found
        means *= scale[:, None].astype(np.float32)
        count = np.where(self.status[voxels] > 0, 0, count)
        if "beta" not in shared.maps:  # A kinetic model has bounds, so it is fitted again.
            refitted = self.model.fit(means, unusable=self.status[voxels])
            return refitted.extended({"pooled": count}), means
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
    """Fit every voxel of an image with the help of neighbours that have similar curves.

    Parameters
    ----------
    model : Model
        The estimator, such as `BayesLaguerre`.
    curves : array_like, shape (x, y, z, frames)
        The enhancement, without its baseline.
    spacing : array_like, shape (3,)
        The size of a voxel, in mm.
    artery : array_like, shape (x, y, z), optional
        A mask of voxels that must not be averaged with others.
    jobs : int, optional
        The number of threads. The default is all available cores.
    progress : bool, optional
        Whether to show a progress bar.

    Returns
    -------
    Fit
        The model's maps, and `pooled`: the effective number of voxels in each average.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(tissue, 0.01, (8, 8, 2, times.size))
    >>> model = dcedeconv.BayesLaguerre(times, aif)
    >>> dcedeconv.pool(model, image, spacing=(2, 2, 5)).pooled.shape
    (8, 8, 2)
    """
    data = as_floats(curves, "curves", keep=True)
    if data.ndim != 4 or not data.size or data.shape[3] != model.times.size:
        raise InputError(
            f"The curves have the shape {data.shape}.",
            f"Give an array of shape (x, y, z, {model.times.size}).",
            code="argument_shape",
        )
    shape = data.shape[:3]
    rows = data.reshape(-1, data.shape[3])
    apart = np.zeros(shape, bool) if artery is None else as_floats(artery, "artery") > 0
    if apart.shape != shape:
        raise InputError(
            f"The artery's mask has the shape {apart.shape}.",
            f"Give a mask of shape {shape}, like the image.",
            code="argument_shape",
        )
    threads = make_thread_pool(jobs, progress)
    voxels = np.arange(len(rows))

    def read(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return rows[block].astype(float), np.zeros(block.size, np.uint16)

    with serial_blas():
        pooled = SpatialAverage(
            model, read, shape, as_spacing(spacing), np.flatnonzero(apart), threads
        )
        blocks = np.array_split(voxels, 1 + voxels.size // pooled.block_size)
        return Fit.joined(threads.map(lambda block: pooled.fit(block)[0], blocks, "Fitting"), shape)
