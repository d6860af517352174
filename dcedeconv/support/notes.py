"""Warnings: logged as they arise, and kept for run.json and the report."""

import logging
from collections.abc import Callable, Collection, Iterable

log = logging.getLogger("dcedeconv")
Warn = Callable[[str], None]


class Finding(str):
    """A warning about a `topic`, which may be the cause of those about other topics."""

    topic: str
    explains: Collection[str]

    def __new__(cls, text: str, topic: str = "", explains: Collection[str] = ()) -> "Finding":
        finding = super().__new__(cls, text)
        finding.topic, finding.explains = topic, explains
        return finding


class Warnings(list[str]):
    """Causes come first, and a warning that one of them explains is left out.

    A warning with a topic is logged only by `settle`, since its cause may be found later.
    """

    def __init__(self) -> None:
        self._causes: list[Finding] = []
        self._held: list[Finding] = []

    def __call__(self, message: str) -> None:
        if isinstance(message, Finding) and message.topic:
            self._held.append(message)
        else:
            self._say(message)

    def _say(self, message: str) -> None:
        log.warning("%s", message)
        if isinstance(message, Finding) and message.explains:
            self.insert(len(self._causes), str(message))
            self._causes.append(message)
        else:
            self.append(str(message))

    def settle(self) -> None:
        for finding in sorted(self._held, key=lambda each: -len(each.explains)):
            if any(finding.topic in cause.explains for cause in self._causes):
                log.debug("It follows from that: %s", finding)
            else:
                self._say(finding)
        self._held.clear()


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
