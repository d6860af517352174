"""Helpers that put numbers and lists into sentences."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from typing import SupportsInt

MIN_SHOWN_MEASURE = 1e-4


def join_words(words: Iterable[str], conjunction: str = "and") -> str:
    """Join words as a sentence does: "a, b and c"."""
    *first, last = list(words) or [""]
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def quote_names(names: Sequence[str]) -> str:
    """List the first few of a user's names, each in quotation marks."""
    return list_first([f'"{name}"' for name in names])


def name_frames(frames: Collection[int]) -> str:
    """Name ascending frames in a sentence: "frame 4" or "frames 0,40-42"."""
    return f"{'frame' if len(frames) == 1 else 'frames'} {format_ranges(frames)}"


def format_ranges(numbers: Iterable[int]) -> str:
    """Write ascending numbers as --drop-frames takes them, for example 0,40-42."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ",".join(f"{first}-{last}" if last > first else f"{first}" for first, last in runs)


def list_first(names: Sequence[str], limit: int = 10) -> str:
    """Join the first few names with commas, and count the others."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def count_noun(count: SupportsInt, noun: str) -> str:
    """Write a count with its noun, in the singular or the plural."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def natural_order(text: str) -> list[str | int]:
    """Return a key that sorts the numbers in texts by their value, so that 2 comes before 10."""
    return [
        int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", text))
    ]


def format_figure(value: float | None) -> str:
    """Write a number with three significant digits, and without an exponent in the usual range."""
    if value is None or math.isnan(value):
        return "\N{EN DASH}"
    return f"{value:,.0f}" if 999 < abs(value) < 1e9 else f"{value + 0.0:.3g}"


def format_measure(value: float | None) -> str:
    """Write a measure of tissue. What is left of a 0 after a fit, such as 6e-08,
    is written as 0.
    """
    return format_figure(value and (0 if abs(value) < MIN_SHOWN_MEASURE else value))


def format_change(percent: float | None) -> str:
    """Write a change in percent with its sign. A small change gets the digits that show it."""
    if percent is None:
        return "\N{EN DASH}"
    digits = f"{percent:+.1g}" if 0 < abs(percent) < 0.95 else f"{round(percent):+,}"
    return f"{digits}\N{NO-BREAK SPACE}%".replace("-", "\N{MINUS SIGN}")
