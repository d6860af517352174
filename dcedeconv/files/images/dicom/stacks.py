"""Images sorted into stacks: those of one series, one kind and one geometry."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....support.notes import counted, ranges
from ...clock import DAY
from .headers import Plane

SAME_PLACE = 0.02  # mm
CLOCKS = "FrameAcquisitionDateTime", "AcquisitionTime", "AcquisitionDateTime"
DIXON = "W", "WATER", "IP", "IN_PHASE", "OP", "OUT_PHASE", "OPP_PHASE", "F", "FAT"  # best first
FEWEST_FRAMES = 7  # with which a series can be fitted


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


@dataclass(frozen=True, eq=False)
class Stack:
    planes: list[Plane]
    later_echo: bool = False

    @property
    def first(self) -> Plane:
        return self.planes[0]

    @cached_property
    def numbers(self) -> list[int]:
        return sorted({int(plane.number("SeriesNumber", default=0)) for plane in self.planes})

    @cached_property
    def slices(self) -> tuple[np.ndarray, Counter]:
        """The distance of each along the normal, and its number of images."""
        numbers, levels = slice_numbers(self.planes)
        return levels, Counter(numbers.tolist())

    @property
    def frames(self) -> int:
        return max(self.slices[1].values()) * int(self.first.number("NumberOfFrames") or 1)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The first and the last time, in s from midnight; NaN if none is recorded."""
        clocks = np.array([plane.clock(*CLOCKS, "SeriesTime") for plane in self.planes], float)
        if np.ptp(clocks) > DAY / 2:
            clocks[clocks < DAY / 2] += DAY
        if np.ptp(clocks) == 0 and self.frames > 1:
            clocks += [plane.number("TriggerTime", default=0) / 1000 for plane in self.planes]
        return float(clocks.min()), float(clocks.max())

    @property
    def visit(self) -> Hashable:
        return self.first.values.get("PatientID"), self.first.values.get("StudyInstanceUID")

    @cached_property
    def demerits(self) -> tuple[tuple[int, str], ...]:
        """How far it is from being the original magnitude image, the gravest way first."""
        first = self.first
        dixon = next((k for k, name in enumerate(DIXON) if name in first.kind), None)
        return (
            (first.component != "magnitude", f"the {first.component} images"),
            (first.acquisition.is_subtraction, "the subtractions"),
            (any("MOCO" in str(word) for word in first.kind), "the motion-corrected images"),
            (first.is_derived and dixon is None, "the derived images"),
            (len(DIXON) if dixon is None else dixon, "the other Dixon images"),
            (self.later_echo, "the later echoes"),
        )

    def worse_than(self, other: "Stack") -> str | None:
        """What it is, if `other` is nearer to the original."""
        for (own, name), (others, _) in zip(self.demerits, other.demerits, strict=True):
            if own != others:
                return name if own > others else None
        return None

    def has_slab_of(self, other: "Stack") -> bool:
        own, others = self.slices[0], other.slices[0]
        same = own.shape == others.shape and np.allclose(own, others, atol=0.1, rtol=0)
        return same and same_geometry(self.first, other.first)

    def since(self, other: "Stack") -> float:
        """Seconds from the other's last frame to this one's first, across midnight too."""
        return (self.span[0] - other.span[1] + DAY / 2) % DAY - DAY / 2

    def __str__(self) -> str:
        size = (
            f"{self.first.number('Columns')} x {self.first.number('Rows')} x {len(self.slices[0])}"
        )
        derived = ", derived" if self.first.is_derived else ""
        return f"{ranges(self.numbers)} ({counted(self.frames, 'frame')} of {size}{derived})"


def grouped(items: Iterable, key: Callable[..., Hashable]) -> list[list]:
    found = defaultdict(list)
    for item in items:
        found[key(item)].append(item)
    return list(found.values())


def geometry(plane: Plane) -> Hashable:
    return tuple(
        plane.values.get(name)
        for name in ("Rows", "Columns", "ImageOrientationPatient", "PixelSpacing")
    )


def same_geometry(first: Plane, second: Plane) -> bool:
    """Scanners round each file's orientation on its own."""
    if geometry(first)[:2] != geometry(second)[:2]:  # type: ignore[index]
        return False
    for name, size in ("ImageOrientationPatient", 6), ("PixelSpacing", 2):
        one, other = (plane.vector(name, size) or (9.0,) * size for plane in (first, second))
        if max(abs(a - b) for a, b in zip(one, other, strict=True)) > 2e-3:
            return False
    return True


def by_geometry(planes: list[Plane]) -> list[list[Plane]]:
    merged: list[list[Plane]] = []
    for group in grouped(planes, geometry):
        if (
            like := next((each for each in merged if same_geometry(each[0], group[0])), None)
        ) is None:
            merged.append(group)
        else:
            like += group
    return merged


def by_echo(planes: list[Plane]) -> list[list[Plane]]:
    """Echoes are acquired together. An echo time that changes during the scan is no other echo."""
    for names in ("EchoNumbers",), ("EffectiveEchoTime", "EchoTime"):
        echoes = grouped(planes, lambda plane: plane.number(*names))  # noqa: B023 - used at once
        echoes.sort(key=lambda each: each[0].number(*names, default=0))
        if len(echoes) > 1:
            first, second = ([moment(plane)[:4] for plane in each] for each in echoes[:2])
            overlap = min(second) <= max(first) and min(first) <= max(second)
            if overlap and len(first) < 1.5 * len(second):
                return echoes
    return [planes]


def sorted_into_stacks(planes: list[Plane]) -> list[Stack]:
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
    parts = grouped(planes, kind)
    for alike in grouped(parts, lambda p: (kind(p[0])[1:4], Stack(p).demerits, p[0].is_b1)):  # type: ignore[index]
        for k, echo in enumerate(by_echo([plane for each in alike for plane in each])):
            stacks += [Stack(each, k > 0) for each in by_geometry(echo)]
    return sorted(stacks, key=lambda each: (each.numbers, each.demerits, -len(each.planes)))


def listing(found: list[Stack]) -> str:
    return "; ".join(map(str, found[:30])) + (" ..." if len(found) > 30 else "")
