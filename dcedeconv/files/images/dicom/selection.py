"""Choosing the stacks of a study that form the dynamic series, and accounting for the others."""

import re
from collections.abc import Hashable

import numpy as np

from ....errors import InputError
from ....support.defaults import MIN_FRAMES
from ....support.findings import Warn
from ....support.wording import format_ranges
from .stacks import Stack, describe_stacks, group_by, split_by_geometry
from .study import Study

MAX_GAP_INTERVALS = 2.5  # A series continues another if it starts within this many frame intervals.
# GE pauses this long between its first series and its numbered phases.
MAX_INJECTION_PAUSE_S = 120.0
GE_PHASE_PATTERN = r"(?i)^ph\d+/"


def series_description(stack: Stack) -> str:
    """Return the description of a stack's series."""
    return str(stack.first.values.get("SeriesDescription"))


def sequence_key(stack: Stack) -> Hashable:
    """Return what all frames of one scan share, even if each frame is its own series."""
    numbers = (
        round(stack.first.number(name, default=0), 1) for name in ("FlipAngle", "RepetitionTime")
    )
    return stack.visit, stack.deviations, *numbers


def description_key(stack: Stack) -> str:
    """Return the description without its numbers, which often count the frames."""
    return re.sub(r"[\W\d_]+", "", re.sub(GE_PHASE_PATTERN, "", series_description(stack)))


def list_candidates(stacks: list[Stack]) -> list[Stack]:
    """Return the stacks, with the single volumes of each protocol joined into one stack."""
    found = [each for each in stacks if each.frames > 1]
    singles = [e for e in stacks if e.frames == 1]
    for alike in group_by(singles, lambda each: (sequence_key(each), description_key(each))):
        planes = [plane for each in alike for plane in each.planes]
        found += [Stack(each, alike[0].later_echo) for each in split_by_geometry(planes)]
    return sorted(found, key=lambda each: each.numbers)


def continues(later: Stack, earlier: Stack) -> bool:
    """Tell whether one stack begins where the other ends, with the same sequence."""
    if sequence_key(later) != sequence_key(earlier) or not later.has_slab_of(earlier):
        return False
    step = max(np.ptp(each.span) / max(each.frames - 1, 1) for each in (later, earlier))
    phases = re.match(GE_PHASE_PATTERN, series_description(later)) and description_key(
        later
    ) == description_key(earlier)
    return bool(
        0
        < later.since(earlier)
        <= max(MAX_GAP_INTERVALS * step, MAX_INJECTION_PAUSE_S if phases else 0)
    )


def join_continuations(stacks: list[Stack]) -> list[Stack]:
    """Join each stack to the stack that it continues."""
    found: list[Stack] = []
    for stack in sorted(stacks, key=lambda each: np.nan_to_num(each.span[0])):
        before = next((each for each in found if continues(stack, each)), None)
        if before:
            found[found.index(before)] = Stack(before.planes + stack.planes, stack.later_echo)
        else:
            found.append(stack)
    return sorted(found, key=lambda each: each.numbers)


def is_same_acquisition(one: Stack, other: Stack) -> bool:
    """Tell whether two stacks were reconstructed from the same acquisition."""
    apart = one.since(other) > 0 or other.since(one) > 0
    same_series = bool(set(one.numbers) & set(other.numbers))
    return one.visit == other.visit and (same_series or (one.has_slab_of(other) and not apart))


def is_superseded(stack: Stack, other: Stack) -> bool:
    """Tell whether `other` is a better version of this stack, or the larger part of its series."""
    if other is stack or not is_same_acquisition(stack, other) or 2 * other.frames < stack.frames:
        return False
    in_part = stack.numbers == other.numbers and len(stack.planes) < len(other.planes)
    return bool(stack.worse_than(other) or (in_part and not other.worse_than(stack)))


def is_diffusion(stack: Stack) -> bool:
    """Tell whether a stack has several b-values, or the image type of diffusion imaging."""
    b_values = {plane.number("DiffusionBValue") for plane in stack.planes} - {None}
    return len(b_values) > 1 or "DIFFUSION" in stack.first.kind


