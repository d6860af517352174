"""Sorting images into stacks. A stack holds the images of one series, one kind and one geometry."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....support.wording import count_noun, format_ranges
from ...clock import SECONDS_PER_DAY
from .headers import Plane

SAME_POSITION_MM = 0.02
CLOCK_ELEMENTS = "FrameAcquisitionDateTime", "AcquisitionTime", "AcquisitionDateTime"
# In the order of preference.
DIXON_IMAGE_TYPES = "W", "WATER", "IP", "IN_PHASE", "OP", "OUT_PHASE", "OPP_PHASE", "F", "FAT"


def time_key(plane: Plane) -> tuple[float, ...]:
    """Return every value that may tell one frame from another, with the most reliable first."""
    return (
        plane.clock(*CLOCK_ELEMENTS) or 0,
        plane.number("TemporalPositionIndex", "TemporalPositionIdentifier", default=0),
        plane.number(
            "TriggerTime", "NominalCardiacTriggerDelayTime", "PhilipsDynamicTime", default=0
        ),
        plane.number("AcquisitionNumber", default=0),
        plane.number("SeriesNumber", default=0),
        plane.number("InstanceNumber", default=0),
        plane.index,
    )


def image_axes(plane: Plane) -> np.ndarray:
    """Return the unit vectors along a row, down a column and across the slices, as rows."""
    row, column = np.reshape(
        plane.vector("ImageOrientationPatient", 6) or (1, 0, 0, 0, 1, 0), (2, 3)
    )
    return np.array([row, column, np.cross(row, column)], float)


def image_positions(planes: list[Plane]) -> np.ndarray:
    """Return the position of each image's first pixel in mm, shaped (image, 3)."""
    return np.array(
        [plane.vector("ImagePositionPatient", 3) or (0, 0, 0) for plane in planes], float
    )


def assign_slices(planes: list[Plane]) -> tuple[np.ndarray, np.ndarray]:
    """Return the slice of each image, and the position of each slice along the normal."""
    heights = image_positions(planes) @ image_axes(planes[0])[2]
    distinct = np.unique(heights)
    levels = distinct[np.r_[True, np.diff(distinct) > SAME_POSITION_MM]]
    return np.searchsorted(levels, heights, "right") - 1, levels


