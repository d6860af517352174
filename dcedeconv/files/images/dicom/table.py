"""Arranging the images of a series by frame and slice.

An image's position gives its slice. Its frame is harder to find, because vendors mark frames in
different fields, and some clocks count only whole seconds. Each image therefore has a *key*: a row
of all values that may tell frames apart, with the most reliable first (see `time_key`). Sorting the
keys gives the order of time. A *column* is the images of one slice, in that order.

The checks stop at a missing or doubled image, which would shift all later frames of its slice.
"""

from collections import Counter

import numpy as np

from ....errors import InputError
from ...clock import SECONDS_PER_DAY
from .geometry import EXPORT_AGAIN, check_layout
from .headers import Plane
from .stacks import assign_slices, time_key

# The places in a key of the acquisition time in seconds, the temporal position, the trigger time
# in ms, and the series number.
CLOCK, POSITION, TRIGGER, SERIES = 0, 1, 2, 4
FRAME_COLUMNS = slice(SERIES + 1)  # The values that all slices of a frame may share.
RARE_FRACTION = 0.25  # What occurs in at most this fraction of the frames is a fault, not a rule.
MAX_CLOCK_LAG = 0.6  # An image whose time is off by this many intervals belongs to another frame.
NO_IMAGE = -1
FrameTable = list[list[Plane]]  # Indexed as [frame][slice].


def arrange_frames(planes: list[Plane]) -> FrameTable:
    """Arrange the images by frame and slice. An incomplete last frame is left out."""
    check_layout(planes[0])
    slices, levels = assign_slices(planes)  # The slice of each image, and each slice's position.
    keys = np.array(list(map(time_key, planes)))
    if np.ptp(keys[:, CLOCK]) > SECONDS_PER_DAY / 2:  # The scan passes midnight.
        keys[keys[:, CLOCK] < SECONDS_PER_DAY / 2, CLOCK] += SECONDS_PER_DAY
    order = np.lexsort(keys.T[::-1])
    counts = np.bincount(slices)
    check_displaced(counts)
    for z in range(levels.size):
        column = order[slices[order] == z]
        check_paired(keys[column])
        frame = find_doubled_frame(keys, column, has_extra_image=counts[z] > counts.min())
        if frame is not None:
            raise make_slice_error("doubled", levels, z, frame)

    frames = assign_frames(keys, slices, order, int(counts.max()))
    table = np.full((frames.max() + 1, levels.size), NO_IMAGE)
    table[frames, slices] = np.arange(len(planes))
    is_complete = (table != NO_IMAGE).all(axis=1)
    if len(table) > 1 and is_complete[:-1].all() and not is_complete[-1]:
        table = table[:-1]  # The scan was stopped during its last frame.
    check_complete(table, counts, levels)
    for frame, z in find_out_of_step(keys[table, CLOCK]):
        raise make_slice_error("missing", levels, z, frame)
    return [[planes[i] for i in row] for row in table]


def make_slice_error(fault: str, levels: np.ndarray, z: int, frame: int) -> InputError:
    """Make the error for a slice that is "missing" or "doubled" in one frame."""
    return InputError(
        f"Slice {z + 1} of {levels.size}, at {levels[z]:.1f} mm, of frame {frame} (counting from "
        f"0) is {fault}.",
        EXPORT_AGAIN if fault == "missing" else "Remove the copies, or export the series again.",
        code=f"slice_{fault}",
    )


def check_complete(table: np.ndarray, counts: np.ndarray, levels: np.ndarray) -> None:
    """Stop at the first gap in the table. `counts` holds the number of images of each slice."""
    for frame, z in np.argwhere(table == NO_IMAGE):
        present = np.flatnonzero(table[frame] != NO_IMAGE)
        # The copy of an image opens a frame of its own, in which all other slices are missing.
        is_lone_image = present.size == 1 and levels.size > 2
        if is_lone_image and counts[present[0]] > np.median(counts):
            raise make_slice_error("doubled", levels, present[0], max(frame - 1, 0))
        raise make_slice_error("missing", levels, z, frame)


