"""Which stacks of a study are the dynamic series, and what becomes of the others."""

import re
from collections.abc import Hashable

import numpy as np

from ....errors import InputError
from ....support.notes import Warn, ranges
from .stacks import FEWEST_FRAMES, Stack, by_geometry, grouped, listing
from .study import Study

NEXT = 2.5  # frame intervals, within which a series follows on from another
PAUSE = 120.0  # s for the injection, between GE's first series and its numbered phases
PHASE = r"(?i)^ph\d+/"


def description(stack: Stack) -> str:
    return str(stack.first.values.get("SeriesDescription"))


def sequence(stack: Stack) -> Hashable:
    """What the frames of one scan share, even if each is a series."""
    numbers = (
        round(stack.first.number(name, default=0), 1) for name in ("FlipAngle", "RepetitionTime")
    )
    return stack.visit, stack.demerits, *numbers


def words(stack: Stack) -> str:
    """Descriptions often count the frames."""
    return re.sub(r"[\W\d_]+", "", re.sub(PHASE, "", description(stack)))


def candidates(stacks: list[Stack]) -> list[Stack]:
    """The stacks, with single volumes of one protocol joined."""
    found, singles = (
        [each for each in stacks if each.frames > 1],
        [e for e in stacks if e.frames == 1],
    )
    for alike in grouped(singles, lambda each: (sequence(each), words(each))):
        planes = [plane for each in alike for plane in each.planes]
        found += [Stack(each, alike[0].later_echo) for each in by_geometry(planes)]
    return sorted(found, key=lambda each: each.numbers)


def follows(later: Stack, earlier: Stack) -> bool:
    """Whether one begins where the other ends, with the same sequence."""
    if sequence(later) != sequence(earlier) or not later.has_slab_of(earlier):
        return False
    step = max(np.ptp(each.span) / max(each.frames - 1, 1) for each in (later, earlier))
    phases = re.match(PHASE, description(later)) and words(later) == words(earlier)
    return bool(0 < later.since(earlier) <= max(NEXT * step, PAUSE if phases else 0))


def chained(stacks: list[Stack]) -> list[Stack]:
    found: list[Stack] = []
    for stack in sorted(stacks, key=lambda each: np.nan_to_num(each.span[0])):
        before = next((each for each in found if follows(stack, each)), None)
        if before:
            found[found.index(before)] = Stack(before.planes + stack.planes, stack.later_echo)
        else:
            found.append(stack)
    return sorted(found, key=lambda each: each.numbers)


def is_twin(one: Stack, other: Stack) -> bool:
    """Whether both come from one acquisition."""
    apart = one.since(other) > 0 or other.since(one) > 0
    same_series = bool(set(one.numbers) & set(other.numbers))
    return one.visit == other.visit and (same_series or (one.has_slab_of(other) and not apart))


def is_beaten(stack: Stack, other: Stack) -> bool:
    """Whether `other` is a better version of it, or the larger part of its series."""
    if other is stack or not is_twin(stack, other) or 2 * other.frames < stack.frames:
        return False
    in_part = stack.numbers == other.numbers and len(stack.planes) < len(other.planes)
    return bool(stack.worse_than(other) or (in_part and not other.worse_than(stack)))


def is_diffusion(stack: Stack) -> bool:
    return len({plane.number("DiffusionBValue") for plane in stack.planes} - {None}) > 1


def dynamic(study: Study, numbers: tuple[int, ...]) -> Stack:
    """`numbers` are those of --series, if it is given."""
    found = candidates(study.stacks)
    if missing := set(numbers) - {number for each in found for number in each.numbers}:
        raise InputError(
            f"it has no series {min(missing)}. Give --series one of: {listing(found)}."
        )
    chosen = [each for each in found if set(numbers) & set(each.numbers)] or chained(found)
    chosen = [each for each in chosen if not any(is_beaten(each, other) for other in chosen)]
    if len(numbers) > 1:
        planes = (p for each in chosen for p in each.planes if p.number("SeriesNumber") in numbers)
        if not all(each.has_slab_of(chosen[0]) for each in chosen):
            raise InputError(
                f"the series {listing(chosen)} are not of one slab. Give --series one."
            )
        chosen = [Stack(list(planes))]
    series = [each for each in chosen if each.frames > 1 and (numbers or not is_diffusion(each))]
    if not series:
        raise InputError(
            f"it holds no dynamic series, only single volumes: {listing(chosen)}. "
            "Give the export that has every frame."
        )
    for wanted in (
        lambda each: each.first.component == "magnitude",
        lambda each: each.frames >= FEWEST_FRAMES,
        lambda each: not each.first.acquisition.is_of_another_kind,
    ):
        series = list(filter(wanted, series)) or series
    if (
        len({each.numbers[0] for each in series}) < len(series)
        or len({e.visit for e in series}) > 1
    ):
        raise InputError(
            f"it holds several patients or studies, with the dynamic series {listing(series)}. "
            "Give the folder of one study"
            + (", or --series N." if len({e.numbers[0] for e in series}) == len(series) else ".")
        )
    if len(series) > 1:
        raise InputError(
            f"it holds several dynamic series: {listing(series)}. Choose one with --series N."
        )
    return series[0]


def account_for_others(study: Study, chosen: Stack, by_number: bool, warn: Warn) -> None:
    """Give the other stacks their fates, and warn of those that could be part of the scan."""
    taken, doubts = set(chosen.planes), dict[str, list[int]]()
    for stack in (each for each in study.stacks if each.first not in taken):
        reason, doubtful = fate_of(stack, chosen, by_number)
        study.leave_out(stack.planes, reason)
        if doubtful:
            doubts.setdefault(reason, []).extend(stack.numbers)
    for reason, numbers in doubts.items():
        warn(
            "dicom_left_out",
            f"The scan is DICOM series {ranges(chosen.numbers)}. Left out, in series "
            f"{ranges(sorted(set(numbers)))}: {reason}.",
        )


def fate_of(stack: Stack, chosen: Stack, by_number: bool) -> tuple[str, bool]:
    """Why a stack is left out, and whether to warn of that."""
    inside = bool(set(stack.numbers) & set(chosen.numbers))
    if stack.visit != chosen.visit:
        return "images of another patient or study", inside or not by_number
    if is_twin(stack, chosen) and (kind := stack.worse_than(chosen)):
        return f"{kind}, since the original magnitude of the first echo is kept", inside or (
            not by_number and stack.frames > 1
        )
    if inside:
        return "images of another orientation, size or kind, so frames may be missing", True
    if sequence(stack) == sequence(chosen) and stack.has_slab_of(chosen):
        if stack.since(chosen) > 0:
            remedy = "If the scan continues in them, list all its series, as in --series 10,11"
            return f"later images of the same sequence. {remedy}", not by_number
        if stack.frames > 2:
            return "earlier frames of the same sequence, such as a test bolus", not by_number
    if stack.frames >= FEWEST_FRAMES and not is_diffusion(stack):
        return "another dynamic series", not by_number
    return ("a derived image" if stack.first.is_derived else "no dynamic series"), False
