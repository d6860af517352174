"""A DICOM series, with the same interface as a NIfTI series.

A *plane* is one 2D image with its header. A *member* is a file, in a folder or in a zip, which
holds one plane or many. A *stack* is all planes of one series, one kind (such as magnitude) and one
geometry. The series' *table* arranges the planes of a stack as [frame][slice].
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ....core.acquisition import PER_FRAME_FIELDS, Acquisition, separate_leading_frames
from ....core.signal import Signal
from ....core.timing import Timing
from ....errors import InputError, blaming
from ....support.findings import Warn, log
from ....support.wording import format_ranges
from ..nifti import check_limits
from ..output import make_grid
from ..series import Series
from ..timing import GIVE_TIMES
from . import selection as choice
from . import times
from .geometry import compute_affine
from .pixels import read_pixels
from .stacks import Stack, group_by
from .study import Study
from .table import FrameTable, arrange_frames


class DicomSeries(Series):
    """One stack of a study, arranged by frame and slice.

    `purpose` is recorded in the study's inventory.
    """

    def __init__(self, study: Study, stack: Stack, purpose: str, warn: Warn) -> None:
        self.study: Study = study
        self.stack = stack
        self.paths = study.paths
        self.path = study.path
        self._name = f"{self.path}, series {format_ranges(stack.numbers)}"
        with blaming(self._name):
            by_clock = arrange_frames(stack.planes)
            is_one_series = len(stack.numbers) == 1
            self.table = sort_by_temporal_position(by_clock) if is_one_series else by_clock
            self._contradicts_clock = self.table != by_clock
            affine = compute_affine(self.table)
        planes = [plane for row in self.table for plane in row]
        study.use(planes, purpose)
        if len(planes) < len(stack.planes):
            study.leave_out(stack.planes, "an unfinished last frame")
            warn(
                "dicom_left_out",
                f"The last frame has only {len(stack.planes) - len(planes)} of its "
                f"{len(self.table[0])} slices, so it was left out. This is normal if the scan was "
                "stopped early. Otherwise, export the series again.",
            )
        if any(plane.was_lossy for plane in planes):
            warn(
                "lossy",
                f"Series {format_ranges(stack.numbers)} was compressed with loss, which changes "
                "its curves. Export the original images if the archive has them.",
            )
        first = planes[0]
        self.frames = len(self.table)
        shape = first.number("Columns"), first.number("Rows"), len(self.table[0])
        self.grid = make_grid(shape, affine, first.values.get("FrameOfReferenceUID"))
        self.acquisition = read_acquisition(self.table)
        self._scaling = np.array([[plane.scaling for plane in row] for row in self.table])
        # The stored integers serve as long as the slices of a frame share their scaling.
        self._as_stored = not np.ptp(self._scaling, axis=1).any()
        types = {plane.dtype for plane in planes}
        self.dtype = np.result_type(*types) if self._as_stored else np.dtype(np.float32)
        check_limits(self.path, self.frames, self.grid.voxels, self.nbytes)

    def timing(self, given: Timing | None, has_list: bool, warn: Warn) -> Timing:
        """Return the `given` frame times, or else those of the headers."""
        with blaming(self._name):
            if self._contradicts_clock and not given:
                raise InputError(
                    "The acquisition times and the TemporalPositionIdentifier disagree on the "
                    "order of the frames.",
                    f"{GIVE_TIMES} The frames are then taken in the order of their identifiers.",
                    code="frame_order",
                )
            return given or times.read_frame_times(self.table, warn)

    def read(self) -> Signal:
        """Load the stored values of all frames."""
        stored = np.empty((self.frames, *self.grid.zyx), self.dtype)
        places = {plane: (t, z) for t, row in enumerate(self.table) for z, plane in enumerate(row)}
        for plane, image in read_pixels(group_by(places, lambda plane: plane.member)):
            frame, z = places[plane]
            if image is None:
                raise InputError(
                    f"The pixels of slice {z + 1} of frame {frame} are truncated, damaged, or "
                    "compressed in a way that cannot be read.",
                    "Export the series again, without compression.",
                    code="file_damaged",
                    path=self._name,
                )
            slope, intercept = self._scaling[frame, z]
            stored[frame, z] = image if self._as_stored else image * slope + intercept
        scaling = self._scaling[:, 0] if self._as_stored else np.tile([1.0, 0], (self.frames, 1))
        return Signal(stored.reshape(self.frames, -1), *scaling.T)


def read_acquisition(table: FrameTable) -> Acquisition:
    """Return the sequence of a series. A few frames at its start may be proton-density images."""
    frames = [row[0].sequence_fields for row in table]
    by_frame = {name: [fields.get(name) for fields in frames] for name in PER_FRAME_FIELDS}
    found = separate_leading_frames(by_frame)
    return Acquisition.of(frames[found.get("LeadingFrames", 0)] | found)


def sort_by_temporal_position(table: FrameTable) -> FrameTable:
    """Sort the frames by the numbers that the scanner gave them, if each has its own number."""
    names = "TemporalPositionIndex", "TemporalPositionIdentifier"
    numbers = [row[0].number(*names) for row in table]
    if None in numbers or len(set(numbers)) < len(numbers):
        return table
    return [table[k] for k in np.argsort(numbers)]


def open_dynamic_series(paths: Sequence[Path], numbers: tuple[int, ...], warn: Warn) -> DicomSeries:
    """Find and open the dynamic series of a study.

    `numbers` are those of --series, if that was given.
    """
    study = Study(paths, warn)
    with blaming(study.path):
        chosen = choice.select_dynamic_stack(study, numbers)
    log.debug("Reading DICOM series %s.", chosen)
    choice.account_for_others(study, chosen, bool(numbers), warn)
    series = DicomSeries(study, chosen, "the dynamic series", warn)
    acquisition = series.acquisition
    # The proton-density frames of saturation recovery have their own flip angle.
    rows = series.table[acquisition.leading_frames * acquisition.is_saturation_recovery :]
    if len(angles := {row[0].number("FlipAngle") for row in rows} - {None}) > 1:
        warn(
            "flip_angle_changes",
            f"The flip angle changes between frames, from {min(angles):g} to {max(angles):g} "
            "degrees. The signal changes with it, which distorts the curves. Use --drop-frames "
            "to leave out the frames that differ.",
        )
    return series
