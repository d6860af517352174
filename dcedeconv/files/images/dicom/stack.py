"""The images of a series, arranged by frame and slice, and their place in the patient."""

from collections import Counter
from typing import NoReturn

import numpy as np

from ....errors import InputError
from ....support.notes import Warn
from ...clock import DAY
from .headers import Plane

SAME_PLACE = 0.02  # mm
UNEVEN = 0.03  # share by which the gaps between slices may differ
AGAIN = "Export the whole series again."
CLOCKS = "FrameAcquisitionDateTime", "AcquisitionTime", "AcquisitionDateTime"


def moment(plane: Plane) -> tuple[float, ...]:
    """Whatever may tell one frame from another, the most trustworthy first."""
    return (
        plane.clock(*CLOCKS) or 0,
        plane.number("TemporalPositionIndex", "TemporalPositionIdentifier", default=0),
        plane.number(
            "TriggerTime", "NominalCardiacTriggerDelayTime", "PhilipsDynamicTime", default=0
        ),
        plane.number("AcquisitionNumber", default=0),
        plane.number("SeriesNumber", default=0),
        plane.number("InstanceNumber", default=0),
        plane.index,
    )


def axes_of(plane: Plane) -> np.ndarray:
    """Unit vectors along a row, down a column, and across the slices."""
    row, column = np.reshape(
        plane.vector("ImageOrientationPatient", 6) or (1, 0, 0, 0, 1, 0), (2, 3)
    )
    return np.array([row, column, np.cross(row, column)], float)


def positions(planes: list[Plane]) -> np.ndarray:
    return np.array(
        [plane.vector("ImagePositionPatient", 3) or (0, 0, 0) for plane in planes], float
    )


def slice_numbers(planes: list[Plane]) -> tuple[np.ndarray, np.ndarray]:
    """Each image's slice, and each slice's distance along the normal."""
    heights = positions(planes) @ axes_of(planes[0])[2]
    distinct = np.unique(heights)
    levels = distinct[np.r_[True, np.diff(distinct) > SAME_PLACE]]
    return np.searchsorted(levels, heights, "right") - 1, levels


def check_layout(plane: Plane) -> None:
    remedy = "Convert it with dcm2niix, and give the NIfTI file."
    if "MOSAIC" in plane.kind:
        raise InputError(f"it is a Siemens mosaic, a layout that is not read. {remedy}")
    if plane.number("SamplesPerPixel", default=1) != 1:
        raise InputError("it holds colour images. Export the original grey-level series.")
    if plane.number("NumberOfFrames", default=1) > 1:
        raise InputError(
            f"it is multi-frame without positions, a layout that is not read. {remedy}"
        )
    if plane.component != "magnitude":
        raise InputError(f"it holds {plane.component} images. Give the magnitude series.")
    if plane.number("BitsAllocated") not in (8, 16, 32):
        raise InputError(
            f"its pixels have {plane.number('BitsAllocated')} bits, which is not read. {remedy}"
        )
    spacing = plane.vector("PixelSpacing", 2)
    placed = plane.vector("ImagePositionPatient", 3) and plane.vector("ImageOrientationPatient", 6)
    if not (
        placed and spacing and min(spacing) > 0 and abs(np.linalg.det(axes_of(plane)) - 1) < 0.01
    ):
        raise InputError(f"its images have no valid position, orientation or pixel size. {AGAIN}")


