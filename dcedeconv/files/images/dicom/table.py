"""The images of a series, arranged by frame and slice, and their place in the patient."""

from collections import Counter
from typing import NoReturn

import numpy as np

from ....errors import InputError
from ...clock import DAY
from .headers import Plane
from .stacks import SAME_PLACE, axes_of, moment, positions, slice_numbers

UNEVEN = 0.03  # share by which the gaps between slices may differ
AGAIN = "Export the whole series again."
CLOCK, POSITION, TRIGGER, SERIES = 0, 1, 2, 4  # columns of what `moment` gives
TELLING = slice(SERIES + 1)  # the columns that the slices of a frame may share
Table = list[list[Plane]]  # [frame][slice]


def check_layout(plane: Plane) -> None:
    remedy = "Convert it with dcm2niix, and give the NIfTI file."
    for word, layout in ("MOSAIC", "a Siemens mosaic"), ("VFRAME", "a grid of slices (VFRAME)"):
        if word in plane.kind:
            raise InputError(f"it is {layout}, a layout that is not read. {remedy}")
    if plane.number("SamplesPerPixel", default=1) != 1:
        raise InputError("it holds colour images. Export the original grey-level series.")
    if plane.number("NumberOfFrames", default=1) > 1:
        raise InputError(
            f"it is multi-frame without positions, a layout that is not read. {remedy}"
        )
    if plane.component != "magnitude":
        raise InputError(f"it holds {plane.component} images. Give the magnitude series.")
    if plane.number("BitsAllocated") not in (8, 16, 32, 64):
        raise InputError(
            f"its pixels have {plane.number('BitsAllocated')} bits, which is not read. {remedy}"
        )
    spacing = plane.vector("PixelSpacing", 2)
    placed = plane.vector("ImagePositionPatient", 3) and plane.vector("ImageOrientationPatient", 6)
    if not (
        placed and spacing and min(spacing) > 0 and abs(np.linalg.det(axes_of(plane)) - 1) < 0.01
    ):
        raise InputError(f"its images have no valid position, orientation or pixel size. {AGAIN}")


def arranged(planes: list[Plane]) -> Table:
    """A last frame that lacks some slices, as when a scan is stopped, is left out."""
    check_layout(planes[0])
    slices, levels = slice_numbers(planes)
    keys = np.array(list(map(moment, planes)))
    if np.ptp(keys[:, CLOCK]) > DAY / 2:  # the scan passes midnight
        keys[keys[:, CLOCK] < DAY / 2, CLOCK] += DAY

    def fault(kind: str, z: int, frame: int | None) -> NoReturn:
        when = "" if frame is None else f" of frame {frame} (counting from 0)"
        remedy = AGAIN if kind == "missing" else "Remove the copies, or export the series again."
        raise InputError(
            f"slice {z + 1} of {levels.size}, at {levels[z]:.1f} mm,{when} is {kind}. {remedy}"
        )

    order, counts = np.lexsort(keys.T[::-1]), np.bincount(slices)
    check_displaced(counts)
    for z in range(levels.size):
        column = order[slices[order] == z]  # in the order of time
        check_paired(keys[column])
        if (frame := doubled_at(keys, column, counts[z] > counts.min())) is not None:
            fault("doubled", z, frame)

    frames = frame_numbers(keys, slices, order, int(counts.max()))
    table = np.full((frames.max() + 1, levels.size), -1)
    table[frames, slices] = np.arange(len(planes))
    if len(table) > 1 and (table[:-1] >= 0).all() and (table[-1] < 0).any():
        table = table[:-1]
    for frame, z in np.argwhere(table < 0)[:1]:
        lone = np.flatnonzero(table[frame] >= 0)
        if lone.size == 1 < levels.size - 1 and counts[lone[0]] > np.median(counts):
            fault("doubled", lone[0], max(frame - 1, 0))
        fault("missing", z, frame)
    for frame, z in out_of_step(keys[table, CLOCK])[:1]:
        fault("missing", z, frame)
    return [[planes[i] for i in row] for row in table]


def check_displaced(counts: np.ndarray) -> None:
    """`counts` are those of the images at each place along the normal."""
    if (rare := counts <= counts.max() / 4).any() and counts.max() > 3:
        raise InputError(
            f"{counts[rare].sum()} of its images lie where its other frames have no slice, so a "
            "volume is displaced. Remove that volume, or export the series without it."
        )


def check_paired(keys: np.ndarray) -> None:
    """Images that tie in pairs could be quick frames, unless the clock would part those."""
    moments, counts = np.unique(keys[:, TELLING], axis=0, return_counts=True)
    clocks = moments[:, [CLOCK, POSITION, TRIGGER]]
    exact = (clocks % 1).any() or np.ptp(clocks[:, 1:]) > 0 or np.all(np.diff(clocks[:, 0]) > 1)
    if len(moments) > 2 and counts.min() > 1 and exact:
        raise InputError(
            f"it has {counts.min()} images for each slice and time, such as echoes or Dixon images "
            "that no tag tells apart. Export one kind alone."
        )


def doubled_at(keys: np.ndarray, column: np.ndarray, crowded: bool) -> int | None:
    """Times that are rounded or absent tie in every slice alike; a copy does not."""
    ties = np.flatnonzero((np.diff(keys[column, TELLING], axis=0) == 0).all(axis=1))
    if not 0 < ties.size < column.size / 4:
        return None
    exact = (keys[:, [CLOCK, TRIGGER]] % 1).any() or np.ptp(keys[:, TRIGGER])
    return int(ties[0]) if crowded or exact else None


def out_of_step(clocks: np.ndarray) -> np.ndarray:
    """With a time for each slice, a gap would hand every later frame a slice of the next."""
    if len(clocks) < 3 or (step := np.median(np.diff(clocks, axis=0))) <= 0:
        return np.empty((0, 2), int)
    lags = clocks - np.median(clocks, axis=1, keepdims=True)
    rounding = 0 if (clocks % 1).any() else 1
    return np.argwhere(np.abs(lags - lags[0]) > 0.6 * step + rounding)


def frame_numbers(keys: np.ndarray, slices: np.ndarray, order: np.ndarray, most: int) -> np.ndarray:
    """By a value that a frame's slices share. Without one, a frame ends where a slice recurs."""
    for column in keys.T[TELLING]:
        values, labels = np.unique(column, return_inverse=True)
        if values.size == most and max(Counter(zip(labels, slices, strict=True)).values()) == 1:
            first = np.unique(labels[order], return_index=True)[1]
            return np.argsort(np.argsort(first))[labels]
    frames, count = np.empty(slices.size, int), 0
    if (
        np.unique(keys[:, TELLING], axis=0).shape[0] < most
        or not np.ptp(keys[:, [CLOCK, TRIGGER]], axis=0).any()
    ):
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


def affine_of(table: Table) -> np.ndarray:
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
                f"frame {frame} is displaced from the grid of the first. Give one series of "
                "one slab."
            )
    affine = np.eye(4)
    affine[:3] = np.column_stack([axes[0] * across, axes[1] * down, step, places[0]])
    return np.diag([-1.0, -1, 1, 1]) @ affine  # DICOM counts towards the left and the back
