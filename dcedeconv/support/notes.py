"""Warnings: logged as they arise, and kept for run.json and the report."""

import logging
from collections.abc import Callable, Iterable

log = logging.getLogger("dcedeconv")
Warn = Callable[[str], None]


class Warnings(list[str]):
    def __call__(self, message: str) -> None:
        log.warning("%s", message)
        self.append(message)


def ranges(numbers: Iterable[int]) -> str:
    """Ascending numbers as --drop-frames takes them: 0,40-42."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ",".join(f"{first}-{last}" if last > first else f"{first}" for first, last in runs)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
