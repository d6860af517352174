"""A DICOM series, as the rest of the program sees any series."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ....errors import InputError, blaming
from ....support.machine import heed_stop
from ....support.notes import Warn, log, ranges
from ..nifti import check_limits
from ..output import new_grid
from ..series import Series, Signal
from ..timing import REMEDY, Timing
from . import choice, times
from .pixels import images_of
from .stacks import Stack, grouped
from .study import Study
from .table import affine_of, arranged


class DicomSeries(Series):
    def __init__(self, study: Study, stack: Stack, purpose: str, warn: Warn) -> None:
        self.study: Study = study
        self.stack, self.paths, self.path = stack, study.paths, study.path
        self._name = f"{self.path}, series {ranges(stack.numbers)}"
        with blaming(self._name):
            self.table = arranged(stack.planes)
            self._disordered = self._order_by_numbers()
            affine = affine_of(self.table)
        planes = [plane for row in self.table for plane in row]
        study.use(planes, purpose)
        if len(planes) < len(stack.planes):
            study.leave_out(stack.planes, "an unfinished last frame")
            warn(
                "dicom_left_out",
                f"The last frame has only {len(stack.planes) - len(planes)} of its "
                f"{len(self.table[0])} slices, as when a scan is stopped, and is left out.",
            )
        if any(str(plane.values.get("LossyImageCompression")) == "01" for plane in planes):
            warn(
                "lossy",
                f"Series {ranges(stack.numbers)} was compressed with loss, which alters its "
                "curves. Export the original images if the archive has them.",
            )
        first, self.frames = planes[0], len(self.table)
        shape = first.number("Columns"), first.number("Rows"), len(self.table[0])
        self.grid = new_grid(shape, affine, first.values.get("FrameOfReferenceUID"))
        self.acquisition = first.acquisition
        self._scaling = np.array([[plane.scaling for plane in row] for row in self.table])
        # The stored integers serve as long as the slices of a frame share their scaling.
        self._as_stored = not np.ptp(self._scaling, axis=1).any()
        types = {plane.dtype for plane in planes}
        self.dtype = np.result_type(*types) if self._as_stored else np.dtype(np.float32)
        check_limits(self.path, self.frames, self.grid.voxels, self.nbytes)

    def _order_by_numbers(self) -> bool:
        """Whether the frames' own numbers contradict the clock. They then decide the order."""
        names = "TemporalPositionIndex", "TemporalPositionIdentifier"
        numbers = [row[0].number(*names) for row in self.table]
        if None in numbers or len(set(numbers)) < len(numbers) or len(self.stack.numbers) > 1:
            return False
        self.table = [self.table[k] for k in np.argsort(numbers)]
        return numbers != sorted(numbers)

    def timing(self, given: Timing | None, has_list: bool, warn: Warn) -> Timing:
        with blaming(self._name):
            if self._disordered and not given:
                raise InputError(
                    "its clock and its TemporalPositionIdentifier disagree on the order of the "
                    f"frames. {REMEDY} They are then taken in the order of their numbers."
                )
            return given or times.frame_times(self.table, warn)

    def read(self) -> Signal:
        stored = np.empty((self.frames, *self.grid.zyx), self.dtype)
        places = {plane: (t, z) for t, row in enumerate(self.table) for z, plane in enumerate(row)}
        for plane, image in images_of(grouped(places, lambda plane: plane.member)):
            heed_stop()
            frame, z = places[plane]
            if image is None:
                raise InputError(
                    f"{self._name}: the pixels of slice {z + 1} of frame {frame} are cut short, "
                    "damaged, or compressed in a way that is not read. Export the series again, "
                    "uncompressed."
                )
            slope, intercept = self._scaling[frame, z]
            stored[frame, z] = image if self._as_stored else image * slope + intercept
        scaling = self._scaling[:, 0] if self._as_stored else np.tile([1.0, 0], (self.frames, 1))
        return Signal(stored.reshape(self.frames, -1), *scaling.T)


def dynamic_series(paths: Sequence[Path], numbers: tuple[int, ...], warn: Warn) -> DicomSeries:
    study = Study(paths, warn)
    with blaming(study.path):
        chosen = choice.dynamic(study, numbers)
    log.debug("Reading DICOM series %s.", chosen)
    choice.account_for_others(study, chosen, bool(numbers), warn)
    series = DicomSeries(study, chosen, "the dynamic series", warn)
    if len(angles := {row[0].number("FlipAngle") for row in series.table} - {None}) > 1:
        warn(
            "flip_angle_changes",
            f"The flip angle changes between frames, from {min(angles):g} to {max(angles):g} "
            "degrees, and the signal with it. Leave the odd frames out with --drop-frames.",
        )
    return series
