"""DICOM segmentations (SEG) and structure sets (RTSTRUCT)."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydicom.filereader import dcmread

from ....errors import InputError
from ....support.notes import Warn
from ..dicom.export import opened
from ..dicom.headers import Plane, Reader
from ..dicom.pixels import images_of
from ..dicom.stacks import axes_of, positions
from ..nifti import Grid
from ..output import new_grid
from . import LPS, Layer, check_size

SAME_PLANE = 0.1  # mm
ON_SLICE = 0.05  # share of a slice's thickness by which a plane may be off it


def read_dicom(path: Path, scan: Grid, warn: Warn) -> Iterator[Layer]:
    with opened() as export:
        planes = Reader().planes(export, (path, None))
        dataset = dcmread(path, stop_before_pixels=True, force=True)
        if "ROIContourSequence" in dataset:
            spaces = {
                roi.get("ReferencedFrameOfReferenceUID") for roi in dataset.StructureSetROISequence
            }
            layers = structures(dataset, scan)
        elif "SegmentSequence" in dataset and not isinstance(planes, str):
            spaces, layers = (
                {dataset.get("FrameOfReferenceUID")},
                segments(path, dataset, planes, scan, warn),
            )
        else:
            raise InputError(
                f"{path}: this DICOM file is neither a segmentation (SEG) nor a structure set "
                "(RTSTRUCT). Give one of those, or a NIfTI, NRRD or MetaImage mask."
            )
        if scan.frame_of_reference and spaces - {scan.frame_of_reference, None}:
            warn(
                "placement",
                f"{path.name} was drawn in another frame of reference than the scan's, so it may "
                "lie elsewhere in the patient. Check its outline in the report.",
            )
        yield from layers


def segments(
    path: Path, dataset: Any, planes: list[Plane], scan: Grid, warn: Warn
) -> Iterator[Layer]:
    """A segmentation leaves out its empty slices."""
    first = planes[0]
    axes, places = axes_of(first), positions(planes)
    heights = (places - places[0]) @ axes[2]
    stated = (
        first.number("SpacingBetweenSlices"),
        spacing_along(scan, axes[2]),
        first.number("SliceThickness"),
    )
    steps = [*filter(None, stated), *np.diff(np.unique(heights.round(2)))]
    step = next(
        (abs(s) for s in steps if np.abs(heights / s - np.round(heights / s)).max() < ON_SLICE),
        None,
    )
    if step is None:
        raise InputError(f"{path}: its slices are unevenly spaced. Export it on the scan's grid.")
    slices = dict(zip(planes, np.round((heights - heights.min()) / step).astype(int), strict=True))
    shape = first.number("Columns"), first.number("Rows"), int(max(slices.values())) + 1
    check_size(path, shape[0] * shape[1] * max(shape[2], len(planes)))
    down, across = first.vector("PixelSpacing", 2) or ()
    affine = np.eye(4)
    affine[:3] = np.column_stack([*(axes * [[across], [down], [step]]), places[np.argmin(heights)]])
    grid, images = new_grid(shape, LPS @ affine), dict(images_of([planes]))
    if any(image is None for image in images.values()):
        raise InputError(f"{path}: its pixels are cut short or damaged. Export it again.")
    names = {int(each.SegmentNumber): str(each.SegmentLabel) for each in dataset.SegmentSequence}
    names.pop(0, None)  # a label map may describe its background
    most = dataset.get("MaximumFractionalValue") or 1
    if any(np.any((image > 0) & (image < most)) for image in images.values()):  # type: ignore[operator]
        warn(
            "mask_fractions",
            f"{path.name} has fractional values; the voxels of 0.5 or more are used.",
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
    return float(np.abs(normal @ (LPS @ scan.affine)[:3, :3]).max())


def structures(dataset: Any, scan: Grid) -> Iterator[Layer]:
    """A voxel is inside if an odd number of the nearest plane's contours go round its centre."""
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
            level = next((each for each in levels if abs(each - height) < SAME_PLANE), height)
            levels.setdefault(level, []).append(contour)
        gaps, thickness = np.diff(sorted(levels)), spacing_along(scan, axes[2])
        if gaps.size > 1 and (gaps.min() < thickness or np.ptp(gaps) < ON_SLICE * thickness):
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
