"""The second rung: a shift for each frame, which must help nearly everywhere. Shifts are in mm."""

from dataclasses import dataclass

import numpy as np
from numpy.fft import irfftn, rfftn

from ..support.grids import Shape, coarse_shape, gradient, regrid
from ..support.parallel import Crew
from .coherence import Coherence, described, seen_axes
from .frames import coarser, grid_of, warped

MOST_VOXELS = 50_000
MOST_SEARCHED = 12_000  # voxels of the grid on which a shift of any size is looked for
FARTHEST = 0.25  # share of the field of view
SWEEPS = 2, 3  # of the search, and of the steps that refine it
LEAST_SHIFT = 0.1  # voxels, RMS; contrast alone can feign less
LEAST_GAIN = 0.12  # share by which the coherence of the frames that move must rise
AGREEMENT, BLOCKS = 0.8, 8  # share of the change over so many blocks across that must be a gain
WORSE = 1.03  # factor on what enhancement leaves unexplained, at which shifts are refused


@dataclass(frozen=True)
class Edges:
    """The mean descriptor of a scan's frames, to which any further frame can be shifted."""

    mean: np.ndarray
    extent: np.ndarray
    axes: np.ndarray

    def describe(self, image: np.ndarray, shift: np.ndarray) -> np.ndarray:
        spacing = self.extent / image.shape
        return described(warped(image, shift / spacing), spacing, self.axes)

    def searched(self, descriptors: np.ndarray, own: np.ndarray | float = 0) -> np.ndarray:
        """The best whole shift of each, against the mean less its `own` part in that."""
        shape = self.mean.shape[1:]
        spectra = spectrum(descriptors)
        products = np.sum(spectra * np.conj(spectrum(self.mean) - own * spectra), axis=1)
        lags = np.stack(np.meshgrid(*(np.fft.fftfreq(n) for n in shape), indexing="ij"))
        allowed = np.all(FARTHEST * self.axes >= np.abs(lags).T, axis=-1).T
        match = irfftn(products, shape, (1, 2, 3))[:, allowed]
        return lags[:, allowed].T[match.argmax(axis=1)] * self.extent

    def stepper(self) -> tuple[np.ndarray, np.ndarray]:
        """A descriptor's products with these rows give its size, and its offset times that."""
        spacing = self.extent / self.mean.shape[1:]
        slopes = np.moveaxis(gradient(self.mean, spacing), 1, 0)[self.axes]
        columns = np.concatenate([self.mean[None], -slopes])
        tapered = (columns * taper(self.mean.shape[1:])).reshape(len(columns), -1)
        gram = (tapered @ columns.reshape(len(columns), -1).T).astype(float)
        return tapered, np.linalg.pinv(gram + 1e-4 * np.diag(gram.diagonal()))

    def refined(self, images: np.ndarray, shifts: np.ndarray, crew: Crew) -> np.ndarray:
        """After one Gauss-Newton step each."""
        rows, inverse = self.stepper()
        found = crew.map(
            lambda k: rows @ self.describe(images[k], shifts[k]).ravel(), range(len(images))
        )
        size, *offset = inverse @ np.transpose(found)
        voxel, steps = (self.extent / images.shape[1:])[self.axes], np.zeros_like(shifts)
        steps[:, self.axes] = np.clip(np.transpose(offset / np.maximum(size, 0.1)), -voxel, voxel)
        return shifts + steps


def taper(shape: Shape) -> np.ndarray:
    """Falls to 0 at the rim, where tissue comes and goes."""
    z, y, x = (np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5 for n in shape)
    z, y, x = (np.minimum(each / (0.1 * each.size), 1) for each in (z, y, x))
    return (z[:, None, None] * y[:, None] * x).astype(np.float32)


def spectrum(descriptors: np.ndarray) -> np.ndarray:
    centred = descriptors - descriptors.mean(axis=(-3, -2, -1), keepdims=True)
    return rfftn(centred * taper(descriptors.shape[-3:]), axes=(-3, -2, -1))


@dataclass(frozen=True)
class Shifter:
    coarse: Edges
    fine: Edges

    def locate(self, frames: np.ndarray, crew: Crew) -> np.ndarray:
        """The shifts of further frames, of any contrast."""
        small, images = (coarser(frames, each.mean.shape[1:]) for each in (self.coarse, self.fine))
        shifts = self.coarse.searched(
            np.stack([self.coarse.describe(each, np.zeros(3)) for each in small])
        )
        for _ in range(SWEEPS[1]):
            shifts = self.fine.refined(images, shifts, crew)
        return shifts


