"""Which stacks of a study are its images for T1, and its B1 map."""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np

from ....errors import InputError
from ....support.notes import Warn, log, ranges
from ..flip_angles import NO_ANGLES
from . import choice
from .series import DicomSeries
from .stacks import FEWEST_FRAMES, Stack, axes_of, grouped, listing
from .study import Study

LONGEST_BREAK = 120.0  # s, after which an angle's repeat may follow an injection
NO_ECHOES = "MAP", "MIP", "LOCALIZER", "PROJECTION", "ADC"  # in ImageType


def angle(stack: Stack) -> float:
    return stack.first.number("FlipAngle", default=0)


def objection(stack: Stack, stacks: list[Stack], scan: Stack | None) -> str | None:
    """Why a stack cannot be a plain image from before the contrast."""
    first = stack.first
    if first.is_b1 or any(word in str(first.kind) for word in NO_ECHOES):
        return "a map or a localiser"
    beside = (
        each for each in stacks if each.numbers == stack.numbers and each.visit == stack.visit
    )
    if any(abs(axes_of(each.first)[2] @ axes_of(first)[2]) < 0.9 for each in beside):
        return "a localiser"
    if first.acquisition.objection():
        return "another sequence, or a subtraction"
    for other in stacks:
        rival = angle(other) == angle(stack) and choice.is_twin(stack, other)
        if rival and (kind := stack.worse_than(other)):
            return kind
    if scan and stack.visit == scan.visit and stack.since(scan) + np.ptp(scan.span) > 0:
        return "acquired after the dynamic series began, so perhaps after the contrast"
    return None


def protocol(stack: Stack) -> Hashable:
    first, normal = stack.first, np.round(axes_of(stack.first)[2], 1)
    size = first.number("Rows"), first.number("Columns"), len(stack.slices[0])
    return stack.visit, *size, *normal


def images_for_t1(study: Study, scan: Stack | None) -> tuple[list[Stack], dict[Stack, str]]:
    """The set with the most angles, and why each other stack is left out.

    `scan` is the dynamic series, in this export or in another.
    """
    if scan is None:
        with suppress(InputError):
            found = choice.dynamic(study, ())
            one_angle = len({plane.number("FlipAngle") for plane in found.planes}) == 1
            others = len(found.planes) < sum(len(each.planes) for each in study.stacks)
            scan = found if found.frames >= FEWEST_FRAMES and one_angle and others else None
    used = set(scan.planes if scan else ())
    stacks = [
        Stack(planes, stack.later_echo)
        for stack in study.stacks
        for planes in grouped(stack.planes, lambda plane: plane.number("FlipAngle"))
        if planes[0] not in used
    ]
    stacks = [each for each in stacks if each.frames < FEWEST_FRAMES] or stacks
    reasons = {each: why for each in stacks if (why := objection(each, stacks, scan))}
    sets = []
    for alike in grouped((each for each in stacks if each not in reasons), protocol):
        sets += [[e for e in alike if 1 / 1.3 < tr(e) / tr(one) < 1.3] for one in alike]

    def merit(some: list[Stack]) -> tuple:
        of_this_visit = scan is not None and some[0].visit == scan.visit
        angles = len(set(map(angle, some)))
        return (
            of_this_visit and angles > 1,
            angles,
            of_this_visit,
            len(some[0].slices[0]),
            len(some),
        )

    chosen = max(sets, key=merit, default=[])
    firsts = [min(same, key=lambda each: each.span[0]) for same in grouped(chosen, angle)]
    for stack in stacks:
        if stack in chosen and all(stack.since(other) > LONGEST_BREAK for other in firsts):
            reasons[stack] = "a late repeat of an angle, so perhaps after the contrast"
        elif stack not in chosen:
            stranger = chosen and stack.visit != chosen[0].visit
            reasons.setdefault(
                stack, "of another patient or study" if stranger else "another protocol"
            )
    return sorted((each for each in chosen if each not in reasons), key=angle), reasons