def check_displaced(counts: np.ndarray) -> None:
    """Stop if some images lie where the other frames have no slice.

    `counts` are those of each slice.
    """
    rare = counts <= RARE_FRACTION * counts.max()
    if rare.any():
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
    has_fractions = (clocks % 1).any()
    has_numbered_frames = np.ptp(clocks[:, 1:]) > 0
    is_slower_than_clock = np.all(np.diff(clocks[:, 0]) > 1)
    tells_frames_apart = has_fractions or has_numbered_frames or is_slower_than_clock
    if len(moments) > 2 and counts.min() > 1 and tells_frames_apart:
        raise InputError(
            f"The series has {counts.min()} images for each slice and time, such as echoes or "
            "Dixon images, and no tag tells them apart.",
            "Export only one kind of image.",
            code="images_ambiguous",
        )


def find_doubled_frame(keys: np.ndarray, column: np.ndarray, has_extra_image: bool) -> int | None:
    """Return the frame in which a slice has a copy, which has the same key as its original.

    A clock that counts whole seconds also gives equal keys, but often, and in every slice.
    """
    ties = np.flatnonzero((np.diff(keys[column, FRAME_COLUMNS], axis=0) == 0).all(axis=1))
    if not 0 < ties.size < RARE_FRACTION * column.size:
        return None
    has_fine_clock = (keys[:, [CLOCK, TRIGGER]] % 1).any() or np.ptp(keys[:, TRIGGER])
    return int(ties[0]) if has_extra_image or has_fine_clock else None


def find_out_of_step(clocks: np.ndarray) -> np.ndarray:
    """Return the (frame, slice) of each image whose time belongs to another frame.

    `clocks` (frame, slice) is in seconds. A slice should keep its lag within the frame. After a
    missing image, its lag is longer by a whole interval.
    """
    if len(clocks) < 3 or (interval := np.median(np.diff(clocks, axis=0))) <= 0:
        return np.empty((0, 2), int)
    lags = clocks - np.median(clocks, axis=1, keepdims=True)
    rounding = 0 if (clocks % 1).any() else 1
    return np.argwhere(np.abs(lags - lags[0]) > MAX_CLOCK_LAG * interval + rounding)


def assign_frames(
    keys: np.ndarray, slices: np.ndarray, order: np.ndarray, frame_count: int
) -> np.ndarray:
    """Return each image's frame, in the most reliable way that the keys allow.

    `order` lists the images in the order of time.
    """
    for values in keys.T[FRAME_COLUMNS]:
        distinct, labels = np.unique(values, return_inverse=True)
        has_each_slice_once = max(Counter(zip(labels, slices, strict=True)).values()) == 1
        if distinct.size == frame_count and has_each_slice_once:  # This value names the frame.
            first_appearance = np.unique(labels[order], return_index=True)[1]
            return np.argsort(np.argsort(first_appearance))[labels]
    moments = len(np.unique(keys[:, FRAME_COLUMNS], axis=0))
    has_clock = np.ptp(keys[:, [CLOCK, TRIGGER]], axis=0).any()
    if has_clock and moments >= frame_count:
        return split_where_slices_recur(slices, order)
    return count_within_slices(slices, order)


def split_where_slices_recur(slices: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return each image's frame. A new frame starts whenever a slice comes a second time."""
    frames = np.empty(slices.size, int)
    frame = 0
    seen: set[int] = set()
    for image in order:
        if slices[image] in seen:
            seen = set()
            frame += 1
        seen.add(slices[image])
        frames[image] = frame
    return frames


def count_within_slices(slices: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return each image's frame as its place in its column. This needs only instance numbers."""
    counts = np.bincount(slices)
    if counts.min() < counts.max():
        raise InputError(
            f"Slice {np.argmin(counts) + 1} of {counts.size} has {counts.min()} images, and "
            f"another slice has {counts.max()}, so an image is missing or doubled.",
            EXPORT_AGAIN,
            code="slice_missing",
        )
    frames = np.empty(slices.size, int)
    for z in range(counts.size):
        frames[order[slices[order] == z]] = np.arange(counts[z])
    return frames
