"""DICOM segmentations (SEG) and structure sets (RTSTRUCT)."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydicom.filereader import dcmread

from ....core.grid import Grid
from ....errors import InputError
from ....support.findings import Warn
from ..dicom.export import open_export
from ..dicom.headers import HeaderReader, Plane
from ..dicom.pixels import read_pixels
from ..dicom.stacks import image_axes, image_positions
from ..output import make_grid
from . import LPS, Layer, check_mask_size, select_painted_frame
from .contours import read_structures, spacing_along

SLICE_TOLERANCE = 0.05  # A plane may be off a slice by this fraction of the slice's thickness.


def read_dicom_mask(path: Path, scan: Grid, warn: Warn) -> Iterator[Layer]:
    """Yield a layer for each segment of a SEG file, or for each structure of an RTSTRUCT file."""
    with open_export() as export:
        planes = HeaderReader().planes(export, (path, None))
        dataset = dcmread(path, stop_before_pixels=True, force=True)
        if "ROIContourSequence" in dataset:
            spaces = {
                roi.get("ReferencedFrameOfReferenceUID") for roi in dataset.StructureSetROISequence
            }
            layers = read_structures(dataset, scan)
        elif "SegmentSequence" in dataset and not isinstance(planes, str):
            spaces = {dataset.get("FrameOfReferenceUID")}
            layers = read_segmentation(path, dataset, planes, scan, warn)
        else:
            raise InputError(
                "This DICOM file is neither a segmentation (SEG) nor a structure set (RTSTRUCT).",
                "Give one of those, or a mask in NIfTI, NRRD or MetaImage format.",
                code="file_format",
                path=path,
            )
        if scan.frame_of_reference and spaces - {scan.frame_of_reference, None}:
            warn(
                "placement",
                f"{path.name} was drawn on images with a different DICOM frame of reference "
                "(FrameOfReferenceUID), such as those of another visit. The mask may therefore "
                "cover the wrong anatomy in this scan. Check its outline in the report.",
            )
        yield from layers


def choose_slice_step(path: Path, first: Plane, heights: np.ndarray, scan: Grid) -> float:
    """Return the distance between a SEG file's slices, of which the empty ones are left out."""
    scan_step = spacing_along(scan, image_axes(first)[2])
    thickness = abs(first.number("SliceThickness", default=0))
    candidates = [
        abs(first.number("SpacingBetweenSlices", default=0)),
        *sorted([thickness, scan_step], reverse=True),
        *np.diff(np.unique(heights.round(2))),
    ]
    for step in filter(None, candidates):
        if np.abs(heights / step - np.round(heights / step)).max() < SLICE_TOLERANCE:
            return step
    raise InputError(
        "The slices of the segmentation are unevenly spaced.",
        "Export it on the grid of the scan.",
        code="slices_uneven",
        path=path,
    )


def locate_planes(path: Path, planes: list[Plane], scan: Grid) -> tuple[Grid, dict[Plane, int]]:
    """Return the grid of a SEG file, and the slice of each of its images."""
    first = planes[0]
    axes = image_axes(first)
    places = image_positions(planes)
    heights = (places - places[0]) @ axes[2]
    step = choose_slice_step(path, first, heights, scan)
    slices = dict(zip(planes, np.round((heights - heights.min()) / step).astype(int), strict=True))
    shape = first.number("Columns"), first.number("Rows"), int(max(slices.values())) + 1
    check_mask_size(path, shape[0] * shape[1] * max(shape[2], len(planes)))
    down, across = first.vector("PixelSpacing", 2) or ()
    affine = np.eye(4)
    affine[:3] = np.column_stack([*(axes * [[across], [down], [step]]), places[np.argmin(heights)]])
    return make_grid(shape, LPS @ affine), slices


def read_segmentation(
    path: Path, dataset: Any, planes: list[Plane], scan: Grid, warn: Warn
) -> Iterator[Layer]:
    """Yield a layer for each segment of a SEG file."""
    grid, slices = locate_planes(path, planes, scan)
    images = {plane: image for plane, image in read_pixels([planes]) if image is not None}
    if len(images) < len(planes):
        raise InputError(
            "The pixels of the segmentation are truncated or damaged.",
            "Export it again.",
            code="file_damaged",
            path=path,
        )
    names = {int(each.SegmentNumber): str(each.SegmentLabel) for each in dataset.SegmentSequence}
    names.pop(0, None)  # A label map may describe its background.
    is_label_map = dataset.get("SegmentationType") == "LABELMAP"
    full = dataset.get("MaximumFractionalValue") or 1
    if any(np.any((image > 0) & (image < full)) for image in images.values()):
        warn(
            "mask_fractions",
            f"{path.name} has fractional values, so the voxels with a value of 0.5 or more were "
            "used. Check its outline in the report.",
        )
    for number, name in names.items():
        volumes: dict[Any, np.ndarray] = defaultdict(lambda: np.zeros(grid.zyx, np.uint8))
        repeats: Counter[Any] = Counter()
        for plane, image in images.items():
            if is_label_map or plane.number("ReferencedSegmentNumber", default=number) == number:
                # A slice that recurs belongs to another time point, even if no tag says so.
                time = plane.number("TemporalPositionIndex", default=0)
                repeats[time, slices[plane]] += 1
                volume = volumes[time, repeats[time, slices[plane]]]
                volume[slices[plane]] = image == number if is_label_map else image >= full / 2
        frames = np.reshape(list(volumes.values()) or [volumes[None]], (-1, grid.voxels))
        yield Layer(grid, select_painted_frame(path, frames), {1: (number, name)})