def select_dynamic_stack(study: Study, numbers: tuple[int, ...]) -> Stack:
    """Return the stack of the dynamic series.

    `numbers` are those of --series, if that was given.
    """
    found = list_candidates(study.stacks)
    if missing := set(numbers) - {number for each in found for number in each.numbers}:
        raise InputError(
            f"The study has no series {min(missing)}.",
            f"Give --series one of these: {describe_stacks(found)}.",
            code="series_not_found",
        )
    chosen = [each for each in found if set(numbers) & set(each.numbers)] or join_continuations(
        found
    )
    chosen = [each for each in chosen if not any(is_superseded(each, other) for other in chosen)]
    if len(numbers) > 1:
        planes = (p for each in chosen for p in each.planes if p.number("SeriesNumber") in numbers)
        if not all(each.has_slab_of(chosen[0]) for each in chosen):
            raise InputError(
                f"The series {describe_stacks(chosen)} do not cover the same slab.",
                "Give --series only one of them.",
                code="series_differ",
            )
        chosen = [Stack(list(planes))]
    series = [each for each in chosen if each.frames > 1 and (numbers or not is_diffusion(each))]
    if not series:
        raise InputError(
            "The study holds no dynamic series, but only these single volumes: "
            f"{describe_stacks(chosen)}.",
            "Give the export that has every frame.",
            code="not_dynamic",
        )
    for wanted in (
        lambda each: each.first.component == "magnitude",
        lambda each: each.frames >= MIN_FRAMES,
        lambda each: not each.first.acquisition.is_of_another_kind,
    ):
        series = list(filter(wanted, series)) or series
    if (
        len({each.numbers[0] for each in series}) < len(series)
        or len({e.visit for e in series}) > 1
    ):
        raise InputError(
            "The export holds several patients or studies, with the dynamic series "
            f"{describe_stacks(series)}.",
            "Give the folder of one study"
            + (
                ", or give --series N."
                if len({each.numbers[0] for each in series}) == len(series)
                else "."
            ),
            code="several_studies",
        )
    if len(series) > 1:
        raise InputError(
            f"The study holds several dynamic series: {describe_stacks(series)}.",
            "Choose one with --series N.",
            code="several_series",
        )
    return series[0]


def account_for_others(study: Study, chosen: Stack, by_number: bool, warn: Warn) -> None:
    """Record why each other stack is left out, and warn of those that could be part of the scan."""
    taken = set(chosen.planes)
    suspects = dict[str, list[int]]()
    for stack in (each for each in study.stacks if each.first not in taken):
        reason, is_suspect = explain_exclusion(stack, chosen, by_number)
        study.leave_out(stack.planes, reason)
        if is_suspect:
            suspects.setdefault(reason, []).extend(stack.numbers)
    for reason, numbers in suspects.items():
        warn(
            "dicom_left_out",
            f"The scan was read from DICOM series {format_ranges(chosen.numbers)}. Some images "
            f"of series {format_ranges(sorted(set(numbers)))} were left out: {reason}. Check "
            "that the right images were used.",
        )


def explain_exclusion(stack: Stack, chosen: Stack, by_number: bool) -> tuple[str, bool]:
    """Return why a stack is left out, and whether that deserves a warning."""
    inside = bool(set(stack.numbers) & set(chosen.numbers))
    if stack.visit != chosen.visit:
        return "images of another patient or study", inside or not by_number
    if is_same_acquisition(stack, chosen) and (kind := stack.worse_than(chosen)):
        return (
            f"{kind}, because the original magnitude images of the first echo are used",
            inside or (not by_number and stack.frames > 1),
        )
    if inside:
        return "images of another orientation, size or kind, so frames may be missing", True
    if is_diffusion(stack):
        return "a diffusion series", False
    if sequence_key(stack) == sequence_key(chosen) and stack.has_slab_of(chosen):
        if stack.since(chosen) > 0:
            remedy = "If the scan continues in them, list all its series, as in --series 10,11"
            return f"later images of the same sequence. {remedy}", not by_number
        if stack.frames > 2:
            return "earlier frames of the same sequence, such as a test bolus", not by_number
    if stack.frames >= MIN_FRAMES:
        could_be_dce = not stack.first.acquisition.is_of_another_kind
        return "another dynamic series", could_be_dce and not by_number
    return ("a derived image" if stack.first.is_derived else "not a dynamic series"), False
