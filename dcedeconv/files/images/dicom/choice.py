"""Which images of an export make up a series, and which series is the dynamic one."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

from ....errors import InputError
from ....support.notes import counted, ranges
from .headers import Plane
from .stack import moment, slice_numbers

DYNAMIC = 7  # frames, with which a series can be fitted
DIXON = "W", "WATER", "IP", "IN_PHASE", "OP", "OUT_PHASE", "OPP_PHASE", "F", "FAT"  # best first


@dataclass(frozen=True)
class Candidate:
    """Images of one kind and geometry. `left_out` names the other kinds that came with them."""

    planes: list[Plane]
    left_out: list[str]

    @cached_property
    def numbers(self) -> list[int]:
        return sorted({int(plane.number("SeriesNumber", default=0)) for plane in self.planes})

    @cached_property
    def counts(self) -> Counter:
        return Counter(slice_numbers(self.planes)[0].tolist())

    @property
    def frames(self) -> int:
        return max(self.counts.values()) * int(self.planes[0].number("NumberOfFrames") or 1)

    def __str__(self) -> str:
        first = self.planes[0]
        size = f"{first.number('Columns')} x {first.number('Rows')} x {len(self.counts)}"
        derived = ", derived" * ("DERIVED" in first.kind)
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


def first_echo(planes: list[Plane]) -> list[Plane]:
    """Echoes are acquired together. An echo time that changes during the scan is no other echo."""
    for names in ("EchoNumbers",), ("EffectiveEchoTime", "EchoTime"):
        echoes = grouped(planes, lambda plane: plane.number(*names))  # noqa: B023 - used at once
        echoes.sort(key=lambda each: each[0].number(*names, default=0))
        if len(echoes) > 1:
            spans = [
                [f(moment(plane)[:4] for plane in each) for f in (min, max)] for each in echoes[:2]
            ]
            if (
                spans[1][0] <= spans[0][1]
                and spans[0][0] <= spans[1][1]
                and len(echoes[0]) < 1.5 * len(echoes[1])
            ):
                return echoes[0]
    return planes


def candidate(planes: list[Plane]) -> Candidate:
    left_out = []
    if magnitude := [plane for plane in planes if plane.component == "magnitude"]:
        left_out += (
            sorted({f"the {plane.component} images" for plane in planes} - {"the magnitude images"})
            if len(magnitude) < len(planes)
            else []
        )
        planes = magnitude
    kinds = grouped(
        planes,
        lambda plane: next((k for k, name in enumerate(DIXON) if name in plane.kind), len(DIXON)),
    )
    if len(kinds) > 1:
        planes = min(kinds, key=lambda each: [name not in each[0].kind for name in DIXON])
        left_out.append("the other Dixon images")
    if len(first := first_echo(planes)) < len(planes):
        left_out.append("the later echoes")
    return Candidate(max(by_geometry(first), key=len), left_out)


def candidates(planes: list[Plane]) -> list[Candidate]:
    series = grouped(
        planes, lambda p: (p.values.get("SeriesInstanceUID"), p.number("SeriesNumber"))
    )
    return sorted(map(candidate, series), key=lambda each: each.numbers)


def protocol(each: Candidate) -> Hashable:
    """What the frames of one scan share when each is a series. Descriptions often count them."""
    first = each.planes[0]
    words = re.sub(r"[\W\d_]+", "", str(first.values.get("SeriesDescription")))
    sequence = (round(first.number(name, default=0), 1) for name in ("FlipAngle", "RepetitionTime"))
    return first.values.get("StudyInstanceUID"), words, first.kind, first.component, *sequence


def joined(singles: list[Candidate]) -> list[Candidate]:
    found = []
    for alike in grouped(singles, protocol):
        for planes in by_geometry([plane for each in alike for plane in each.planes]):
            found.append(Candidate(planes, alike[0].left_out))
    return found


def is_diffusion(each: Candidate) -> bool:
    return len({plane.number("DiffusionBValue") for plane in each.planes} - {None}) > 1


def dynamic(planes: list[Plane], number: int | None) -> Candidate:
    found = candidates(planes)
    found = [each for each in found if each.frames > 1] + joined(
        [each for each in found if each.frames == 1]
    )
    found.sort(key=lambda each: each.numbers)
    if number is not None:
        chosen = [each for each in found if number in each.numbers]
        if not chosen:
            raise InputError(f"it has no series {number}. Give --series one of: {listing(found)}.")
    else:
        chosen = [each for each in found if each.frames > 1 and not is_diffusion(each)]
        chosen = [each for each in chosen if each.planes[0].component == "magnitude"] or chosen
        chosen = [each for each in chosen if each.frames >= DYNAMIC] or chosen
    if not chosen or chosen[0].frames == 1:
        raise InputError(
            f"it holds no dynamic series, only single volumes: {listing(chosen or found)}. "
            "Give the export that has every frame."
        )
    if len({each.numbers[0] for each in chosen}) < len(chosen):
        raise InputError(
            f"it holds several studies, whose series share numbers: {listing(chosen)}. Give the "
            "folder of one study."
        )
    if len(chosen) > 1:
        raise InputError(
            f"it holds several dynamic series: {listing(chosen)}. Choose one with --series N."
        )
    return chosen[0]


def listing(found: list[Candidate]) -> str:
    return "; ".join(map(str, found[:30])) + " ..." * (len(found) > 30)
