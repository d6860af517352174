"""DICOM segmentations (SEG) and structure sets (RTSTRUCT)."""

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
from . import LPS, Layer, check_mask_size

SAME_PLANE_MM = 0.1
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
                f"{path.name} was drawn in another frame of reference than that of the scan, so "
                "it may lie elsewhere in the patient. Check its outline in the report.",
            )
        yield from layers


def read_segmentation(
    path: Path, dataset: Any, planes: list[Plane], scan: Grid, warn: Warn
) -> Iterator[Layer]:
    """Yield a layer for each segment of a SEG file. Such a file leaves out its empty slices."""
    first = planes[0]
    axes = image_axes(first)
    places = image_positions(planes)
    heights = (places - places[0]) @ axes[2]
    stated = (
        first.number("SpacingBetweenSlices"),
        spacing_along(scan, axes[2]),
        first.number("SliceThickness"),
    )
    steps = [*filter(None, stated), *np.diff(np.unique(heights.round(2)))]
    step = next(
        (
            abs(s)
            for s in steps
            if np.abs(heights / s - np.round(heights / s)).max() < SLICE_TOLERANCE
        ),
        None,
    )
    if step is None:
        raise InputError(
            "The slices of the segmentation are unevenly spaced.",
            "Export it on the grid of the scan.",
            code="slices_uneven",
            path=path,
        )
    slices = dict(zip(planes, np.round((heights - heights.min()) / step).astype(int), strict=True))
    shape = first.number("Columns"), first.number("Rows"), int(max(slices.values())) + 1
    check_mask_size(path, shape[0] * shape[1] * max(shape[2], len(planes)))
    down, across = first.vector("PixelSpacing", 2) or ()
    affine = np.eye(4)
    affine[:3] = np.column_stack([*(axes * [[across], [down], [step]]), places[np.argmin(heights)]])
    grid = make_grid(shape, LPS @ affine)
    images = dict(read_pixels([planes]))
    if any(image is None for image in images.values()):
        raise InputError(
            "The pixels of the segmentation are truncated or damaged.",
            "Export it again.",
            code="file_damaged",
            path=path,
        )
    names = {int(each.SegmentNumber): str(each.SegmentLabel) for each in dataset.SegmentSequence}
    names.pop(0, None)  # a label map may describe its background
    most = dataset.get("MaximumFractionalValue") or 1
    if any(np.any((image > 0) & (image < most)) for image in images.values()):  # type: ignore[operator]
        warn(
            "mask_fractions",
            f"{path.name} has fractional values, so the voxels with a value of 0.5 or more were "
            "used. Check its outline in the report.",
        )
    for number, name in names.items():
        volume = np.zeros(shape[::-1], np.uint8)
        for plane, image in images.items():
            assert image is not None
            if dataset.get("SegmentationType") == "LABELMAP":
                volume[slices[plane]] = image == number
            elif plane.number("ReferencedSegmentNumber", default=number) == number:
                volume[slices[plane]] = image >= most / 2
        yield Layer(grid, volume.ravel(), {1: (number, name)})


def spacing_along(scan: Grid, normal: np.ndarray) -> float:
    """Return the scan's voxel size in mm along a direction in DICOM's axes."""
    return float(np.abs(normal @ (LPS @ scan.affine)[:3, :3]).max())


def read_structures(dataset: Any, scan: Grid) -> Iterator[Layer]:
    """Yield a layer for each structure.

    A voxel is inside if an odd number of contours surround its centre.
    """
    from matplotlib.path import Path as Polygon

    names = {
        int(roi.ROINumber): str(roi.get("ROIName") or roi.ROINumber)
        for roi in dataset.StructureSetROISequence
    }
    indices = np.unravel_index(np.arange(scan.voxels), scan.shape, "F")
    voxels = np.array([*indices, np.ones(scan.voxels)], np.float32)
    centres = (LPS @ scan.affine)[:3].astype(np.float32) @ voxels
    for roi in dataset.ROIContourSequence:
        closed = (
            each
            for each in roi.get("ContourSequence") or []
            if "CLOSED" in each.ContourGeometricType
        )
        contours = [np.reshape(np.array(each.ContourData, float), (-1, 3)) for each in closed]
        if not (contours := [each for each in contours if len(each) > 2]):
            continue  # a point or a line, such as an isocentre
        largest = max(
            contours, key=lambda each: np.linalg.svd(each - each.mean(axis=0), compute_uv=False)[1]
        )
        axes = np.linalg.svd(largest - largest.mean(axis=0), full_matrices=False).Vh
        u, v, w = np.float32(axes) @ centres
        levels: dict[float, list[np.ndarray]] = {}
        for contour in contours:
            height = float(contour[0] @ axes[2])
            level = next((each for each in levels if abs(each - height) < SAME_PLANE_MM), height)
            levels.setdefault(level, []).append(contour)
        gaps = np.diff(sorted(levels))
        thickness = spacing_along(scan, axes[2])
        if gaps.size > 1 and (gaps.min() < thickness or np.ptp(gaps) < SLICE_TOLERANCE * thickness):
            thickness = np.median(gaps)  # it was drawn on slices of its own
        inside = np.zeros(scan.voxels, np.uint8)
        for level, outlines in levels.items():
            slab = np.flatnonzero((w >= level - thickness / 2) & (w < level + thickness / 2))
            for outline in (each @ axes[:2].T for each in outlines):
                inside[slab] ^= Polygon(outline).contains_points(
                    np.column_stack([u[slab], v[slab]])
                )
        number = int(roi.ReferencedROINumber)
        yield Layer(scan, inside, {1: (number, names[number])})
