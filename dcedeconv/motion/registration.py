"""Motion correction of a series: finding the motion, and resampling each frame once."""

from collections.abc import Callable
from dataclasses import dataclass
from threading import Lock

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..errors import InputError, SettingsError
from ..support.arguments import as_floats, as_seconds, as_spacing, crew_of
from ..support.grids import finite, regrid
from ..support.parallel import Crew, serial_blas
from .estimate import Movement, estimate_movement
from .kernels import spline_of, warp_cubic, warp_linear
from .level import OFF_GRID

FEWEST_FRAMES = 7
INVERSIONS = 8  # rounds that find which tissue is at a voxel in the reference frame


class Resampler:
    """Brings frames (z, y, x) to the mean position, or to that of the frame `reference`."""

    def __init__(self, movement: Movement, shape: tuple[int, ...], reference: int | None) -> None:
        self.movement, self.shape = movement, shape
        self._spacing = (movement.extent / shape).astype(np.float32)
        self.origin = np.zeros(len(movement.fields), np.float32)
        self.fields = regrid(movement.fields, shape)
        self.fields /= self._spacing[:, None, None, None]  # in voxels
        if reference is not None and len(self.fields):
            self.origin = movement.amplitudes[reference]
            self._move_fields()

    def _move_fields(self) -> None:
        """Give each voxel the fields of the tissue that lies there in the reference frame."""
        beyond = np.empty(self.shape, np.float32)

        def pulled(images: np.ndarray, shift: np.ndarray) -> np.ndarray:
            out = np.empty_like(images)
            for image, each in zip(images, out, strict=True):
                warp_linear(image, shift[None], np.ones(1, np.float32), each, beyond)
            return out

        forward = np.tensordot(self.origin, self.fields, 1)
        back = -forward
        for _ in range(INVERSIONS):
            back = (back - pulled(forward, back)) / 2
        for field in self.fields:
            field[:] = pulled(field, back)

    def resample(self, image: np.ndarray, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The image as float32, and where it was taken from beyond the scan's edge."""
        steps = amplitudes - self.origin
        if not steps.any():
            return image.astype(np.float32), np.zeros(self.shape, bool)
        out, beyond = np.empty((2, *self.shape), np.float32)
        known, missing = filled(image)
        warp_cubic(spline_of(known), self.fields, steps, out, beyond)
        if known.min() >= 0:
            np.maximum(out, 0, out=out)  # a magnitude stays one, though splines overshoot
        if missing is not None:
            moved = np.empty_like(out)
            warp_linear(missing.astype(np.float32), self.fields, steps, moved, beyond)
            out[moved > 0.5] = np.nan
        return out, beyond > OFF_GRID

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

        def resample_one(frame: int) -> None:
            image = read(frame)
            out, beyond = self.resample(image, self.movement.amplitudes[frame])
            np.copyto(out, image, where=constant)
            write(frame, out)
            if frame in kept:
                with turn:
                    np.add(outside, beyond, out=outside)

        crew.map(resample_one, range(len(self.movement.amplitudes)), "Resampling")
        return outside

    def displacement(self, kept: np.ndarray) -> np.ndarray:
        """The root mean square over the `kept` frames, in mm: (z, y, x)."""
        steps = self.movement.amplitudes[kept] - self.origin
        moments, total = steps.T @ steps / kept.size, np.zeros(self.shape, np.float32)
        for axis, size in enumerate(self._spacing):
            along = self.fields[:, axis]
            total += size**2 * np.sum(along * np.tensordot(moments, along, 1), axis=0)
        return np.sqrt(np.maximum(total, 0))

    def path(self, voxel: tuple[int, ...]) -> np.ndarray:
        """How far the tissue of one voxel is from it in each frame, in mm: (frame, axis)."""
        fields = self.fields[:, :, voxel[0], voxel[1], voxel[2]] * self._spacing
        return (self.movement.amplitudes - self.origin) @ fields


def filled(image: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The image with its nearest value in place of each NaN, and where those were, if anywhere."""
    missing = ~(np.abs(image) < 1e15)
    if not missing.any():
        return image, None
    if missing.all():
        return finite(image), missing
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
        steps = np.tensordot(own.movement.amplitudes[frame] - own.origin, own.fields, 1)
        return steps.T[..., ::-1] * (own.movement.extent / own.shape)[::-1]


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

    with serial_blas():
        movement = estimate_movement(
            lambda k: filled(read(k))[0], as_spacing(spacing)[::-1], times, aif - aif[0], kept, crew
        )
        resampler = Resampler(movement, out.shape[1:], reference_frame and int(reference_frame))
        outside = resampler.resample_all(read, out.__setitem__, kept, crew)
    return Registration(out.T, resampler.displacement(kept).T, outside.T > 0, resampler)
