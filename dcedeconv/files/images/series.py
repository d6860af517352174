"""A dynamic series: one 4D file, or one 3D file per frame."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...core.acquisition import Acquisition
from ...core.grid import Grid
from ...core.signal import Signal
from ...core.timing import Timing
from ...errors import InputError
from ...settings.parsers import Source, path_of
from ...support.findings import Warn, log
from ..paths import stem
from .nifti import check_limits, open_image
from .timing import read_recorded_times

if TYPE_CHECKING:
    from .dicom.study import Study

MAP_BYTES_PER_VOXEL = 48  # This holds the maps and the masks.
# In a file name, 12.5 is one number, and 1.2.8 is three.
NUMBER_PATTERN = re.compile(r"((?<![\d.])\d+\.\d+(?!\d*\.\d)|\d+)")


class Series(ABC):
    """A dynamic series whose headers have been checked. `read` loads its data."""

    paths: list[Path]
    path: Path  # The name of the series in messages.
    grid: Grid
    acquisition: Acquisition
    frames: int
    dtype: np.dtype
    study: "Study | None" = None

    @property
    def nbytes(self) -> int:
        """The memory that the series and its maps need."""
        return self.grid.voxels * (self.frames * self.dtype.itemsize + MAP_BYTES_PER_VOXEL)

    @abstractmethod
    def read(self) -> Signal:
        """Load the stored values of all frames."""

    @abstractmethod
    def timing(self, given: Timing | None, has_list: bool, warn: Warn) -> Timing:
        """Return the `given` frame times, or else the series' own.

        `has_list` tells that they came from --times.
        """


class NiftiSeries(Series):
    """A series in one 4D NIfTI file, or in one 3D file for each frame."""

    def __init__(self, sources: Sequence[Source], warn: Warn) -> None:
        if not sources:
            raise InputError(
                "No scan was given.",
                "Give a 4D NIfTI file, or one 3D file for each frame.",
                code="no_scan",
            )
        if len(sources) > 1:
            sources = sort_frame_files(list(map(path_of, sources)), warn)
        self.images = list(map(open_image, sources))
        self.paths = [image.path for image in self.images]
        self.path = self.paths[0]
        self.grid = self.images[0].grid
        self.sidecar = self.images[0].read_sidecar()
        self.sidecar.check_rivals(warn)
        self.acquisition = Acquisition.of(self.sidecar.fields)
        self.frames = sum(image.frames for image in self.images)
        self._check_frames()
        self._check_magnitude()
        self.dtype = np.result_type(*{image.dtype for image in self.images})
        check_limits(self.path, self.frames, self.grid.voxels, self.nbytes)

    def _check_frames(self) -> None:
        """Stop unless the files are one 4D series, or single frames on one grid."""
        if self.frames == 1:
            raise InputError(
                "This is a single 3D volume, and not a 4D series.",
                "Give the 4D file, or all the 3D files with one for each frame. If this is one "
                "slice with time on its third axis, save it with the shape (x, y, 1, t).",
                code="not_dynamic",
                path=self.path,
            )
        for image in self.images if len(self.images) > 1 else []:
            if image.frames > 1:
                raise InputError(
                    f"This file has {image.frames} frames, but if several files are given, each "
                    "must be one 3D frame.",
                    "Give one 4D scan, or use `dcedeconv batch` for several scans.",
                    code="several_scans",
                    path=image.path,
                )
            corners = np.r_[np.diag(self.grid.shape), [[0, 0, 0]]] @ np.eye(3, 4) + [0, 0, 0, 1]
            moved = np.abs(corners @ (image.grid.affine - self.grid.affine).T).max()
            if image.grid.shape != self.grid.shape or moved > 0.05 * self.grid.spacing.min():
                raise InputError(
                    f"This frame has {image.grid}, but {self.path} has {self.grid}.",
                    "Give only the frames of one series, on one grid.",
                    code="frames_differ",
                    path=image.path,
                )

    def _check_magnitude(self) -> None:
        """Stop if a name or the sidecar shows that the images are not magnitudes."""
        named = [path for path in self.paths if re.search(r"_ph$|_part-phase", stem(path))]
        if kind := "phase" if named else self.sidecar.component():
            raise InputError(
                f"The {'file name' if named else 'sidecar'} says that this is a {kind} image.",
                "Give the magnitude series, which dcm2niix writes without a suffix such as _ph.",
                code="not_magnitude",
                path=named[0] if named else self.path,
            )

    def timing(self, given: Timing | None, has_list: bool, warn: Warn) -> Timing:
        """Return the frame times.

        Stop if they are only counted, and a file of the series is missing.
        """
        timing = given or read_recorded_times(self, warn)
        clocked = has_list or timing.is_measured
        if not clocked and (number := self.missing_number()) is not None:
            raise InputError(
                f"The series has no file with the number {number}, so the later frames would get "
                "the wrong times.",
                "Add that file, or give the time of each file with --times.",
                code="frame_missing",
                path=self.path,
            )
        return timing

    def missing_number(self) -> int | None:
        """Return the first number that is skipped by file names which otherwise count up by one."""
        numbers = np.array([natural_sort_key(path)[1::2] for path in self.paths], object)
        if numbers.ndim == 2 and len(numbers) > 2:
            for column in numbers.T.astype(float):
                steps = np.diff(column)
                if np.mean(steps == 1) > 0.7 and steps.min() == 1 < steps.max():
                    return int(column[np.argmax(steps > 1)]) + 1
        return None

    def read(self) -> Signal:
        """Load the stored values of all frames."""
        if len(self.images) == 1:
            stored = self.images[0].read()
        else:
            stored = np.empty((self.frames, self.grid.voxels), self.dtype)
            for frame, image in enumerate(self.images):
                stored[frame] = image.read()
        scaling = [(image.slope, image.intercept) for image in self.images] * self.images[0].frames
        return Signal(stored, *np.transpose(scaling))


def natural_sort_key(path: Path) -> list[str | float]:
    """Return a key that sorts file names by the numbers in them, so that 2 comes before 10."""
    parts = NUMBER_PATTERN.split(str(path.absolute().parent / stem(path)))
    return [float(part) if i % 2 else part for i, part in enumerate(parts)]


def sort_frame_files(paths: Sequence[Path], warn: Warn) -> list[Path]:
    """Sort the files by the numbers in their names, since a shell puts _10 before _2."""
    ordered = sorted(paths, key=natural_sort_key)
    for first, second in pairwise(ordered):
        if natural_sort_key(first) == natural_sort_key(second):
            raise InputError(
                f"This file and {second} are the same frame.",
                "Give each frame only once.",
                code="frame_repeated",
                path=first,
            )
    patterns = [tuple(natural_sort_key(path)[::2]) for path in paths]
    if len(set(patterns)) == 1:
        log.info(
            "The %d files were ordered by the numbers in their names: %s, %s ... %s.",
            len(paths),
            *(ordered[i].name for i in (0, 1, -1)),
        )
        return ordered
    if len(set(patterns)) < len(paths):  # numbered sets, such as pre_* and post_*: keep their turn
        paths = sorted(ordered, key=lambda path: patterns.index(tuple(natural_sort_key(path)[::2])))
    warn(
        "file_order",
        "The names of the frames' files differ in more than a number, so their order is "
        "uncertain. They were taken in the order given, and numbered files by number, from "
        f"{paths[0].name} to {paths[-1].name}. Check that this is the order of time.",
    )
    return list(paths)
