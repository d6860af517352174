"""A DICOM series, as the rest of the program sees any series."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from pydicom.filereader import data_element_generator, dcmread

from ....errors import InputError, blaming
from ....support.machine import heed_stop
from ....support.notes import Warn, log, ranges
from ..nifti import check_limits
from ..output import new_grid
from ..series import Series, Signal
from ..timing import Timing
from . import choice, stack, times
from .export import Export, opened
from .headers import Plane, read_planes


class DicomSeries(Series):
    def __init__(self, paths: Sequence[Path], chosen: choice.Candidate, warn: Warn) -> None:
        self.paths, self.path = list(paths), paths[0]
        self._name = f"{self.path}, series {ranges(chosen.numbers)}"
        with blaming(self._name):
            self.table = stack.arranged(chosen.planes, warn)
            affine = stack.affine_of(self.table)
        if chosen.left_out:
            warn(
                "dicom_left_out",
                f"Of DICOM series {ranges(chosen.numbers)}, the magnitude of the first echo is "
                f"kept, and not {' or '.join(chosen.left_out)}.",
            )
        first, self.frames = self.table[0][0], len(self.table)
        self.grid = new_grid(
            (first.number("Columns"), first.number("Rows"), len(self.table[0])), affine
        )
        self.acquisition = first.acquisition
        self._scaling = np.array([[plane.scaling for plane in row] for row in self.table])
        # The stored integers serve as long as the slices of a frame share their scaling.
        self._as_stored = not np.ptp(self._scaling, axis=1).any()
        types = {stored_type(plane) for row in self.table for plane in row}
        self.dtype = np.result_type(*types) if self._as_stored else np.dtype(np.float32)
        check_limits(self.path, self.frames, self.grid.voxels, self.nbytes)

    def timing(self, given: Timing | None, has_list: bool, warn: Warn) -> Timing:
        with blaming(self._name):
            return given or times.frame_times(self.table, warn)

    def read(self) -> Signal:
        stored = np.empty((self.frames, *self.grid.shape[::-1]), self.dtype)
        places = {plane: (t, z) for t, row in enumerate(self.table) for z, plane in enumerate(row)}
        with opened() as export:
            for planes in choice.grouped(places, lambda plane: plane.member):
                heed_stop()
                try:
                    for plane, image in zip(planes, pixels(export, planes), strict=True):
                        slope, intercept = self._scaling[places[plane]]
                        stored[places[plane]] = (
                            image if self._as_stored else image * slope + intercept
                        )
                except MemoryError:
                    raise
                except Exception:  # the decoders' own words may name the file
                    frame, z = places[planes[0]]
                    raise InputError(
                        f"{self._name}: the pixels of slice {z + 1} of frame {frame} are cut "
                        "short, damaged, or compressed in a way that is not read. Export the "
                        "series again, uncompressed."
                    ) from None
        scaling = self._scaling[:, 0] if self._as_stored else np.tile([1.0, 0], (self.frames, 1))
        return Signal(stored.reshape(self.frames, -1), *scaling.T)


def stored_type(plane: Plane) -> np.dtype:
    kind = "i" if plane.number("PixelRepresentation") else "u"
    return np.dtype(f"<{kind}{plane.number('BitsAllocated') // 8}")


def pixels(export: Export, planes: list[Plane]) -> Iterator[np.ndarray]:
    """Of some `planes` of one file. Plain pixels are fetched without reading its header again."""
    first = planes[0]
    shape = -1, first.number("Rows"), first.number("Columns")
    with export.open(first.member) as file:
        if first.offset is None:
            images = dcmread(file, force=True).pixel_array.reshape(shape)
            yield from (images[plane.index] for plane in planes)
            return
        file.seek(first.offset)
        element = next(data_element_generator(file, first.implicit, True))
    if element.tag != 0x7FE00010 or len(element.value) != element.length:  # type: ignore[union-attr,arg-type]
        raise EOFError
    kind, size = stored_type(first), shape[1] * shape[2]
    spare = 8 * kind.itemsize - first.number("BitsStored", default=8 * kind.itemsize)
    for plane in planes:
        image = np.frombuffer(element.value, kind, size, plane.index * size * kind.itemsize)  # type: ignore[arg-type]
        yield (image << spare >> spare if spare > 0 else image).reshape(shape[1:])


def images_of(paths: Sequence[Path], warn: Warn) -> list[Plane]:
    with opened() as export:
        planes = read_planes(export, paths, warn)
    if not planes:
        raise InputError(
            f"{paths[0]}: it holds no DICOM images. Give a folder or zip of them; if it holds "
            "NIfTI files, name the files."
        )
    return planes


def dynamic_series(paths: Sequence[Path], number: int | None, warn: Warn) -> DicomSeries:
    planes = images_of(paths, warn)
    with blaming(paths[0]):
        chosen = choice.dynamic(planes, number)
    log.debug("Reading DICOM series %s.", chosen)
    series = DicomSeries(paths, chosen, warn)
    if len(angles := {row[0].number("FlipAngle") for row in series.table} - {None}) > 1:
        warn(
            "flip_angle_changes",
            f"The flip angle changes between frames, from {min(angles):g} to {max(angles):g} "
            "degrees, and the signal with it. Leave the odd frames out with --drop-frames.",
        )
    return series


def flip_angle_series(path: Path, warn: Warn) -> list[DicomSeries]:
    """One for each flip angle of each series. Of a whole study, the set with the most angles."""
    found = []
    for planes in choice.grouped(images_of([path], warn), lambda plane: plane.number("FlipAngle")):
        found += choice.candidates(planes)
    found = [each for each in found if each.planes[0].component == "magnitude"] or found
    found = [each for each in found if each.frames < choice.DYNAMIC] or found

    def protocol(each: choice.Candidate) -> tuple:
        first = each.planes[0]
        normal = np.round(stack.axes_of(first)[2], 1)
        return (
            first.number("Rows"),
            first.number("Columns"),
            len(each.counts),
            round(first.number("RepetitionTime", default=0)),
            *normal,
        )

    def merit(alike: list[choice.Candidate]) -> tuple[int, int]:
        return len({each.planes[0].number("FlipAngle") for each in alike}), len(alike[0].counts)

    chosen = max(choice.grouped(found, protocol), key=merit)
    chosen.sort(key=lambda each: each.planes[0].number("FlipAngle", default=0))
    if len(chosen) < len(found):
        warn(
            "vfa_choice",
            f"Of the DICOM series in {path.name}, T1 is taken from {choice.listing(chosen)}.",
        )
    return [DicomSeries([path], each, warn) for each in chosen]
