"""Which differences between two analyses forbid a comparison of their figures."""

from collections.abc import Iterable
from typing import Any

from ..settings import DEFINING_OPTIONS
from ..settings.comparison import find_differences
from ..settings.rules import option_name
from ..support.wording import join_words

# For a setting that a run can give up by itself: the code of its finding, and what that means.
SKIPPED_STEPS = {
    "portal_mask": (
        "portal",
        "The portal curve failed its test in some scan. Draw that region again, or leave the "
        "portal vein out of every scan",
    ),
    "b1": (
        "b1_skipped",
        "B1 could not be estimated from fat in some scan. Give --b1 1 to analyse all without it",
    ),
}


def explain_skipped_step(differing: Iterable[str], findings: list[dict[str, Any]]) -> str | None:
    """Return the cause and the remedy, if settings differ because a run has skipped a step."""
    codes = {finding["code"] for finding in findings}
    steps = (SKIPPED_STEPS[name] for name in differing if name in SKIPPED_STEPS)
    return next((text for code, text in steps if code in codes), None)


def name_settings(names: Iterable[str]) -> str:
    """Name settings in a sentence, each with its option."""
    titles = {option_name(name): DEFINING_OPTIONS[name].title for name in names}
    return join_words(f"{title} ({flag})" if title else flag for flag, title in titles.items())


def is_measured_value(name: str, values: Iterable[Any]) -> bool:
    """Tell whether a setting differs only as a measurement does, which leaves scans comparable."""
    if name == "hematocrit":
        return all(values)  # Without a haematocrit, flow is that of blood and not of plasma.
    if name == "t1":
        return all(isinstance(value, float) for value in values)
    return DEFINING_OPTIONS[name].is_parameter


def find_incomparable(
    first: dict[str, Any], second: dict[str, Any], of_map: str | None = None
) -> list[str]:
    """Return the settings whose difference forbids comparing two results, or one of their maps."""
    differing = find_differences([first, second], of_map)
    return [name for name in differing if not is_measured_value(name, (first[name], second[name]))]


def comparable_settings(settings: dict[str, Any]) -> tuple:
    """Return a key that is equal for results whose figures can be compared."""
    return tuple(value for name, value in settings.items() if not is_measured_value(name, [value]))
