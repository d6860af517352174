"""Turning the contours of a DICOM structure set (RTSTRUCT) into voxels of the scan.

A voxel takes the contours of the nearest plane, if that plane is within half a slice. It is
inside if it lies on a contour, or if an odd number of that plane's contours surround it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....core.grid import Grid
from ....numerics.arrays import squared_norms
from . import LPS, Layer

SAME_PLANE_MM = 0.1
ON_CONTOUR_MM = 0.02  # Contour points are often rounded to 0.01 mm.


def spacing_along(scan: Grid, normal: np.ndarray) -> float:
    """Return the scan's voxel size in mm along a direction in DICOM's axes."""
    return float(np.abs(normal @ (LPS @ scan.affine)[:3, :3]).max())


def read_structures(dataset: Any, scan: Grid) -> Iterator[Layer]:
    """Yield a layer for each structure. One that is only a point or a line is passed over."""
    contours = {
        int(roi.ReferencedROINumber): roi.get("ContourSequence") or []
        for roi in dataset.ROIContourSequence
    }
    indices = np.unravel_index(np.arange(scan.voxels), scan.shape, "F")
    centres = (LPS @ scan.affine)[:3] @ np.array([*indices, np.ones(scan.voxels)])
    for roi in dataset.StructureSetROISequence:
        number = int(roi.ROINumber)
        named = {1: (number, str(roi.get("ROIName") or number))}
        items = contours.get(number, [])
        closed = [
            np.reshape(np.array(item.ContourData, float), (-1, 3))
            for item in items
            if "CLOSED" in item.ContourGeometricType
        ]
        if closed:
            drawn = {1: sample_contours(closed) @ LPS[:3, :3]}
            yield Layer(scan, rasterise(closed, centres, scan), named, drawn)
        elif not items:
            yield Layer(scan, np.zeros(scan.voxels, np.uint8), named)


def sample_contours(contours: list[np.ndarray]) -> np.ndarray:
    """Return points (point, 3) between the middle of each contour and its vertices."""
    return np.concatenate([(contour + contour.mean(axis=0)) / 2 for contour in contours])


def find_contour_axes(contours: list[np.ndarray], scan: Grid) -> np.ndarray:
    """Return unit vectors, as rows, along the contours' plane and then across it."""
    centred = np.concatenate([contour - contour.mean(axis=0) for contour in contours])
    variances, axes = np.linalg.eigh(centred.T @ centred)
    if variances[1] > SAME_PLANE_MM**2 * len(contours):
        return axes.T[::-1]
    return np.linalg.qr((LPS @ scan.affine)[:3, :3]).Q.T  # The contours are only points or lines.


def choose_slab_thickness(levels: np.ndarray, heights: np.ndarray, slice_thickness: float) -> float:
    """Return the thickness that each plane stands for. `heights` are those of the scan's voxels.

    Planes that lie on the scan's slices were drawn there, and a slice between them is empty.
    Other planes were drawn on another series, whose slices may be thicker.
    """
    offsets = (levels - heights[0]) / slice_thickness
    on_scan_slices = np.abs(offsets - np.round(offsets)).max() * slice_thickness < SAME_PLANE_MM
    if on_scan_slices or levels.size == 1:
        return slice_thickness
    return max(slice_thickness, float(np.diff(levels).min()))


def rasterise(contours: list[np.ndarray], centres: np.ndarray, scan: Grid) -> np.ndarray:
    """Mark the voxels inside the contours. `centres` (3, voxel) are in DICOM's axes, in mm."""
    axes = find_contour_axes(contours, scan)
    heights = axes[2] @ centres
    planes: dict[float, list[np.ndarray]] = {}
    for contour in contours:
        height = float(contour.mean(axis=0) @ axes[2])
        level = next((level for level in planes if abs(level - height) < SAME_PLANE_MM), height)
        planes.setdefault(level, []).append(contour @ axes[:2].T)
    levels = np.array(sorted(planes))
    # The small shift gives a voxel that lies midway between two planes to exactly one of them.
    heights += ON_CONTOUR_MM / 2
    reach = choose_slab_thickness(levels, heights, spacing_along(scan, axes[2])) / 2
    nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, heights)
    nearest[np.abs(heights - levels[nearest]) > reach] = -1
    inside = np.zeros(scan.voxels, np.uint8)
    for index, level in enumerate(levels):
        voxels = np.flatnonzero(nearest == index)
        inside[voxels] = find_inside(planes[level], (axes[:2] @ centres[:, voxels]).T)
    return inside


def find_inside(outlines: list[np.ndarray], points: np.ndarray) -> np.ndarray:
    """Mark the points (point, 2) that lie on an outline, or inside an odd number of them."""
    from matplotlib.path import Path as Polygon

    is_surrounded = np.zeros(len(points), bool)
    is_on_outline = np.zeros(len(points), bool)
    for outline in outlines:
        in_box = (points >= outline.min(axis=0) - ON_CONTOUR_MM) & (
            points <= outline.max(axis=0) + ON_CONTOUR_MM
        )
        near = np.flatnonzero(in_box.all(axis=1))
        candidates = points[near]
        is_surrounded[near] ^= Polygon(outline).contains_points(candidates)
        for start, end in zip(outline, np.roll(outline, -1, axis=0), strict=True):
            edge = end - start
            offsets = candidates - start
            along = np.clip(offsets @ edge / max(edge @ edge, 1e-12), 0, 1)
            is_on_outline[near] |= squared_norms(offsets - along[:, None] * edge) < ON_CONTOUR_MM**2
    return is_surrounded | is_on_outline