def arranged(planes: list[Plane], warn: Warn) -> list[list[Plane]]:
    """[frame][slice]."""
    check_layout(planes[0])
    slices, levels = slice_numbers(planes)
    keys = np.array(list(map(moment, planes)))
    if np.ptp(keys[:, 0]) > DAY / 2:  # the scan passes midnight
        keys[keys[:, 0] < DAY / 2, 0] += DAY

    def fault(kind: str, z: int, frame: int | None) -> NoReturn:
        when = "" if frame is None else f" of frame {frame} (counting from 0)"
        remedy = AGAIN if kind == "missing" else "Remove the copies, or export the series again."
        raise InputError(
            f"slice {z + 1} of {levels.size}, at {levels[z]:.1f} mm,{when} is {kind}. {remedy}"
        )

    order = np.lexsort(keys.T[::-1])
    columns = [order[slices[order] == z] for z in range(levels.size)]  # each in the order of time
    counts = np.array([column.size for column in columns])
    for z, column in enumerate(columns):
        names = [
            (planes[i].values.get("SOPInstanceUID", i), planes[i].index, *keys[i]) for i in column
        ]
        twins = np.flatnonzero((np.diff(keys[column, :5], axis=0) == 0).all(axis=1))
        # Times that are rounded or absent tie in every slice alike; a copy does not.
        odd = 0 < twins.size < column.size / 4 and (
            counts[z] > counts.min() or (keys[:, [0, 2]] % 1).any() or np.ptp(keys[:, 2])
        )
        if odd or len(set(names)) < len(names):
            fault("doubled", z, int(twins[0]) if twins.size else None)

    frames = frame_numbers(keys, slices, order, int(counts.max()))
    table = np.full((frames.max() + 1, levels.size), -1)
    table[frames, slices] = np.arange(len(planes))
    if len(table) > 1 and (table[:-1] >= 0).all() and (table[-1] < 0).any():
        warn(
            "dicom_left_out",
            f"The last frame has only {np.sum(table[-1] >= 0)} of its {levels.size} slices, as "
            "when a scan is stopped, and is left out.",
        )
        table = table[:-1]
    for frame, z in np.argwhere(table < 0)[:1]:
        lone = np.flatnonzero(table[frame] >= 0)
        if lone.size == 1 < levels.size - 1 and counts[lone[0]] > np.median(counts):
            fault("doubled", lone[0], max(frame - 1, 0))
        fault("missing", z, frame)
    # With a time for each slice, a gap would hand every later frame a slice of the next.
    lags = keys[table, 0] - np.median(keys[table, 0], axis=1, keepdims=True)
    if len(table) > 2 and (step := np.median(np.diff(keys[table, 0], axis=0))) > 0:
        slack = 0.6 * step + (not (keys[:, 0] % 1).any())
        for frame, z in np.argwhere(np.abs(lags - lags[0]) > slack)[:1]:
            fault("missing", z, frame)
    return [[planes[i] for i in row] for row in table]


def frame_numbers(keys: np.ndarray, slices: np.ndarray, order: np.ndarray, most: int) -> np.ndarray:
    """By a value that a frame's slices share. Without one, a frame ends where a slice recurs."""
    for column in keys.T[:5]:
        values, labels = np.unique(column, return_inverse=True)
        if values.size == most and max(Counter(zip(labels, slices, strict=True)).values()) == 1:
            first = np.unique(labels[order], return_index=True)[1]
            return np.argsort(np.argsort(first))[labels]
    frames, count = np.empty(slices.size, int), 0
    if np.unique(keys[:, :5], axis=0).shape[0] < most or not np.ptp(keys[:, [0, 2]], axis=0).any():
        for z in np.unique(slices):  # instance numbers may run slice first or time first
            column = order[slices[order] == z]
            frames[column] = np.arange(column.size)
        if (counts := np.bincount(slices)).min() < most:
            raise InputError(
                f"slice {np.argmin(counts) + 1} of {counts.size} has {counts.min()} images and "
                f"another has {most}, so one is missing or doubled. {AGAIN}"
            )
        return frames
    seen: set[int] = set()
    for i in order:
        if slices[i] in seen:
            seen, count = set(), count + 1
        seen.add(slices[i])
        frames[i] = count
    return frames


def affine_of(table: list[list[Plane]]) -> np.ndarray:
    """From (column, row, slice) to mm towards the right, the front and the head."""
    first, places = table[0][0], positions(table[0])
    axes, down, across = axes_of(first), *(first.vector("PixelSpacing", 2) or ())
    step = axes[2] * (
        abs(first.number("SpacingBetweenSlices") or 0) or abs(first.number("SliceThickness") or 1)
    )
    if len(places) > 1:
        gaps, step = np.diff(places @ axes[2]), (places[-1] - places[0]) / (len(places) - 1)
        if np.ptp(gaps) > UNEVEN * gaps.min() + SAME_PLACE:
            z = int(np.argmax(gaps))
            raise InputError(
                f"a slice is missing from every frame after slice {z + 1}, at "
                f"{places[z] @ axes[2]:.1f} mm, or the slices are unevenly spaced: {gaps[z]:.3g} "
                f"mm there, and {gaps.min():.3g} mm elsewhere. {AGAIN}"
            )
    expected = places[0] + np.arange(len(places))[:, None] * step
    for frame, row in enumerate(table):
        if np.abs(positions(row) - expected).max() > 0.25 * min(
            down, across
        ) + UNEVEN * np.linalg.norm(step):
            raise InputError(
                f"frame {frame} does not lie on the grid of the first. Give one series of one slab."
            )
    affine = np.eye(4)
    affine[:3] = np.column_stack([axes[0] * across, axes[1] * down, step, places[0]])
    return np.diag([-1.0, -1, 1, 1]) @ affine  # DICOM counts towards the left and the back
