"""Spatial averaging, in which a voxel takes the shape of its curve from its neighbours and keeps
its size.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..deconvolution.fit import Fit
from ..deconvolution.model import Model
from ..deconvolution.subspace import project_curves
from ..enhancement.screening import screen_curves
from ..errors import InputError
from ..numerics.arrays import as_slice, squared_norms
from ..runtime.lanes import allocate_aligned
from ..runtime.parallel import ThreadPool, make_thread_pool, serial_blas
from ..support.arguments import as_floats, as_spacing
from .neighbours import (
    COMPONENT_COUNT,
    FRAME_MULTIPLE,
    NOISE,
    NORM,
    STEP,
    TOLERANCE,
    allocate_descriptions,
    average_neighbours,
    choose_offsets,
)
from .scaling import fit_scales

MAX_SAMPLE_CURVES = 30_000  # The principal components are computed from this many curves.
COMPARED_DURATION_S = 300.0  # Later frames say little about flow.
SHAPE_TOLERANCE = 0.02  # Shapes may differ by this fraction of a curve even without noise.
INT16_MAX = 32767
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
        self._shape = shape
        self._offsets = choose_offsets(shape, spacing)
        count = int(np.prod(shape))
        self._frames = model.times.size
        padded_frames = -(-self._frames // FRAME_MULTIPLE) * FRAME_MULTIPLE
        self._codes = allocate_aligned((count, padded_frames), np.int16)
        self._table, described = allocate_descriptions(count)
        self._steps = described[STEP]
        self._noise = described[NOISE]
        self.status = np.empty(count, np.uint16)
        self._compared = max(int(np.sum(model.times <= COMPARED_DURATION_S)), model.origin + 6)
        # The blocks are smaller than usual, because a pooled fit holds more copies of each curve.
        self.block_size = max(2 * model.block_size // 3, 1)
        blocks = np.array_split(np.arange(count), -(-count // self.block_size))
        threads.map(lambda block: self._store(block, *read(block)), blocks, "Pooling")
        # The descriptions are in a unit in which their squares cannot overflow.
        self._unit = np.float32(1 / (INT16_MAX * self._steps.max() or 1))
        components = self._find_components()
        threads.map(lambda block: self._describe(block, components, described), blocks)
        described[TOLERANCE, self.status > 0] = described[TOLERANCE, apart] = 0

    def _store(self, block: np.ndarray, curves: np.ndarray, status: np.ndarray) -> None:
        """Round the curves of some consecutive voxels to 16 bits. `curves` is overwritten."""
        voxels = as_slice(block)
        self.status[voxels] = status = np.where(status > 0, status, screen_curves(curves))
        curves[status > 0] = 0
        self._steps[voxels] = steps = (
            np.maximum(curves.max(axis=1), -curves.min(axis=1)) / INT16_MAX
        )
        curves *= 1 / np.where(steps > 0, steps, 1)[:, None]
        self._codes[voxels, self._frames :] = 0
        self._codes[voxels, : self._frames] = np.rint(curves, out=curves).astype(np.int16)

    def _find_components(self) -> np.ndarray:
        """Return the principal components (frame, component) of the compared frames.

        Each curve counts once, whatever its size. Its mean does not count, since a voxel's
        baseline is itself noisy.
        """
        usable = np.flatnonzero(self.status == 0)
        chosen = usable[:: 1 + usable.size // MAX_SAMPLE_CURVES]
        sample = self._codes[chosen, : self._compared].astype(np.float32)
        sample -= sample.mean(axis=1, keepdims=True)
        sample /= np.sqrt(squared_norms(sample))[:, None].clip(1)  # A curve may start flat.
        # By the eighth power of its smoothness, a curve of pure noise counts for next to nothing.
        sample *= np.clip(1 - squared_norms(np.diff(sample)) / 2, 0.05, 1)[:, None] ** 4
        count = min(COMPONENT_COUNT, self._compared // 3)
        components = np.linalg.eigh((sample.T @ sample).astype(float)).eigenvectors[:, -count:]
        return components - components.mean(axis=0)

    def _describe(self, block: np.ndarray, components: np.ndarray, described: np.ndarray) -> None:
        """Fill in the descriptions by which some consecutive voxels are compared with others."""
        voxels = as_slice(block)
        frames, count = components.shape
        codes = self._codes[voxels, :frames].astype(np.float32)
        coordinates, energy, _ = project_curves(codes, components)
        explained = squared_norms(coordinates)
        noise = np.maximum(energy - explained, 0) / (frames - 1 - count)
        scale = (self._steps[voxels] * self._unit).astype(float)
        described[:count, voxels] = coordinates.T * scale
        described[NORM, voxels] = np.sqrt(explained) * scale
        described[NOISE, voxels] = noise * scale**2
        described[TOLERANCE, voxels] = (noise + SHAPE_TOLERANCE**2 * explained) * scale**2

    def curves(self, voxels: np.ndarray) -> np.ndarray:
        """Return the voxels' own curves, as float32 (voxel, frame)."""
        return self._codes.take(voxels, axis=0)[:, : self._frames] * self._steps[voxels, None]

    def means(self, voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the averaged curves (voxel, frame), and the effective number of voxels in each."""
        means, counts = average_neighbours(
            self._codes, self._table, self._shape, self._offsets, voxels
        )
        return means[:, : self._frames], counts

    def fit(self, voxels: np.ndarray) -> tuple[Fit, np.ndarray]:
        """Return the fit of these voxels, and the averaged curves scaled to each
        voxel's own size.
        """
        means, count = self.means(voxels)
        shared = self.model.fit(means, unusable=self.status[voxels])
        averaged = np.flatnonzero(count > 1)  # Any other voxel has been fitted by itself.
        fitted = shared.rows(averaged)
        noise = self._noise[voxels[averaged]].astype(float) / float(self._unit) ** 2
        found = fit_scales(
            self.curves(voxels[averaged]),
            fitted.predict(),
            self.model.times[: self._compared],
            fitted.maps.get("delay", np.zeros(averaged.size)),
            noise,
            count[averaged],
            self.model.free_level,
        )
        scale = np.ones((voxels.size, 1), np.float32)
        scale[averaged, 0] = found.scale
        means *= scale
        count = np.where(self.status[voxels] > 0, 0, count)
        if "beta" not in shared.maps:  # A kinetic model has bounds, so it is fitted again.
            refitted = self.model.fit(means, unusable=self.status[voxels])
            return refitted.extended({"pooled": count}), means
        scaled = fitted.scaled(*found, noise)
        return shared.with_rows(averaged, scaled).extended({"pooled": count}), means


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
