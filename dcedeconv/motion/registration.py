"""Motion correction of a series: finding the motion, and resampling each frame once."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from threading import Lock

import numpy as np
from numpy.typing import ArrayLike

from ..enhancement.dropouts import mean_tissue, without_bad_frames
from ..errors import InputError, SettingsError
from ..support.arguments import as_floats, as_seconds, as_spacing, crew_of
from ..support.arrays import sampled_voxels
from ..support.grids import finite, regrid
from ..support.notes import ignored
from ..support.parallel import Crew, serial_blas
from .kernels import padded, splines_of, warp
from .ladder import Movement, find_movement
from .volume import bounded

FEWEST_FRAMES = 7
TOGETHER = 4_200_000  # voxels of the frames that share one pass through the fields
INVERSIONS = 8  # rounds that find which tissue is at a voxel in the reference frame


class Resampler:
    """Brings frames (z, y, x) to the mean position, or to that of the frame `reference`."""

    def __init__(self, movement: Movement, shape: tuple[int, ...], reference: int | None) -> None:
        self.movement, self.shape = movement, shape
        self._spacing = (movement.extent / shape).astype(np.float32)
        self.origin, fields = np.zeros(movement.amplitudes.shape[1], np.float32), movement.fields
        if reference is not None:
            self.origin = movement.amplitudes[reference]
            fields = as_in_reference(movement, self.origin) if len(fields) else fields
        self.fields = regrid(fields, shape)
        self.fields /= self._spacing[:, None, None, None]  # in voxels

    def resample(
        self, images: list[np.ndarray], amplitudes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The images as float32, and where each was taken from beyond the scan's edge."""
        steps = amplitudes - self.origin
        steps[:, -3:] /= self._spacing
        known, missing = zip(*map(filled, images), strict=True)
        moved, outside = (
            each.reshape(-1, *self.shape) for each in warp(splines_of(known), self.fields, steps)
        )
        for k, out in enumerate(moved):
            if known[k].min() >= 0:
                np.maximum(out, 0, out=out)  # a magnitude stays one, though splines overshoot
            if missing[k] is not None:
                gaps = warp(padded(missing[k][None]), self.fields, steps[[k]])[0]
                out[gaps.reshape(self.shape) > 0.5] = np.nan
            if not steps[k].any():
                out[:] = images[k]
        return moved, outside

    def resample_all(
        self,
        read: Callable[[int], np.ndarray],
        write: Callable[[int, np.ndarray], None],
        kept: np.ndarray,
        crew: Crew,
    ) -> np.ndarray:
        """Returns each voxel's count of `kept` frames outside the scan. `write` may overwrite one.

        Voxels that never change, such as a background set to 0, stay as they are.
        """
        first, outside, turn = read(int(kept[0])), np.zeros(self.shape, np.uint16), Lock()
        constant = np.ones(self.shape, bool)
        for frame in kept[:: 1 + kept.size // 16]:
            constant &= read(frame) == first

        def resample_some(frames: np.ndarray) -> None:
            images = list(map(read, frames))
            moved, beyond = self.resample(images, self.movement.amplitudes[frames])
            for frame, image, out, left in zip(frames, images, moved, beyond, strict=True):
                np.copyto(out, image, where=constant)
                write(frame, out)
                if frame in kept:
                    with turn:
                        np.add(outside, left, out=outside)

        frames = np.arange(len(self.movement.amplitudes))
        together = int(np.clip(TOGETHER // first.size, 1, 8))
        crew.map(resample_some, np.split(frames, frames[together::together]), "Resampling")
        return outside

    def displacement(self, kept: np.ndarray) -> np.ndarray:
        """The root mean square over the `kept` frames, in mm: (z, y, x)."""
        steps = self.movement.amplitudes[kept] - self.origin
        moments, total = steps.T @ steps / kept.size, np.zeros(self.shape, np.float32)
        count = len(self.fields)
        for axis, size in enumerate(self._spacing):
            along, shift = size * self.fields[:, axis], count + axis
            mixed = np.tensordot(moments[:count, :count], along, 1)
            mixed += 2 * moments[:count, shift, None, None, None]
            total += np.sum(along * mixed, axis=0) + moments[shift, shift]
        return np.sqrt(np.maximum(total, 0))

    def path(self, voxel: tuple[int, ...]) -> np.ndarray:
        """How far the tissue of one voxel is from it in each frame, in mm: (frame, axis)."""
        fields = self.fields[:, :, voxel[0], voxel[1], voxel[2]] * self._spacing
        return (self.movement.amplitudes - self.origin) @ np.vstack([fields, np.eye(3)])


def as_in_reference(movement: Movement, origin: np.ndarray) -> np.ndarray:
    """Give each voxel the fields of the tissue that lies there in the reference frame."""
    shape = movement.fields.shape[2:]
    spacing = (movement.extent / shape).astype(np.float32)[:, None, None, None]

    def pulled(images: np.ndarray, back: np.ndarray) -> np.ndarray:
        return warp(padded(images), back[None] / spacing, np.eye(4)[[0, 0, 0]])[0].reshape(
            images.shape
        )

    forward = np.tensordot(origin[:-3], movement.fields, 1) + origin[-3:, None, None, None]
    back = -forward
    for _ in range(INVERSIONS):
        back = (back - pulled(forward, back)) / 2
    fields = np.stack([pulled(field, back) for field in movement.fields])
    return bounded(fields, (movement.amplitudes - origin)[:, :-3], spacing.ravel())


def filled(image: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The image with its nearest value in place of each NaN, and where those were, if anywhere."""
    missing = ~(np.abs(image) < 1e15)
    if not missing.any():
        return image, None
    if missing.all():
        return finite(image), missing
    from scipy import ndimage

    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return image[tuple(nearest)], missing


@dataclass(frozen=True)
class Registration:
    """What `register` returns."""

    series: np.ndarray  # float32, shaped like the input
    displacement: np.ndarray  # mm: the root mean square over frames of how far each voxel moved
    left_slab: np.ndarray  # voxels whose tissue was outside the scan in some frame
    _resampler: Resampler

    def shifts(self, frame: int) -> np.ndarray:
        """Where each voxel's tissue lay in this frame, in mm from the voxel: (x, y, z, axis)."""
        own = self._resampler
        steps, spacing = (
            own.movement.amplitudes[frame] - own.origin,
            own.movement.extent / own.shape,
        )
        return (np.tensordot(steps[:-3], own.fields, 1).T * spacing + steps[-3:])[..., ::-1]

    @property
    def applied(self) -> list[str]:
        """Which of "shifts" and "fields" passed their tests. With neither, nothing was changed."""
        return self._resampler.movement.applied


def register(
    series: ArrayLike,
    times: ArrayLike,
    aif: ArrayLike,
    *,
    spacing: ArrayLike,
    reference_frame: int | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> Registration:
    """Correct the breathing and bulk motion of a raw signal shaped (x, y, z, frame).

    `times` are in seconds and `spacing` is a voxel's size in mm. `aif` is the artery's signal or
    enhancement before correction; it only tells what contrast can do. The result is at the mean
    position, or at that of `reference_frame`.
    """
    data, times, aif = (
        as_floats(series, "series", keep=True),
        as_seconds(times),
        as_floats(aif, "aif"),
    )
    if data.ndim != 4 or not data.size or not times.shape == aif.shape == data.shape[3:]:
        raise InputError(
            f"series {data.shape} must be (x, y, z, frame), with one of times {times.shape} and of "
            f"the AIF {aif.shape} for each frame."
        )
    if times.size < FEWEST_FRAMES or not (np.all(np.diff(times) > 0) and np.isfinite(aif).all()):
        raise InputError(f"give {FEWEST_FRAMES} or more frames, rising times and a finite AIF.")
    if reference_frame is not None and reference_frame not in range(times.size):
        raise SettingsError(f"reference_frame must be from 0 to {times.size - 1}.")
    crew, kept, out = crew_of(jobs, progress), np.arange(times.size), np.empty(data.T.shape, "f4")

    def read(frame: int) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.ascontiguousarray(data[..., frame].T, np.float32)

    places = np.unravel_index(sampled_voxels(times.size, out[0].size), data.shape[:3], "F")
    with suppress(InputError):  # an AIF that shows no bolus shows no bad frames either
        tissue = mean_tissue(data[places].T.astype(float), kept)
        sound = without_bad_frames(times, kept, aif, tissue, None, ignored)
        kept = np.union1d(sound, [] if reference_frame is None else [reference_frame]).astype(int)
    with serial_blas():
        space = out.shape[1:], as_spacing(spacing)[::-1]
        movement = find_movement(lambda k: filled(read(k))[0], *space, times, aif, kept, crew)
        resampler = Resampler(movement, out.shape[1:], reference_frame and int(reference_frame))
        outside = resampler.resample_all(read, out.__setitem__, kept, crew)
    return Registration(out.T, resampler.displacement(kept).T, outside.T > 0, resampler)