@dataclass(frozen=True, eq=False)
class Stack:
    """Images that could form one series of volumes."""

    planes: list[Plane]
    later_echo: bool = False

    @property
    def first(self) -> Plane:
        """The first image, which stands for all."""
        return self.planes[0]

    @cached_property
    def numbers(self) -> list[int]:
        """The numbers of the series that the images come from."""
        return sorted({int(plane.number("SeriesNumber", default=0)) for plane in self.planes})

    @cached_property
    def slices(self) -> tuple[np.ndarray, Counter]:
        """The position of each slice along the normal, and the number of images in each slice."""
        numbers, levels = assign_slices(self.planes)
        return levels, Counter(numbers.tolist())

    @property
    def frames(self) -> int:
        """The number of frames."""
        return max(self.slices[1].values()) * int(self.first.number("NumberOfFrames") or 1)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The first and the last time, in seconds since midnight.

        They are NaN if none is recorded.
        """
        clocks = np.array(
            [plane.clock(*CLOCK_ELEMENTS, "SeriesTime") for plane in self.planes], float
        )
        if np.ptp(clocks) > SECONDS_PER_DAY / 2:
            clocks[clocks < SECONDS_PER_DAY / 2] += SECONDS_PER_DAY
        if np.ptp(clocks) == 0 and self.frames > 1:
            clocks += [plane.number("TriggerTime", default=0) / 1000 for plane in self.planes]
        return float(clocks.min()), float(clocks.max())

    @property
    def visit(self) -> Hashable:
        """A key for the patient and the study."""
        return self.first.values.get("PatientID"), self.first.values.get("StudyInstanceUID")

    @cached_property
    def deviations(self) -> tuple[tuple[int, str], ...]:
        """How the stack differs from the original magnitude images, as (rank, words), most serious
        first.
        """
        first = self.first
        dixon = next((k for k, name in enumerate(DIXON_IMAGE_TYPES) if name in first.kind), None)
        return (
            (first.component != "magnitude", f"the {first.component} images"),
            (first.acquisition.is_subtraction, "the subtractions"),
            (any("MOCO" in str(word) for word in first.kind), "the motion-corrected images"),
            (first.is_derived and dixon is None, "the derived images"),
            (len(DIXON_IMAGE_TYPES) if dixon is None else dixon, "the other Dixon images"),
            (self.later_echo, "the later echoes"),
        )

    def worse_than(self, other: "Stack") -> str | None:
        """Return in words what this stack is, if `other` is closer to the original magnitude
        images.
        """
        for (own, name), (others, _) in zip(self.deviations, other.deviations, strict=True):
            if own != others:
                return name if own > others else None
        return None

    def has_slab_of(self, other: "Stack") -> bool:
        """Tell whether both stacks have the same slices."""
        own = self.slices[0]
        others = other.slices[0]
        same = own.shape == others.shape and np.allclose(own, others, atol=0.1, rtol=0)
        return same and has_same_geometry(self.first, other.first)

    def since(self, other: "Stack") -> float:
        """Return the seconds from the other stack's last frame to this one's first, also across
        midnight.
        """
        return (
            self.span[0] - other.span[1] + SECONDS_PER_DAY / 2
        ) % SECONDS_PER_DAY - SECONDS_PER_DAY / 2

    def __str__(self) -> str:
        size = (
            f"{self.first.number('Columns')} x {self.first.number('Rows')} x {len(self.slices[0])}"
        )
        derived = ", derived" if self.first.is_derived else ""
        return (
            f"{format_ranges(self.numbers)} ({count_noun(self.frames, 'frame')} of {size}{derived})"
        )


def group_by(items: Iterable, key: Callable[..., Hashable]) -> list[list]:
    """Split items into lists that share a key, in the order in which the keys first appear."""
    found = defaultdict(list)
    for item in items:
        found[key(item)].append(item)
    return list(found.values())


def geometry_key(plane: Plane) -> Hashable:
    """Return the size, the orientation and the pixel spacing of an image."""
    return tuple(
        plane.values.get(name)
        for name in ("Rows", "Columns", "ImageOrientationPatient", "PixelSpacing")
    )


def has_same_geometry(first: Plane, second: Plane) -> bool:
    """Tell whether two images have one geometry.

    Scanners round each file's orientation separately.
    """
    if geometry_key(first)[:2] != geometry_key(second)[:2]:  # type: ignore[index]
        return False
    for name, size in ("ImageOrientationPatient", 6), ("PixelSpacing", 2):
        one, other = (plane.vector(name, size) or (9.0,) * size for plane in (first, second))
        if max(abs(a - b) for a, b in zip(one, other, strict=True)) > 2e-3:
            return False
    return True


def split_by_geometry(planes: list[Plane]) -> list[list[Plane]]:
    """Split images into lists that share a geometry."""
    merged: list[list[Plane]] = []
    for group in group_by(planes, geometry_key):
        if (
            like := next((each for each in merged if has_same_geometry(each[0], group[0])), None)
        ) is None:
            merged.append(group)
        else:
            like += group
    return merged


def split_by_echo(planes: list[Plane]) -> list[list[Plane]]:
    """Split images into echoes, which are acquired together.

    An echo time that changes later is no new echo.
    """
    for names in ("EchoNumbers",), ("EffectiveEchoTime", "EchoTime"):
        echoes = group_by(planes, lambda plane: plane.number(*names))  # noqa: B023 - used at once
        echoes.sort(key=lambda each: each[0].number(*names, default=0))
        if len(echoes) > 1:
            first, second = ([time_key(plane)[:4] for plane in each] for each in echoes[:2])
            overlap = min(second) <= max(first) and min(first) <= max(second)
            if overlap and len(first) < 1.5 * len(second):
                return echoes
    return [planes]


def sort_into_stacks(planes: list[Plane]) -> list[Stack]:
    """Sort the images of a study into stacks, in the order of their series numbers."""

    def kind(plane: Plane) -> Hashable:
        names = (
            "SeriesInstanceUID",
            "SeriesNumber",
            "PatientID",
            "ComplexImageComponent",
            "GeComponent",
        )
        return plane.kind, *map(plane.values.get, names)

    stacks = []
    # Words that change from frame to frame, and that mean nothing here, must not split a series.
    parts = group_by(planes, kind)
    for alike in group_by(parts, lambda p: (kind(p[0])[1:4], Stack(p).deviations, p[0].is_b1)):  # type: ignore[index]
        for k, echo in enumerate(split_by_echo([plane for each in alike for plane in each])):
            stacks += [Stack(each, k > 0) for each in split_by_geometry(echo)]
    return sorted(stacks, key=lambda each: (each.numbers, each.deviations, -len(each.planes)))


def describe_stacks(found: list[Stack]) -> str:
    """List the first stacks in words, for a message."""
    return "; ".join(map(str, found[:30])) + (" ..." if len(found) > 30 else "")
