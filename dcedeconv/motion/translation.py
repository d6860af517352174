"""Rigid translation of each frame, in mm. It is applied only if it helps almost everywhere."""

from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import iadd

import numpy as np
from numpy.fft import irfftn, rfftn

from ..numerics.grids import Shape, coarse_shape, gradient, regrid
from ..runtime.parallel import ThreadPool
from .edge_similarity import EdgeSimilarity, describe_edges, find_usable_axes, multiply_descriptors
from .frames import choose_grid, coarsen, split_frames, warp_image

MAX_GRID_VOXELS = 50_000
MAX_SEARCH_VOXELS = 12_000  # The size of the grid on which large translations are searched for.
MAX_SHIFT_FRACTION = 0.25  # As a fraction of the field of view.
SEARCH_ITERATIONS = 2
REFINING_ITERATIONS = 3
MIN_SHIFT_VOXELS = 0.1  # Enhancement alone can mimic a smaller RMS translation.
MIN_SIMILARITY_GAIN = 0.12  # The edge similarity of the moving frames must rise by this fraction.
MIN_AGREEMENT = 0.8  # This fraction of the change over all blocks of the image must be a gain.
BLOCKS_ACROSS = 8  # share of the change over so many blocks across that must be a gain
# Translations are refused if they raise the unexplained signal by this factor.
MAX_RESIDUAL_RATIO = 1.03


