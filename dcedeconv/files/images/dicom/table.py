"""Arranging the images of a series by frame and slice, and finding their position
in the patient.
"""

from collections import Counter
from typing import NoReturn

import numpy as np

from ....errors import InputError
from ...clock import SECONDS_PER_DAY
from .headers import Plane
from .stacks import SAME_POSITION_MM, assign_slices, image_axes, image_positions, time_key

SLICE_GAP_TOLERANCE = 0.03  # The gaps between slices may differ by this fraction.
EXPORT_AGAIN = "Export the whole series again."
CLOCK = 0  # These four are columns of the keys that `time_key` returns.
POSITION = 1
TRIGGER = 2
SERIES = 4
FRAME_COLUMNS = slice(SERIES + 1)  # The columns that all slices of a frame may share.
FrameTable = list[list[Plane]]  # Indexed as [frame][slice].


def check_layout(plane: Plane) -> None:
    """Stop unless the image is a single grey-level magnitude slice with a valid position."""
    remedy = "Convert it with dcm2niix, and give the NIfTI file."
    for word, layout in ("MOSAIC", "a Siemens mosaic"), ("VFRAME", "a grid of slices (VFRAME)"):
        if word in plane.kind:
            raise InputError(
                f"The series is stored as {layout}, which this program cannot read.",
                remedy,
                code="dicom_layout",
            )
    if plane.number("SamplesPerPixel", default=1) != 1:
        raise InputError(
            "The series holds colour images.",
            "Export the original grey-level series.",
            code="data_type",
        )
    if plane.number("NumberOfFrames", default=1) > 1:
        raise InputError(
            "The series is stored as multi-frame images without positions, which this program "
            "cannot read.",
            remedy,
            code="dicom_layout",
        )
    if plane.component != "magnitude":
        raise InputError(
            f"The series holds {plane.component} images.",
            "Give the magnitude series.",
            code="not_magnitude",
        )
    if plane.number("BitsAllocated") not in (8, 16, 32, 64):
        raise InputError(
            f"The pixels have {plane.number('BitsAllocated')} bits, which this program cannot "
            "read.",
            remedy,
            code="dicom_layout",
        )
    spacing = plane.vector("PixelSpacing", 2)
    placed = plane.vector("ImagePositionPatient", 3) and plane.vector("ImageOrientationPatient", 6)
    if not (
        placed and spacing and min(spacing) > 0 and abs(np.linalg.det(image_axes(plane)) - 1) < 0.01
    ):
        raise InputError(
            "The images have no valid position, orientation or pixel size.",
            EXPORT_AGAIN,
            code="no_geometry",
        )


def arrange_frames(planes: list[Plane]) -> FrameTable:
    """Arrange the images by frame and slice.

    An incomplete last frame, as of a stopped scan, is left out.
    """
    check_layout(planes[0])
    slices, levels = assign_slices(planes)
    keys = np.array(list(map(time_key, planes)))
    if np.ptp(keys[:, CLOCK]) > SECONDS_PER_DAY / 2:  # the scan passes midnight
        keys[keys[:, CLOCK] < SECONDS_PER_DAY / 2, CLOCK] += SECONDS_PER_DAY

    def fault(kind: str, z: int, frame: int | None) -> NoReturn:
        """Stop because a slice is "missing" or "doubled"."""
        when = "" if frame is None else f" of frame {frame} (counting from 0)"
        remedy = (
            EXPORT_AGAIN if kind == "missing" else "Remove the copies, or export the series again."
        )
        raise InputError(
            f"Slice {z + 1} of {levels.size}, at {levels[z]:.1f} mm,{when} is {kind}.",
            remedy,
            code=f"slice_{kind}",
        )

    order = np.lexsort(keys.T[::-1])
    counts = np.bincount(slices)
    check_displaced(counts)
    for z in range(levels.size):
        column = order[slices[order] == z]  # in the order of time
        check_paired(keys[column])
        if (frame := find_doubled_frame(keys, column, counts[z] > counts.min())) is not None:
            fault("doubled", z, frame)

    frames = assign_frames(keys, slices, order, int(counts.max()))
    table = np.full((frames.max() + 1, levels.size), -1)
    table[frames, slices] = np.arange(len(planes))
    if len(table) > 1 and (table[:-1] >= 0).all() and (table[-1] < 0).any():
        table = table[:-1]
    for frame, z in np.argwhere(table < 0)[:1]:
        lone = np.flatnonzero(table[frame] >= 0)
        if lone.size == 1 < levels.size - 1 and counts[lone[0]] > np.median(counts):
            fault("doubled", lone[0], max(frame - 1, 0))
        fault("missing", z, frame)
    for frame, z in find_out_of_step(keys[table, CLOCK])[:1]:
        fault("missing", z, frame)
    return [[planes[i] for i in row] for row in table]


def check_displaced(counts: np.ndarray) -> None:
    """Stop if some images lie where the other frames have no slice.

    `counts` are those of each slice.
    """
    if (rare := counts <= counts.max() / 4).any() and counts.max() > 3:
        raise InputError(
            f"{counts[rare].sum()} images lie where the other frames have no slice, so one volume "
            "is displaced.",
            "Remove that volume, or export the series without it.",
            code="volume_displaced",
        )


