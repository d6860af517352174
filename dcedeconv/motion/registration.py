"""Motion correction of a series: finding the motion, and resampling each frame once."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from threading import Lock

import numpy as np
from numpy.typing import ArrayLike

from ..deconvolution.model import MIN_FITTED_FRAMES
from ..enhancement.dropouts import average_tissue, drop_bad_frames
from ..errors import InputError, SettingsError
from ..numerics.arrays import sample_voxels
from ..numerics.grids import MAX_SQUARABLE, as_finite, regrid
from ..runtime.parallel import ThreadPool, make_thread_pool, serial_blas
from ..support.arguments import as_floats, as_seconds, as_spacing
from ..support.findings import ignore_finding
from .estimation import Movement, estimate_movement
from .interpolation import prepare_cubic, prepare_linear
from .volume import limit_volume_change
from .warping import Warp

# Frames with this many voxels in total share one pass through the fields.
VOXELS_PER_PASS = 4_200_000
INVERSION_ITERATIONS = 8


class Resampler:
    """Brings frames (z, y, x) to the mean position, or to that of the frame `reference`."""

    def __init__(self, movement: Movement, shape: tuple[int, ...], reference: int | None) -> None:
        self.movement = movement
        self.shape = shape
        self._spacing = (movement.extent / shape).astype(np.float32)
        self.origin = np.zeros(movement.amplitudes.shape[1], np.float32)
        fields = movement.fields
        if reference is not None:
            self.origin = movement.amplitudes[reference]
            fields = move_fields_to_reference(movement, self.origin) if len(fields) else fields
        self._warp = Warp(regrid(fields / self._spacing[:, None, None, None], shape))
        self.fields = self._warp.fields  # These are in voxels.

    def resample(
        self, images: list[np.ndarray], amplitudes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the corrected images as float32, and where each was taken from
        outside the scan.
        """
        steps = amplitudes - self.origin
        steps[:, -3:] /= self._spacing
        known, missing = zip(*map(fill_missing, images), strict=True)
        moved, outside = self._warp(prepare_cubic(known), steps)
        for k, out in enumerate(moved):
            if known[k].min() >= 0:
                np.maximum(out, 0, out=out)  # a magnitude stays one, though splines overshoot
            if missing[k] is not None:
                gaps = self._warp(prepare_linear([missing[k]]), steps[[k]])[0][0]
                out[gaps > 0.5] = np.nan
            if not steps[k].any():
                out[:] = images[k]
        return moved, outside

    def resample_all(
        self,
        read: Callable[[int], np.ndarray],
        write: Callable[[int, np.ndarray], None],
        kept: np.ndarray,
        threads: ThreadPool,
    ) -> np.ndarray:
        """Correct every frame, and return for each voxel the number of `kept` frames outside the
        scan.

        `write` may overwrite the frame that `read` gave. Voxels that never change, such as a
        background of zeros, are left as they are.
        """
        first = read(int(kept[0]))
        outside = np.zeros(self.shape, np.uint16)
        lock = Lock()
        constant = np.ones(self.shape, bool)
        for frame in kept[:: 1 + kept.size // 16]:
            constant &= read(frame) == first

        def resample_some(frames: np.ndarray) -> None:
            images = list(map(read, frames))
            moved, beyond = self.resample(images, self.movement.amplitudes[frames])
            for frame, image, out in zip(frames, images, moved, strict=True):
                if constant.any():
                    np.copyto(out, image, where=constant)
                write(frame, out)
            counts = beyond[np.isin(frames, kept)].view(np.uint8).sum(axis=0, dtype=np.uint8)
            with lock:
                np.add(outside, counts, out=outside)

        frames = np.arange(len(self.movement.amplitudes))
        frames_per_pass = int(np.clip(VOXELS_PER_PASS // first.size, 1, 8))
        threads.map(
            resample_some, np.split(frames, frames[frames_per_pass::frames_per_pass]), "Resampling"
        )
        return outside

    def displacement(self, kept: np.ndarray) -> np.ndarray:
        """Return the RMS displacement over the `kept` frames in mm, shaped (z, y, x)."""
        steps = self.movement.amplitudes[kept] - self.origin
        moments = steps.T @ steps / kept.size
        total = np.zeros(self.shape, np.float32)
        count = len(self.fields)
        for axis, size in enumerate(self._spacing):
            along = size * self.fields[:, axis]
            shift = count + axis
            mixed = np.tensordot(moments[:count, :count], along, 1)
            mixed += 2 * moments[:count, shift, None, None, None]
            total += np.sum(along * mixed, axis=0) + moments[shift, shift]
        return np.sqrt(np.maximum(total, 0))

    def path(self, voxel: tuple[int, ...]) -> np.ndarray:
        """Return the displacement of one voxel's tissue in each frame in mm,
        shaped (frame, axis).
        """
        fields = self.fields[:, :, voxel[0], voxel[1], voxel[2]] * self._spacing
        return (self.movement.amplitudes - self.origin) @ np.vstack([fields, np.eye(3)])


def move_fields_to_reference(movement: Movement, origin: np.ndarray) -> np.ndarray:
    """Give each voxel the fields of the tissue that lies there in the reference frame."""
    shape = movement.fields.shape[2:]
    spacing = (movement.extent / shape).astype(np.float32)[:, None, None, None]

    def pulled(images: np.ndarray, back: np.ndarray) -> np.ndarray:
        return Warp(back[None] / spacing)(prepare_linear(images), np.eye(4)[[0, 0, 0]])[0]

    forward = np.tensordot(origin[:-3], movement.fields, 1) + origin[-3:, None, None, None]
    back = -forward
    for _ in range(INVERSION_ITERATIONS):
        back = (back - pulled(forward, back)) / 2
    fields = np.stack([pulled(field, back) for field in movement.fields])
    return limit_volume_change(fields, (movement.amplitudes - origin)[:, :-3], spacing.ravel())


def fill_missing(image: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Replace each NaN by the nearest value.

    Return the image, and the mask of NaNs if there were any.
    """
    if image.min() > -MAX_SQUARABLE and image.max() < MAX_SQUARABLE:
        return image, None
    missing = ~(np.abs(image) < MAX_SQUARABLE)
    if missing.all():
        return as_finite(image), missing
    from scipy import ndimage

    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return image[tuple(nearest)], missing


@dataclass(frozen=True)
class Registration:
    """A motion-corrected series, as `register` returns it.

    Attributes
    ----------
    series : ndarray, shape (x, y, z, frames)
        The corrected signal, as float32.
    displacement : ndarray, shape (x, y, z)
        The RMS over frames of how far each voxel moved, in mm.
    left_slab : ndarray of bool, shape (x, y, z)
        The voxels whose tissue was outside the imaged slab in some frame.

    Examples
    --------
    >>> artery = scan[aorta].mean(axis=0)
    >>> registration = dcedeconv.register(scan, scan_times, artery, spacing=(7, 7, 5))
    >>> registration.applied  # This scan has no motion.
    []
    """

    series: np.ndarray
    displacement: np.ndarray
    left_slab: np.ndarray
    _resampler: Resampler

    def shifts(self, frame: int) -> np.ndarray:
        """Return the displacement of each voxel's tissue in one frame in mm, shaped (x, y, z,
        axis).
        """
        own = self._resampler
        steps = own.movement.amplitudes[frame] - own.origin
        spacing = own.movement.extent / own.shape
        return (np.tensordot(steps[:-3], own.fields, 1).T * spacing + steps[-3:])[..., ::-1]

    @property
    def applied(self) -> list[str]:
        """The corrections that were applied: "shifts" (translation), "fields" (deformation) or
        none.
        """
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
    """Correct breathing and other motion in a dynamic series.

    Parameters
    ----------
    series : array_like, shape (x, y, z, frames)
        The raw signal.
    times : array_like, shape (frames,)
        The frame times, in seconds.
    aif : array_like, shape (frames,)
        The signal or enhancement of the artery. It only tells enhancement from motion.
    spacing : array_like, shape (3,)
        The size of a voxel, in mm.
    reference_frame : int, optional
        The frame, counted from 0, to whose position the series is brought. The default is the
        mean position.
    jobs : int, optional
        The number of threads. The default is all available cores.
    progress : bool, optional
        Whether to show progress bars.

    Returns
    -------
    Registration
        The corrected series and its displacement. A correction that does not help is skipped.

    Examples
    --------
    >>> artery = scan[aorta].mean(axis=0)
    >>> corrected = dcedeconv.register(scan, scan_times, artery, spacing=(7, 7, 5)).series
    >>> corrected.shape == scan.shape
    True
    """
    data = as_floats(series, "series", keep=True)
    times = as_seconds(times)
    aif = as_floats(aif, "aif")
    if data.ndim != 4 or not data.size or not times.shape == aif.shape == data.shape[3:]:
        raise InputError(
            f"The series has the shape {data.shape}, the times {times.shape} and the AIF "
            f"{aif.shape}.",
            "Give a series of shape (x, y, z, frames), with one time and one value of the AIF "
            "for each frame.",
            code="argument_shape",
        )
    if times.size < MIN_FITTED_FRAMES or not (
        np.all(np.diff(times) > 0) and np.isfinite(aif).all()
    ):
        raise InputError(
            "The series is too short, or its times or its AIF are not valid.",
            f"Give at least {MIN_FITTED_FRAMES} frames, increasing times and a finite AIF.",
            code="argument_value",
        )
    if reference_frame is not None and reference_frame not in range(times.size):
        raise SettingsError(
            f"The argument reference_frame is {reference_frame}.",
            f"Give a frame from 0 to {times.size - 1}.",
            code="frame_out_of_range",
        )
    threads = make_thread_pool(jobs, progress)
    kept = np.arange(times.size)
    out = np.empty(data.T.shape, "f4")

    def read(frame: int) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.ascontiguousarray(data[..., frame].T, np.float32)

    places = np.unravel_index(sample_voxels(times.size, out[0].size), data.shape[:3], "F")
    with suppress(InputError):  # an AIF that shows no bolus shows no bad frames either
        tissue = average_tissue(data[places].T.astype(float), kept)
        valid = drop_bad_frames(times, kept, aif, tissue, None, ignore_finding)
        kept = np.union1d(valid, [] if reference_frame is None else [reference_frame]).astype(int)
    with serial_blas():
        space = out.shape[1:], as_spacing(spacing)[::-1]
        movement = estimate_movement(
            lambda k: fill_missing(read(k))[0], *space, times, aif, kept, threads
        )
        resampler = Resampler(movement, out.shape[1:], reference_frame and int(reference_frame))
        outside = resampler.resample_all(read, out.__setitem__, kept, threads)
    return Registration(out.T, resampler.displacement(kept).T, outside.T > 0, resampler)
