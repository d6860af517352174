"""Rigid translation of each frame, in mm. It is applied only if it helps almost everywhere.

The contrast changes from frame to frame, so frames are compared by their *edge descriptors*: images
that hold the direction of each edge, whatever its strength or sign (see edge_similarity.py). The
*template* T is the mean descriptor of all frames. A frame with the descriptor D is aligned by the
translation s that minimises |D(x + s) - k T(x)|^2, where the free factor k is the clarity of its
edges. This is solved in two stages:

1. A search over whole voxels on a coarse grid, by cross-correlation with FFT.
2. Gauss-Newton steps on a finer grid, from D = k T - k s . grad T, which is linear in k and k s.

The *basis* (frame, curve) has orthonormal columns that span the curves which enhancement can
produce (see target.py). What it leaves of a voxel's curve is called the curve's *roughness*.
"""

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
REFINING_ITERATIONS = 3
MIN_SHIFT_VOXELS = 0.1  # Enhancement alone can mimic a smaller RMS translation.
MIN_SIMILARITY_GAIN = 0.12  # The edge similarity of the moving frames must rise by this fraction.
MIN_AGREEMENT = 0.8  # This fraction of the change over all blocks of the image must be a gain.
BLOCKS_ACROSS = 8  # For that test, the image's longest side is divided into this many blocks.
BLOCK_BLUR = 0.4  # The SD of the window over which a block is averaged, in blocks.
EARLY_LENIENCY = 0.75  # After the first step, only this fraction of both limits must be reached.
RIDGE = 1e-4  # This fraction is added to the diagonal of the normal equations, for stability.
MIN_CLARITY = 0.1  # A frame with almost no edges gets only a short step.
TAPER_FRACTION = 0.1  # The window falls to 0 over this fraction of each axis.
# Translations are refused if they raise the unexplained signal by this factor.
MAX_RESIDUAL_RATIO = 1.03


@dataclass(frozen=True)
class EdgeTemplate:
    """The mean edge descriptor of a scan's frames, with which any further frame can be aligned."""

    mean: np.ndarray  # Shaped (component, z, y, x).
    extent: np.ndarray  # The field of view along z, y and x, in mm.
    axes: np.ndarray  # True for each axis that has enough voxels to show motion.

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
        self, spectra: np.ndarray, threads: ThreadPool, own_share: float = 0
    ) -> np.ndarray:
        """Return the best whole-voxel translation of each frame, from its descriptor's spectrum.

        A frame that is part of the template would match itself best without any translation. Its
        `own_share` of the template is therefore subtracted.
        """
        shape = self.mean.shape[1:]
        mean_spectrum = compute_spectrum(self.mean)
        lags = np.stack(np.meshgrid(*(np.fft.fftfreq(n) for n in shape), indexing="ij"))
        allowed = np.all(MAX_SHIFT_FRACTION * self.axes >= np.abs(lags).T, axis=-1).T

        def find_best_lags(part: np.ndarray) -> np.ndarray:
            products = np.sum(part * np.conj(mean_spectrum - own_share * part), axis=1)
            return irfftn(products, shape, (1, 2, 3))[:, allowed].argmax(axis=1)

        best = np.concatenate(threads.map(find_best_lags, split_frames(spectra)))
        return lags[:, allowed].T[best] * self.extent

    def make_normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """Prepare the least-squares fit of D = k T - k s . grad T, for the unknowns k and k s.

        Returns the weighted columns (unknown, sample) of that model, and the inverse of its normal
        matrix. The solution for a descriptor D is inverse @ columns @ D.
        """
        spacing = self.extent / self.mean.shape[1:]
        slopes = np.moveaxis(gradient(self.mean, spacing), 1, 0)[self.axes]
        columns = np.concatenate([self.mean[None], -slopes])
        weighted = (columns * make_taper(self.mean.shape[1:])).reshape(len(columns), -1)
        normal = (weighted @ columns.reshape(len(columns), -1).T).astype(float)
        return weighted, np.linalg.pinv(normal + RIDGE * np.diag(normal.diagonal()))

    def refine_translations(
        self, images: np.ndarray, shifts: np.ndarray, threads: ThreadPool
    ) -> np.ndarray:
        """Return the translations after one Gauss-Newton step each."""
        columns, inverse = self.make_normal_equations()
        products = threads.map(
            lambda k: columns @ self.describe(images[k], shifts[k]).ravel(), range(len(images))
        )
        clarity, *scaled_offsets = inverse @ np.transpose(products)
        offsets = np.transpose(scaled_offsets / np.maximum(clarity, MIN_CLARITY))
        voxel = (self.extent / images.shape[1:])[self.axes]
        steps = np.zeros_like(shifts)
        steps[:, self.axes] = np.clip(offsets, -voxel, voxel)  # The model holds within one voxel.
        return shifts + steps


@lru_cache(maxsize=8)
def make_taper(shape: Shape) -> np.ndarray:
    """Return a window that falls to 0 at the border of the image, where tissue
    enters and leaves.
    """
    z, y, x = (np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5 for n in shape)
    z, y, x = (np.minimum(each / (TAPER_FRACTION * each.size), 1) for each in (z, y, x))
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


def make_template(
    images: np.ndarray,
    shifts: np.ndarray,
    extent: np.ndarray,
    axes: np.ndarray,
    threads: ThreadPool,
) -> EdgeTemplate:
    """Average the edge descriptors of the images (frame, z, y, x), after these translations."""
    blank = EdgeTemplate(images[:1], extent, axes)

    def add_up(frames: np.ndarray) -> np.ndarray:
        return reduce(iadd, (blank.describe(images[k], shifts[k]) for k in frames))

    total = reduce(iadd, threads.map(add_up, split_frames(np.arange(len(images)))))
    return EdgeTemplate(total / len(images), extent, axes)


