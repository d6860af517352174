"""Warnings: logged as they arise, and kept for run.json and the report."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

log = logging.getLogger("dcedeconv")
Warn = Callable[[str, str], None]  # takes a code and a text

FIT = "delay_limit", "poor_fit", "negative_flow", "doubtful_region"
RESULT = "implausible", *FIT
BOLUS = "aif_peak", "aif_late", "first_pass", *RESULT
EXPLAINS = {  # by code: the warnings that can follow from it
    **dict.fromkeys(["frame_order", "gain"], ("dropouts", "unsteady", "motion", *BOLUS)),
    **dict.fromkeys(["aif_mask", "interval", "test_bolus"], BOLUS),
    **dict.fromkeys(["aif_peak", "aif_late", "saturation", "inflow", "sequence"], RESULT),
    **dict.fromkeys(["implausible", "units", "sequence_tr", "transforms", "time_gap"], FIT),
    "coarse_frames": ("first_pass", "aif_peak", *FIT),
}


@dataclass(frozen=True)
class Finding:
    code: str
    text: str
    cause: str | None = None  # the code of the warning that it follows from


class Warnings:
    """One that may follow from another is logged only by `settle`: its cause may come later."""

    def __init__(self) -> None:
        self.found: list[Finding] = []
        self._seen: set[tuple[str, str]] = set()
        self._held: list[tuple[str, str]] = []

    def __call__(self, code: str, text: str) -> None:
        if (code, text) in self._seen:
            return
        self._seen.add((code, text))
        if any(code in effects for effects in EXPLAINS.values()):
            self._held.append((code, text))
        else:
            self._say(code, text)

    def _say(self, code: str, text: str) -> None:
        causes = [each.code for each in self.found if code in EXPLAINS.get(each.code, ())]
        log.warning("%s%s", "Perhaps as a result: " if causes else "", text)
        self.found.append(Finding(code, text, causes[0] if causes else None))
        self.found.sort(key=lambda each: (bool(each.cause), each.code not in EXPLAINS))

    def settle(self) -> list[str]:
        """Every text, with causes first. The terminal marks what may be a consequence."""
        for code, text in sorted(self._held, key=lambda each: -len(EXPLAINS.get(each[0], ()))):
            self._say(code, text)
        self._held.clear()
        return [each.text for each in self.found]


def logged(code: str, text: str) -> None:
    log.warning("%s", text)


def ignored(code: str, text: str) -> None:
    """For a first look at what is looked at again."""


def ranges(numbers: Iterable[int]) -> str:
    """Ascending numbers as --drop-frames takes them: 0,40-42."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ",".join(f"{first}-{last}" if last > first else f"{first}" for first, last in runs)


def some(names: Sequence[str], most: int = 10) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
