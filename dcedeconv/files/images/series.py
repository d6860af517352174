"""A dynamic series: one 4D file, or one 3D file per frame."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...support.arrays import as_slice
from ...support.notes import Warn, log
from ..paths import stem
from .acquisition import Acquisition
from .nifti import Grid, Image, check_limits
from .sidecar import Sidecar
from .timing import Timing, recorded_times

if TYPE_CHECKING:
    from .dicom.study import Study

MAP_BYTES = 48  # for each voxel: the maps and the masks
HEADROOM = 1.4  # for the overshoot of an interpolation
NUMBER = re.compile(r"((?<![\d.])\d+\.\d+(?!\d*\.\d)|\d+)")  # 12.5 is one number; 1.2.8 is three


@dataclass(frozen=True)
class Signal:
    """Stored values (frame, voxel), and each frame's scaling."""

    stored: np.ndarray
    slope: np.ndarray
    intercept: np.ndarray

    def at(self, voxels: np.ndarray, frames: np.ndarray | slice = slice(None)) -> np.ndarray:
        """A float64 copy (frame, voxel) of the signal at ascending `voxels`."""
        if span := as_slice(voxels):
            part = self.stored[frames, span]
        else:
            part = self.stored.take(voxels, axis=1)[frames]
        with np.errstate(all="ignore"):
            signal = part.astype(float)
            if (self.slope != 1).any() or self.intercept.any():
                signal *= self.slope[frames, None]
                signal += self.intercept[frames, None]
        return signal

    def frame(self, index: int) -> np.ndarray:
        """A float32 copy of one frame."""
        with np.errstate(all="ignore"):
            values = self.stored[index].astype(np.float32)
            if self.slope[index] != 1 or self.intercept[index]:
                values *= self.slope[index]
                values += self.intercept[index]
        return values

    def mean(self) -> np.ndarray:
        return np.mean([self.frame(k) for k in range(len(self.stored))], axis=0)

    def rewritable(self, kept: np.ndarray) -> "Signal":
        """Room for new values of a like range. It is this signal's own memory, if that can serve.

        Values that were stored in 16 bits are stored so again, in finer steps where they allow.
        """
        ones = np.ones(len(self.stored))
        if self.stored.itemsize >= 4:
            return Signal(self.stored.view(f"f{self.stored.itemsize}"), ones, 0 * ones)
        ends = np.array([self.stored.min(axis=1), self.stored.max(axis=1)])
        ends = (ends * self.slope + self.intercept)[:, kept]
        step = 2.0 ** np.ceil(np.log2(HEADROOM * (np.abs(ends).max() or 1) / 2**15))
        own = self.stored.itemsize == 2
        room = self.stored.view(np.int16) if own else np.empty(self.stored.shape, np.int16)
        return Signal(room, step * ones, 0 * ones)

    def put(self, index: int, values: np.ndarray) -> None:
        """Store a frame in the room that `rewritable` made."""
        if self.stored.dtype.kind == "i":
            values = np.rint(values / np.float32(self.slope[index])).clip(-32767, 32767)
        self.stored[index] = values.ravel()


class Series(ABC):
    """The checked headers of a series. `read` brings in its data."""

    paths: list[Path]
    path: Path  # the first of them
    grid: Grid
    acquisition: Acquisition
    frames: int
    dtype: np.dtype
    study: "Study | None" = None

    @property
    def nbytes(self) -> int:
        return self.grid.voxels * (self.frames * self.dtype.itemsize + MAP_BYTES)

    @abstractmethod
    def read(self) -> Signal: ...

    @abstractmethod
    def timing(self, given: Timing | None, has_list: bool, warn: Warn) -> Timing:
        """The frame times: the `given` ones, which `has_list` if they are --times, or its own."""