def search_whole_voxels(
    images: np.ndarray, extent: np.ndarray, axes: np.ndarray, threads: ThreadPool
) -> np.ndarray:
    """Return the translations (frame, axis) in whole voxels of these images.

    The first template is blurred by the motion, so the search is repeated with a sharper one.
    """
    template = make_template(images, np.zeros((len(images), 3)), extent, axes, threads)
    spectra = template.compute_spectra(images, threads)
    shifts = template.search_translations(spectra, threads, own_share=1 / len(images))
    if not shifts.any():
        return shifts
    return make_template(images, shifts, extent, axes, threads).search_translations(
        spectra, threads
    )


def estimate_translations(
    frames: np.ndarray, extent: np.ndarray, basis: np.ndarray, threads: ThreadPool
) -> tuple[np.ndarray, Translation | None, str]:
    """Return the translations (frame, axis), their templates, and the reason in words.

    If they do not help, the translations are 0 and the templates are None.
    """
    no_shifts = np.zeros((len(frames), 3))
    images = coarsen(frames, choose_grid(frames.shape[1:], extent, MAX_GRID_VOXELS)[0], threads)
    small = coarsen(images, choose_grid(images.shape[1:], extent, MAX_SEARCH_VOXELS)[0], threads)
    axes = find_usable_axes(images.shape[1:])
    if axes.sum() < 2:
        return no_shifts, None, "the image is too small to show translation"

    shifts = search_whole_voxels(small, extent, axes, threads)
    for step in range(REFINING_ITERATIONS):
        template = make_template(images, shifts, extent, axes, threads)
        shifts = template.refine_translations(images, shifts, threads)
        # Most scans need no translation. To save time, a milder test is made before the last step.
        is_last = step == REFINING_ITERATIONS - 1
        in_voxels = (shifts - shifts.mean(axis=0)) / (extent / frames.shape[1:])
        rms_voxels = np.sqrt(np.sum(in_voxels**2) / len(frames))
        if rms_voxels < (MIN_SHIFT_VOXELS if is_last else MIN_SHIFT_VOXELS / 2):
            return no_shifts, None, "the image as a whole stays within a tenth of a voxel"
        if step == 0 and (objection := find_objection(images, shifts, extent, None, threads)):
            return no_shifts, None, objection
    shifts -= shifts.mean(axis=0)
    if objection := find_objection(images, shifts, extent, basis, threads):
        return no_shifts, None, objection
    coarse, fine = (make_template(each, shifts, extent, axes, threads) for each in (small, images))
    return shifts, Translation(coarse, fine), "it aligns the edges in the whole image"


def find_objection(
    images: np.ndarray,
    shifts: np.ndarray,
    extent: np.ndarray,
    basis: np.ndarray | None,
    threads: ThreadPool,
) -> str | None:
    """Return the reason why the translations do not help, or None.

    Without a `basis`, this is the early test, which is milder and ignores the roughness.
    """
    spacing = extent / images.shape[1:]
    moved = np.stack(
        threads.map(lambda k: warp_image(images[k], shifts[k] / spacing), range(len(images)))
    )
    weights = np.sum((shifts - np.median(shifts, axis=0)) ** 2, axis=1)  # Moving frames count most.
    weights /= weights.sum()
    before, after = threads.map(
        lambda frames: map_edge_similarity(frames, weights, spacing), [images, moved]
    )
    gains = after - before
    leniency = EARLY_LENIENCY if basis is None else 1
    if gains.clip(0).sum() <= leniency * MIN_AGREEMENT * np.abs(gains).sum():
        return "it would misalign some parts of the image"
    if gains.sum() < leniency * MIN_SIMILARITY_GAIN * abs(before.sum()):
        return "it would not clearly improve the alignment of the edges"
    if basis is None:
        return None
    if measure_roughness(moved, basis) > MAX_RESIDUAL_RATIO * measure_roughness(images, basis):
        return "it would make the curves rougher"
    return None


def map_edge_similarity(frames: np.ndarray, weights: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Return for each block of the image how well a frame's edges match those of all other frames.

    The frames are averaged with these `weights`, whose sum is 1.
    """
    shape = frames.shape[1:]
    axes = find_usable_axes(shape)
    similarity = EdgeSimilarity(spacing)
    mean_descriptor = np.zeros_like(describe_edges(frames[0], spacing, axes))
    with_itself = np.zeros_like(frames[0])
    for weight, frame in zip(weights.tolist(), frames, strict=True):
        descriptor = describe_edges(frame, spacing, axes)
        with_itself += weight * similarity.add(descriptor)
        mean_descriptor += weight * descriptor
    with_others = multiply_descriptors(mean_descriptor, similarity.total) - with_itself
    blocks = coarse_shape(shape, spacing, max(spacing * shape) / BLOCKS_ACROSS)
    return regrid(with_others * similarity.weight * make_taper(shape), blocks, BLOCK_BLUR)


def measure_roughness(frames: np.ndarray, basis: np.ndarray) -> float:
    """Return the sum of squares of what enhancement cannot explain in the frames."""
    curves = (frames * make_taper(frames.shape[1:])).reshape(len(frames), -1)
    return float(np.sum((curves - basis @ (basis.T @ curves)) ** 2))