def find_shifts(
    frames: np.ndarray, extent: np.ndarray, basis: np.ndarray, crew: Crew
) -> tuple[np.ndarray, Shifter | None, str]:
    """The shifts (frame, axis) and what locates further frames, or zeros and None; and why."""
    none, count = np.zeros((len(frames), 3)), len(frames)
    images = coarser(frames, grid_of(frames.shape[1:], extent, MOST_VOXELS)[0])
    small = coarser(images, grid_of(images.shape[1:], extent, MOST_SEARCHED)[0])
    axes, spacing = seen_axes(images.shape[1:]), extent / images.shape[1:]
    if axes.sum() < 2:
        return none, None, "the image is too small to show any"

    def edges(of: np.ndarray, shifts: np.ndarray) -> Edges:
        blank, total = Edges(of[:1], extent, axes), np.zeros(1, np.float32)
        for part in np.array_split(np.arange(count), 1 + count // 16):
            found = crew.map(lambda k: blank.describe(of[k], shifts[k]), part)
            total = total + np.sum(found, axis=0) / count
        return Edges(total, extent, axes)

    shifts, coarse = none, edges(small, none)
    descriptors = np.stack(crew.map(lambda image: coarse.describe(image, none[0]), small))
    for sweep in range(SWEEPS[0]):
        shifts = coarse.searched(descriptors, (sweep == 0) / count)
        if not shifts.any():
            break
        coarse = edges(small, shifts)
    del descriptors
    for sweep in range(SWEEPS[1]):
        shifts = edges(images, shifts).refined(images, shifts, crew)
        moved = (shifts - shifts.mean(axis=0)) / (extent / frames.shape[1:])
        if np.sqrt(np.sum(moved**2) / count) < LEAST_SHIFT / (2 if sweep < SWEEPS[1] - 1 else 1):
            return none, None, "the image as a whole stays within a tenth of a voxel"
        if sweep == 0 and (objection := judged(images, shifts, spacing, axes, None, crew)):
            return none, None, objection
    shifts -= shifts.mean(axis=0)
    if objection := judged(images, shifts, spacing, axes, basis, crew):
        return none, None, objection
    return (
        shifts,
        Shifter(edges(small, shifts), edges(images, shifts)),
        "they align edges everywhere",
    )


def judged(
    images: np.ndarray,
    shifts: np.ndarray,
    spacing: np.ndarray,
    axes: np.ndarray,
    basis: np.ndarray | None,
    crew: Crew,
) -> str | None:
    """What speaks against the shifts. Without a `basis` it is a first look, which asks less."""
    moved = np.stack(crew.map(lambda k: warped(images[k], shifts[k] / spacing), range(len(images))))
    emphasis = np.sum((shifts - np.median(shifts, axis=0)) ** 2, axis=1)
    blocks = coarse_shape(images.shape[1:], spacing, max(spacing * images.shape[1:]) / BLOCKS)
    maps = []
    for frames in images, moved:
        coherence, weighted, own = Coherence(spacing), 0, 0
        for share, frame in zip((emphasis / emphasis.sum()).tolist(), frames, strict=True):
            coherence.add(descriptor := described(frame, spacing, axes))
            weighted, own = weighted + share * descriptor, own + share * descriptor**2
        products = np.sum(weighted * coherence.total - own, axis=0) * coherence.weight
        maps.append(regrid(products * taper(products.shape), blocks, 0.4))
    gains, leniency = maps[1] - maps[0], 0.75 if basis is None else 1
    if gains.clip(0).sum() <= leniency * AGREEMENT * np.abs(gains).sum():
        return "they would misalign some parts of the image"
    if gains.sum() < leniency * LEAST_GAIN * abs(maps[0].sum()):
        return "they would not align the edges clearly better"
    if basis is None:
        return None
    rows = [
        (frames * taper(frames.shape[1:])).reshape(len(frames), -1) for frames in (images, moved)
    ]
    before, after = (np.sum((each - basis @ (basis.T @ each)) ** 2) for each in rows)
    return "they would make the curves rougher" if after > WORSE * before else None
