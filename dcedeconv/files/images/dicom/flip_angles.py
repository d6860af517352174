"""Choosing the stacks of a study that are its images for T1, and its B1 map."""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np

from ....enhancement.signal_models import SpoiledGradientEcho
from ....errors import InputError
from ....support.defaults import MIN_FRAMES
from ....support.findings import Reason, Warn, log
from ....support.wording import format_ranges
from . import selection as choice
from .series import DicomSeries
from .stacks import Stack, describe_stacks, group_by, image_axes
from .study import Fate, Study

# A later repeat of a flip angle may have been acquired after the injection.
MAX_REPEAT_GAP_S = 120.0
NON_ECHO_IMAGE_TYPES = "MAP", "MIP", "LOCALIZER", "PROJECTION", "ADC"
MAX_TR_RATIO = 1.3  # Images whose TRs differ by more belong to different protocols.
MIN_PARALLEL_COSINE = 0.9  # A series whose slices are less parallel than this is a localiser.
OTHER_VISIT = "from another patient or study"


def flip_angle_of(stack: Stack) -> float:
    """Return a stack's flip angle in degrees, or 0 if none is recorded."""
    return stack.first.number("FlipAngle", default=0)


def find_objection(stack: Stack, stacks: list[Stack], scan: Stack | None) -> str | None:
    """Return in words why a stack cannot be an unprocessed image from before the contrast agent.

    `stacks` are all stacks of the study, and `scan` is its dynamic series, if it has one.
    """
    first = stack.first
    if first.is_b1 or any(word in str(first.kind) for word in NON_ECHO_IMAGE_TYPES):
        return "a map or a localiser"
    same_series = [
        each for each in stacks if (each.numbers, each.visit) == (stack.numbers, stack.visit)
    ]
    normal = image_axes(first)[2]
    if any(abs(image_axes(each.first)[2] @ normal) < MIN_PARALLEL_COSINE for each in same_series):
        return "a localiser"
    objection = SpoiledGradientEcho.find_objection(first.acquisition)
    if objection not in (None, tolerated_objection(stacks, scan)):
        return "another sequence, or a subtraction"
    for other in stacks:  # One acquisition may be stored in several forms, such as phase images.
        has_same_angle = flip_angle_of(other) == flip_angle_of(stack)
        is_other_form = has_same_angle and choice.is_same_acquisition(stack, other)
        if is_other_form and (worse_form := stack.worse_than(other)):
            return worse_form
    if scan and stack.visit == scan.visit:
        seconds_since_scan_began = stack.since(scan) + np.ptp(scan.span)
        if seconds_since_scan_began > 0:
            return "acquired after the dynamic series began, so perhaps after the contrast"
    return None


def tolerated_objection(stacks: list[Stack], scan: Stack | None) -> str | None:
    """Return a doubt about the sequence that all candidates share, so that none can be preferred.

    The headers may mislead, so such images are used if the user asks for them, with a warning.
    """
    candidates = [scan] if scan else stacks
    objections = {
        SpoiledGradientEcho.find_objection(stack.first.acquisition) for stack in candidates
    }
    is_subtraction = any(stack.first.acquisition.is_subtraction for stack in candidates)
    return objections.pop() if len(objections) == 1 and not is_subtraction else None


def protocol_key(stack: Stack) -> Hashable:
    """Return what all images for one T1 map share: the visit, the size and the orientation."""
    first = stack.first
    normal = np.round(image_axes(stack.first)[2], 1)
    size = first.number("Rows"), first.number("Columns"), len(stack.slices[0])
    return stack.visit, *size, *normal


def select_t1_stacks(study: Study, scan: Stack | None) -> tuple[list[Stack], dict[Stack, str]]:
    """Return the set of stacks with the most flip angles, and why each other stack is left out.

    `scan` is the dynamic series, in this export or in another.
    """
    if scan is None:
        with suppress(InputError):
            found = choice.select_dynamic_stack(study, ())
            one_angle = len({plane.number("FlipAngle") for plane in found.planes}) == 1
            others = len(found.planes) < sum(len(each.planes) for each in study.stacks)
            scan = found if found.frames >= MIN_FRAMES and one_angle and others else None
    used = set(scan.planes if scan else ())
    stacks = [
        Stack(planes, stack.later_echo)
        for stack in study.stacks
        for planes in group_by(stack.planes, lambda plane: plane.number("FlipAngle"))
        if planes[0] not in used
    ]
    stacks = [each for each in stacks if each.frames < MIN_FRAMES] or stacks
    reasons = {each: why for each in stacks if (why := find_objection(each, stacks, scan))}
    sets = []
    for alike in group_by((each for each in stacks if each not in reasons), protocol_key):
        sets += [
            [e for e in alike if 1 / MAX_TR_RATIO < tr_of(e) / tr_of(one) < MAX_TR_RATIO]
            for one in alike
        ]

    def merit(some: list[Stack]) -> tuple:
        """Rank a set of stacks. The scan's own visit counts most, and then the number of angles."""
        of_this_visit = scan is not None and some[0].visit == scan.visit
        angles = len(set(map(flip_angle_of, some)))
        return (
            of_this_visit and angles > 1,
            angles,
            of_this_visit,
            len(some[0].slices[0]),
            len(some),
        )

    chosen = max(sets, key=merit, default=[])
    firsts = [min(same, key=lambda each: each.span[0]) for same in group_by(chosen, flip_angle_of)]
    for stack in stacks:
        if stack in chosen and all(stack.since(other) > MAX_REPEAT_GAP_S for other in firsts):
            reasons[stack] = "a late repeat of an angle, so perhaps after the contrast"
        elif stack not in chosen:
            stranger = chosen and stack.visit != chosen[0].visit
            reasons.setdefault(stack, OTHER_VISIT if stranger else "another protocol")
    return sorted((each for each in chosen if each not in reasons), key=flip_angle_of), reasons