class NiftiSeries(Series):
    def __init__(self, paths: Sequence[Path], warn: Warn) -> None:
        if not paths:
            raise InputError("No scan was given. Give a 4D NIfTI file, or one 3D file per frame.")
        self.paths = in_frame_order(paths, warn) if len(paths) > 1 else list(paths)
        self.images = [Image(path) for path in self.paths]
        self.path, self.grid = self.paths[0], self.images[0].grid
        self.sidecar = Sidecar(self.path)
        self.acquisition = Acquisition.of(self.sidecar.fields)
        self.frames = sum(image.frames for image in self.images)
        self._check_frames()
        self._check_magnitude()
        self.dtype = np.result_type(*{image.dtype for image in self.images})
        check_limits(self.path, self.frames, self.grid.voxels, self.nbytes)

    def _check_frames(self) -> None:
        if self.frames == 1:
            raise InputError(
                f"{self.path}: this is a single 3D volume, not a 4D series. Give the 4D file, or "
                "all the 3D files, one for each frame. If it is one slice with time on its third "
                "axis, save it with the shape (x, y, 1, t)."
            )
        for image in self.images if len(self.images) > 1 else []:
            if image.frames > 1:
                raise InputError(
                    f"{image.path}: it has {image.frames} frames, but several files must each be "
                    "one 3D frame. Give one 4D scan, or use `dcedeconv batch` for several."
                )
            corners = np.r_[np.diag(self.grid.shape), [[0, 0, 0]]] @ np.eye(3, 4) + [0, 0, 0, 1]
            moved = np.abs(corners @ (image.grid.affine - self.grid.affine).T).max()
            if image.grid.shape != self.grid.shape or moved > 0.05 * self.grid.spacing.min():
                raise InputError(
                    f"{image.path} ({image.grid}) is not on the grid of {self.path} ({self.grid}). "
                    "Give only the frames of one series, resampled to one grid."
                )

    def _check_magnitude(self) -> None:
        named = [path for path in self.paths if re.search(r"_ph$|_part-phase", stem(path))]
        if kind := "phase" if named else self.sidecar.component():
            raise InputError(
                f"{named[0] if named else self.path}: its {'name' if named else 'sidecar'} says "
                f"that this is a {kind} image. Give the magnitude series, which dcm2niix writes "
                "without a suffix such as _ph."
            )

    def timing(self, given: Timing | None, has_list: bool, warn: Warn) -> Timing:
        timing = given or recorded_times(self, warn)
        clocked = has_list or timing.source.endswith("AcquisitionTime")
        if not clocked and (number := self.missing_number()) is not None:
            raise InputError(
                f"{self.path}: the series has no file numbered {number}, so its later frames "
                "would get the wrong times. Add that file, or give each file's time with --times."
            )
        return timing

    def missing_number(self) -> int | None:
        """The first number skipped by file names that otherwise count up by one."""
        numbers = np.array([name_key(path)[1::2] for path in self.paths], object)
        if numbers.ndim == 2 and len(numbers) > 2:
            for column in numbers.T.astype(float):
                steps = np.diff(column)
                if np.mean(steps == 1) > 0.7 and steps.min() == 1 < steps.max():
                    return int(column[np.argmax(steps > 1)]) + 1
        return None

    def read(self) -> Signal:
        if len(self.images) == 1:
            stored = self.images[0].read()
        else:
            stored = np.empty((self.frames, self.grid.voxels), self.dtype)
            for frame, image in enumerate(self.images):
                stored[frame] = image.read()
        scaling = [(image.slope, image.intercept) for image in self.images] * self.images[0].frames
        return Signal(stored, *np.transpose(scaling))


def name_key(path: Path) -> list[str | float]:
    parts = NUMBER.split(str(path.absolute().parent / stem(path)))
    return [float(part) if i % 2 else part for i, part in enumerate(parts)]


def in_frame_order(paths: Sequence[Path], warn: Warn) -> list[Path]:
    """By the numbers in the names, since a shell puts _10 before _2."""
    ordered = sorted(paths, key=name_key)
    for first, second in pairwise(ordered):
        if name_key(first) == name_key(second):
            raise InputError(f"{first} and {second} are the same frame. Give each frame once.")
    patterns = [tuple(name_key(path)[::2]) for path in paths]
    if len(set(patterns)) == 1:
        log.info(
            "Ordered %d files by the numbers in their names: %s, %s ... %s.",
            len(paths),
            *(ordered[i].name for i in (0, 1, -1)),
        )
        return ordered
    if len(set(patterns)) < len(paths):  # numbered sets, such as pre_* and post_*: keep their turn
        paths = sorted(ordered, key=lambda path: patterns.index(tuple(name_key(path)[::2])))
    warn(
        "file_order",
        "The frames' file names differ in more than their numbers, so they are taken in the order "
        f"given, numbered ones by number: {paths[0].name} to {paths[-1].name}. Check that order.",
    )
    return list(paths)