def check_paired(keys: np.ndarray) -> None:
    """Stop if each time has several images of one slice, unless a coarse clock can explain that."""
    moments, counts = np.unique(keys[:, FRAME_COLUMNS], axis=0, return_counts=True)
    clocks = moments[:, [CLOCK, POSITION, TRIGGER]]
    exact = (clocks % 1).any() or np.ptp(clocks[:, 1:]) > 0 or np.all(np.diff(clocks[:, 0]) > 1)
    if len(moments) > 2 and counts.min() > 1 and exact:
        raise InputError(
            f"The series has {counts.min()} images for each slice and time, such as echoes or "
            "Dixon images, and no tag tells them apart.",
            "Export only one kind of image.",
            code="images_ambiguous",
        )


def find_doubled_frame(keys: np.ndarray, column: np.ndarray, crowded: bool) -> int | None:
    """Return the frame in which a slice has a copy.

    Rounded times tie in all slices, but a copy in only one.
    """
    ties = np.flatnonzero((np.diff(keys[column, FRAME_COLUMNS], axis=0) == 0).all(axis=1))
    if not 0 < ties.size < column.size / 4:
        return None
    exact = (keys[:, [CLOCK, TRIGGER]] % 1).any() or np.ptp(keys[:, TRIGGER])
    return int(ties[0]) if crowded or exact else None


def find_out_of_step(clocks: np.ndarray) -> np.ndarray:
    """Return the (frame, slice) of images whose time belongs to another frame, as happens after a
    gap.
    """
    if len(clocks) < 3 or (step := np.median(np.diff(clocks, axis=0))) <= 0:
        return np.empty((0, 2), int)
    lags = clocks - np.median(clocks, axis=1, keepdims=True)
    rounding = 0 if (clocks % 1).any() else 1
    return np.argwhere(np.abs(lags - lags[0]) > 0.6 * step + rounding)


def assign_frames(
    keys: np.ndarray, slices: np.ndarray, order: np.ndarray, frame_count: int
) -> np.ndarray:
    """Return each image's frame, by a value that a frame's slices share, or else by where a slice
    recurs.
    """
    for column in keys.T[FRAME_COLUMNS]:
        values, labels = np.unique(column, return_inverse=True)
        if (
            values.size == frame_count
            and max(Counter(zip(labels, slices, strict=True)).values()) == 1
        ):
            first = np.unique(labels[order], return_index=True)[1]
            return np.argsort(np.argsort(first))[labels]
    frames = np.empty(slices.size, int)
    count = 0
    if (
        np.unique(keys[:, FRAME_COLUMNS], axis=0).shape[0] < frame_count
        or not np.ptp(keys[:, [CLOCK, TRIGGER]], axis=0).any()
    ):
        for z in np.unique(slices):  # instance numbers may run slice first or time first
            column = order[slices[order] == z]
            frames[column] = np.arange(column.size)
        if (counts := np.bincount(slices)).min() < frame_count:
            raise InputError(
                f"Slice {np.argmin(counts) + 1} of {counts.size} has {counts.min()} images, and "
                f"another slice has {frame_count}, so an image is missing or doubled.",
                EXPORT_AGAIN,
                code="slice_missing",
            )
        return frames
    seen: set[int] = set()
    for i in order:
        if slices[i] in seen:
            seen = set()
            count = count + 1
        seen.add(slices[i])
        frames[i] = count
    return frames


def compute_affine(table: FrameTable) -> np.ndarray:
    """Return the affine from (column, row, slice) to mm towards the right, the
    front and the head.
    """
    first = table[0][0]
    places = image_positions(table[0])
    axes, down, across = image_axes(first), *(first.vector("PixelSpacing", 2) or ())
    step = axes[2] * (
        abs(first.number("SpacingBetweenSlices") or 0) or abs(first.number("SliceThickness") or 1)
    )
    if len(places) > 1:
        gaps = np.diff(places @ axes[2])
        step = (places[-1] - places[0]) / (len(places) - 1)
        if np.ptp(gaps) > SLICE_GAP_TOLERANCE * gaps.min() + SAME_POSITION_MM:
            z = int(np.argmax(gaps))
            raise InputError(
                f"A slice is missing from every frame after slice {z + 1}, at "
                f"{places[z] @ axes[2]:.1f} mm, or the slices are unevenly spaced. The gap is "
                f"{gaps[z]:.3g} mm there, and {gaps.min():.3g} mm elsewhere.",
                EXPORT_AGAIN,
                code="slices_uneven",
            )
    expected = places[0] + np.arange(len(places))[:, None] * step
    for frame, row in enumerate(table):
        if np.abs(image_positions(row) - expected).max() > 0.25 * min(
            down, across
        ) + SLICE_GAP_TOLERANCE * np.linalg.norm(step):
            raise InputError(
                f"Frame {frame} is displaced from the grid of the first frame.",
                "Give one series of one slab.",
                code="volume_displaced",
            )
    affine = np.eye(4)
    affine[:3] = np.column_stack([axes[0] * across, axes[1] * down, step, places[0]])
    return np.diag([-1.0, -1, 1, 1]) @ affine  # DICOM counts towards the left and the back