def tr(stack: Stack) -> float:
    return stack.first.number("RepetitionTime") or 1


def scaling_doubt(stacks: list[Stack]) -> str | None:
    """Why the images may not share one scale, on which T1 depends."""
    gains = {
        (each.first.number("GeAnalogGain"), each.first.number("GeDigitalGain")) for each in stacks
    }
    makers = {str(each.first.values.get("Manufacturer")).upper()[:2] for each in stacks}
    if "GE" in makers and len(gains) > 1:
        return "the receiver gain differs between the flip angles"
    if "PH" in makers and not all(each.first.number("PhilipsScale") for each in stacks):
        return "Philips scales each series anew, and its private slope (2005,100E) has been removed"
    return None


def usable_for_t1(scan: DicomSeries) -> str | None:
    """For --auto: why the scan's own study gives no T1, if it does not."""
    chosen = [
        each for each in images_for_t1(scan.study, scan.stack)[0] if each.visit == scan.stack.visit
    ]
    angles = list(map(angle, chosen))
    if (
        len(set(angles)) == 1
        and chosen[0].has_slab_of(scan.stack)
        and tr(chosen[0]) == tr(scan.stack)
    ):
        chosen, angles = [*chosen, scan.stack], [*angles, angle(scan.stack)]
    if not angles or not 0 < 2 * min(angles) <= max(angles):
        return NO_ANGLES
    return scaling_doubt(chosen)


def series_for_t1(study: Study, scan: DicomSeries | None, warn: Warn) -> list[DicomSeries]:
    """One for each flip angle of each series."""
    chosen, reasons = images_for_t1(study, scan.stack if scan else None)
    for stack, reason in reasons.items():
        study.fates |= dict.fromkeys(stack.planes, f"left out: {reason}")
    strangers = [each for each, reason in reasons.items() if "patient" in reason]
    if not chosen:
        left = "; ".join(f"{each}: {reason}" for each, reason in reasons.items())
        raise InputError(
            f"{study.path}: it holds no images for T1 from before the contrast "
            f"({left or 'only the scan'}). Give them with --vfa, or give --t1."
        )
    if strangers:
        warn("vfa_visit", f"Left out of T1, as of another patient or study: {listing(strangers)}.")
    if reasons:
        log.info("T1 is taken from series %s.", listing(chosen))
    return [DicomSeries(study, each, f"T1, at {angle(each):g} degrees", warn) for each in chosen]


def review_for_t1(series: list[DicomSeries], scan: DicomSeries | None, warn: Warn) -> None:
    """Of the images from all exports together."""
    stacks = [each.stack for each in series]
    visits = {each.visit for each in stacks} | ({scan.stack.visit} if scan else set())
    if len(visits) > 1:
        warn(
            "vfa_visit",
            "By their headers, the images for T1 are not all of the scan's patient and study. "
            "Check that they are, or T1 and flow are wrong.",
        )
    if scan and len(set(map(angle, stacks))) == 1:
        stacks.append(scan.stack)
    if doubt := scaling_doubt(stacks):
        warn(
            "vfa_gain",
            f"T1, and so flow, may be far off: {doubt}. Rescale the images, or give --t1.",
        )


def b1_series(study: Study, warn: Warn) -> DicomSeries:
    """A B1 series often holds the images that the map was made from."""
    found = [each for each in study.stacks if each.first.is_b1] or study.stacks
    found = [each for each in found if each.first.component == "magnitude"] or found
    if len(found) > 1 or found[0].frames > 1:
        numbers = ranges(sorted({number for each in found for number in each.numbers}))
        raise InputError(
            f"{study.path}: it holds several volumes, in series {numbers}, and none is marked as "
            "the B1 map. Give --b1 the map alone."
        )
    study.leave_out(study.planes, "not the B1 map")
    return DicomSeries(study, found[0], "the B1 map", warn)