def tr_of(stack: Stack) -> float:
    """Return a stack's repetition time in ms, or 1 if none is recorded."""
    return stack.first.number("RepetitionTime") or 1


def find_scaling_problem(stacks: list[Stack]) -> str | None:
    """Return in words why the images may not share one scale, on which T1 depends."""
    gains = {
        (each.first.number("GeAnalogGain"), each.first.number("GeDigitalGain")) for each in stacks
    }
    makers = {str(each.first.values.get("Manufacturer")).upper()[:2] for each in stacks}
    if "GE" in makers and len(gains) > 1:
        return "the receiver gain differs between the flip angles"
    if "PH" in makers and not all(each.first.number("PhilipsScale") for each in stacks):
        return "Philips scales each series anew, and its private slope (2005,100E) has been removed"
    return None


def find_t1_obstacle(scan: DicomSeries) -> Reason | None:
    """Return the reason why --auto cannot map T1 from the scan's own study, or None if it can."""
    chosen = [
        each
        for each in select_t1_stacks(scan.study, scan.stack)[0]
        if each.visit == scan.stack.visit
    ]
    angles = list(map(flip_angle_of, chosen))
    if (
        len(set(angles)) == 1
        and chosen[0].has_slab_of(scan.stack)
        and tr_of(chosen[0]) == tr_of(scan.stack)
    ):
        chosen = [*chosen, scan.stack]
        angles = [*angles, flip_angle_of(scan.stack)]
    if not angles or not 0 < 2 * min(angles) <= max(angles):
        text = "the study has no images at other flip angles from before the contrast agent"
        return Reason("no_flip_angles", text)
    problem = find_scaling_problem(chosen)
    return Reason("scaling", problem) if problem else None


def open_t1_series(study: Study, scan: DicomSeries | None, warn: Warn) -> list[DicomSeries]:
    """Return a series for each flip angle of the study's images for T1."""
    chosen, reasons = select_t1_stacks(study, scan.stack if scan else None)
    for stack, reason in reasons.items():
        study.fates |= dict.fromkeys(stack.planes, Fate(is_used=False, text=reason))
    strangers = [each for each, reason in reasons.items() if reason is OTHER_VISIT]
    if not chosen:
        left = "; ".join(f"{each}: {reason}" for each, reason in reasons.items())
        raise InputError(
            "The study holds no images for T1 from before the contrast agent "
            f"({left or 'it holds only the scan'}).",
            "Give those images with --vfa, or give --t1.",
            code="no_flip_angles",
            path=study.path,
        )
    if strangers:
        warn(
            "vfa_visit",
            f"The series {describe_stacks(strangers)} were not used for T1, because they are "
            "from another patient or study. Check that the export holds only this study.",
        )
    if reasons:
        log.info("T1 is mapped from DICOM series %s.", describe_stacks(chosen))
    return [
        DicomSeries(study, each, f"T1, at {flip_angle_of(each):g} degrees", warn) for each in chosen
    ]


def check_t1_series(series: list[DicomSeries], scan: DicomSeries | None, warn: Warn) -> None:
    """Warn if the images for T1, from all exports together, may not belong together."""
    stacks = [each.stack for each in series]
    visits = {each.visit for each in stacks} | ({scan.stack.visit} if scan else set())
    if objection := SpoiledGradientEcho.find_objection(stacks[0].first.acquisition):
        warn(
            "sequence",
            f"T1 mapping assumes a spoiled gradient echo, but {objection}. If the headers are "
            "right, T1 and flow are wrong. Check the protocol.",
        )
    if len(visits) > 1:
        warn(
            "vfa_visit",
            "According to their headers, the images for T1 are not all from the scan's patient "
            "and study. If that is so, T1 and flow are wrong. Check the files.",
        )
    if scan and len(set(map(flip_angle_of, stacks))) == 1:
        stacks.append(scan.stack)
    if problem := find_scaling_problem(stacks):
        warn(
            "vfa_gain",
            f"T1, and therefore flow, may be far from the truth, because {problem}. Rescale the "
            "images, or give a T1 map with --t1.",
        )


def open_b1_series(study: Study, warn: Warn) -> DicomSeries:
    """Return the series of the B1 map.

    An export often also holds the images that the map was made from.
    """
    found = [each for each in study.stacks if each.first.is_b1] or study.stacks
    found = [each for each in found if each.first.component == "magnitude"] or found
    if len(found) > 1 or found[0].frames > 1:
        numbers = format_ranges(sorted({number for each in found for number in each.numbers}))
        raise InputError(
            f"The export holds several volumes, in series {numbers}, and none of them is marked "
            "as the B1 map.",
            "Give --b1 a folder that holds only the B1 map.",
            code="b1_ambiguous",
            path=study.path,
        )
    study.leave_out(study.planes, "not the B1 map")
    return DicomSeries(study, found[0], "the B1 map", warn)