@dataclass(frozen=True)
class EdgeTemplate:
    """The mean edge descriptor of a scan's frames, with which any further frame can be aligned."""

    mean: np.ndarray
    extent: np.ndarray
    axes: np.ndarray

    def describe(self, image: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Return the edge descriptor of an image after this translation."""
        spacing = self.extent / image.shape
        return describe_edges(warp_image(image, shift / spacing), spacing, self.axes)

    def compute_spectra(self, images: np.ndarray, threads: ThreadPool) -> np.ndarray:
        """Return the spectrum of each image's edge descriptor."""
        no_shift = np.zeros(3)
        return np.stack(
            threads.map(lambda each: compute_spectrum(self.describe(each, no_shift)), images)
        )

    def search_translations(
        self, spectra: np.ndarray, threads: ThreadPool, own: float = 0
    ) -> np.ndarray:
        """Return the best whole-voxel translation of each frame, from its descriptor's spectrum.

        A frame is compared with the mean without the fraction `own`, which it contributes itself.
        """
        shape = self.mean.shape[1:]
        mean_spectrum = compute_spectrum(self.mean)
        lags = np.stack(np.meshgrid(*(np.fft.fftfreq(n) for n in shape), indexing="ij"))
        allowed = np.all(MAX_SHIFT_FRACTION * self.axes >= np.abs(lags).T, axis=-1).T

        def find_best_lags(part: np.ndarray) -> np.ndarray:
            products = np.sum(part * np.conj(mean_spectrum - own * part), axis=1)
            return irfftn(products, shape, (1, 2, 3))[:, allowed].argmax(axis=1)

        best = np.concatenate(threads.map(find_best_lags, split_frames(spectra)))
        return lags[:, allowed].T[best] * self.extent

    def linearise(self) -> tuple[np.ndarray, np.ndarray]:
        """Return rows and a matrix that turn a descriptor into its size, and its offset times that
        size.
        """
        spacing = self.extent / self.mean.shape[1:]
        slopes = np.moveaxis(gradient(self.mean, spacing), 1, 0)[self.axes]
        columns = np.concatenate([self.mean[None], -slopes])
        tapered = (columns * make_taper(self.mean.shape[1:])).reshape(len(columns), -1)
        gram = (tapered @ columns.reshape(len(columns), -1).T).astype(float)
        return tapered, np.linalg.pinv(gram + 1e-4 * np.diag(gram.diagonal()))

    def refine_translations(
        self, images: np.ndarray, shifts: np.ndarray, threads: ThreadPool
    ) -> np.ndarray:
        """Return the translations after one Gauss-Newton step each."""
        rows, inverse = self.linearise()
        found = threads.map(
            lambda k: rows @ self.describe(images[k], shifts[k]).ravel(), range(len(images))
        )
        size, *offset = inverse @ np.transpose(found)
        voxel = (self.extent / images.shape[1:])[self.axes]
        steps = np.zeros_like(shifts)
        steps[:, self.axes] = np.clip(np.transpose(offset / np.maximum(size, 0.1)), -voxel, voxel)
        return shifts + steps


@lru_cache(maxsize=8)
def make_taper(shape: Shape) -> np.ndarray:
    """Return a window that falls to 0 at the border of the image, where tissue
    enters and leaves.
    """
    z, y, x = (np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5 for n in shape)
    z, y, x = (np.minimum(each / (0.1 * each.size), 1) for each in (z, y, x))
    return (z[:, None, None] * y[:, None] * x).astype(np.float32)


def compute_spectrum(descriptors: np.ndarray) -> np.ndarray:
    """Return the Fourier transform of centred and tapered descriptors."""
    centred = descriptors - descriptors.mean(axis=(-3, -2, -1), keepdims=True)
    return rfftn(centred * make_taper(descriptors.shape[-3:]), axes=(-3, -2, -1))


@dataclass(frozen=True)
class Translation:
    """The templates, on a coarse and a fine grid, that give the translation of further frames."""

    coarse: EdgeTemplate
    fine: EdgeTemplate

    def locate(self, frames: np.ndarray, threads: ThreadPool) -> np.ndarray:
        """Estimate the translations of further frames, of any contrast."""
        small, images = (
            coarsen(frames, each.mean.shape[1:], threads) for each in (self.coarse, self.fine)
        )
        spectra = self.coarse.compute_spectra(small, threads)
        shifts = self.coarse.search_translations(spectra, threads)
        for _ in range(REFINING_ITERATIONS):
            shifts = self.fine.refine_translations(images, shifts, threads)
        return shifts


def estimate_translations(
    frames: np.ndarray, extent: np.ndarray, basis: np.ndarray, threads: ThreadPool
) -> tuple[np.ndarray, Translation | None, str]:
    """Return the translations (frame, axis), their templates, and the reason in words.

    If they do not help, the translations are 0 and the templates are None.
    """
    none = np.zeros((len(frames), 3))
    count = len(frames)
    images = coarsen(frames, choose_grid(frames.shape[1:], extent, MAX_GRID_VOXELS)[0], threads)
    small = coarsen(images, choose_grid(images.shape[1:], extent, MAX_SEARCH_VOXELS)[0], threads)
    axes = find_usable_axes(images.shape[1:])
    spacing = extent / images.shape[1:]
    if axes.sum() < 2:
        return none, None, "the image is too small to show translation"

    def edges(of: np.ndarray, shifts: np.ndarray) -> EdgeTemplate:
        blank = EdgeTemplate(of[:1], extent, axes)

        def add_up(part: np.ndarray) -> np.ndarray:
            return reduce(iadd, (blank.describe(of[k], shifts[k]) for k in part))

        total = reduce(iadd, threads.map(add_up, split_frames(np.arange(count))))
        return EdgeTemplate(total / count, extent, axes)

    shifts = none
    coarse = edges(small, none)
    spectra = coarse.compute_spectra(small, threads)
    for sweep in range(SEARCH_ITERATIONS):
        shifts = coarse.search_translations(spectra, threads, (sweep == 0) / count)
        if not shifts.any() or sweep == SEARCH_ITERATIONS - 1:
            break
        coarse = edges(small, shifts)
    del spectra
    for sweep in range(REFINING_ITERATIONS):
        shifts = edges(images, shifts).refine_translations(images, shifts, threads)
        moved = (shifts - shifts.mean(axis=0)) / (extent / frames.shape[1:])
        if np.sqrt(np.sum(moved**2) / count) < MIN_SHIFT_VOXELS / (
            2 if sweep < REFINING_ITERATIONS - 1 else 1
        ):
            return none, None, "the image as a whole stays within a tenth of a voxel"
        if sweep == 0 and (
            objection := find_objection(images, shifts, spacing, axes, None, threads)
        ):
            return none, None, objection
    shifts -= shifts.mean(axis=0)
    if objection := find_objection(images, shifts, spacing, axes, basis, threads):
        return none, None, objection
    return (
        shifts,
        Translation(edges(small, shifts), edges(images, shifts)),
        "it aligns the edges in the whole image",
    )


def find_objection(
    images: np.ndarray,
    shifts: np.ndarray,
    spacing: np.ndarray,
    axes: np.ndarray,
    basis: np.ndarray | None,
    threads: ThreadPool,
) -> str | None:
    """Return the reason why the translations do not help, or None.

    Without a `basis`, the test is milder.
    """
    moved = np.stack(
        threads.map(lambda k: warp_image(images[k], shifts[k] / spacing), range(len(images)))
    )
    emphasis = np.sum((shifts - np.median(shifts, axis=0)) ** 2, axis=1)
    blocks = coarse_shape(
        images.shape[1:], spacing, max(spacing * images.shape[1:]) / BLOCKS_ACROSS
    )

    def map_similarity(frames: np.ndarray) -> np.ndarray:
        similarity = EdgeSimilarity(spacing)
        weighted = np.zeros_like(describe_edges(frames[0], spacing, axes))
        own = np.zeros_like(frames[0])
        for weight, frame in zip((emphasis / emphasis.sum()).tolist(), frames, strict=True):
            descriptor = describe_edges(frame, spacing, axes)
            own += weight * similarity.add(descriptor)
            weighted += weight * descriptor
        products = (multiply_descriptors(weighted, similarity.total) - own) * similarity.weight
        return regrid(products * make_taper(products.shape), blocks, 0.4)

    maps = threads.map(map_similarity, [images, moved])
    gains = maps[1] - maps[0]
    leniency = 0.75 if basis is None else 1
    if gains.clip(0).sum() <= leniency * MIN_AGREEMENT * np.abs(gains).sum():
        return "it would misalign some parts of the image"
    if gains.sum() < leniency * MIN_SIMILARITY_GAIN * abs(maps[0].sum()):
        return "it would not clearly improve the alignment of the edges"
    if basis is None:
        return None
    rows = [
        (frames * make_taper(frames.shape[1:])).reshape(len(frames), -1)
        for frames in (images, moved)
    ]
    before, after = (np.sum((each - basis @ (basis.T @ each)) ** 2) for each in rows)
    return "it would make the curves rougher" if after > MAX_RESIDUAL_RATIO * before else None
