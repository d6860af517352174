"""Warnings and notes, which are logged as they arise and kept for run.json and the report.

A warning means "act on this, or distrust the result". A note records a normal assumption or
choice. The code of a finding decides which of the two it is: see `CATALOGUE` in catalogue.py.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from .catalogue import CATALOGUE

log = logging.getLogger("dcedeconv")
_muted_codes: ContextVar[tuple[str, ...]] = ContextVar("muted_codes", default=())

Warn = Callable[[str, str], None]  # Reports a finding, given its code and its text.

# The warnings that can be a consequence of another warning, by the code of that cause.
FIT_CODES = "delay_limit", "poor_fit", "negative_flow", "doubtful_region", "kinetic_bounds"
RESULT_CODES = "implausible", "implausible_region", *FIT_CODES
BOLUS_CODES = "aif_peak", "aif_late", "first_pass", *RESULT_CODES
CONSEQUENCES = {
    **dict.fromkeys(["frame_order", "gain"], ("dropouts", "unsteady", "motion", *BOLUS_CODES)),
    **dict.fromkeys(["aif_mask", "interval", "test_bolus"], BOLUS_CODES),
    **dict.fromkeys(
        ["aif_peak", "aif_late", "saturation", "inflow", "sequence", "aif_level"], RESULT_CODES
    ),
    **dict.fromkeys(["implausible", "units", "sequence_tr", "transforms", "time_gap"], FIT_CODES),
    "coarse_frames": ("first_pass", "aif_peak", *FIT_CODES),
}


@dataclass(frozen=True)
class Finding:
    """One warning or note. `cause` is the code of the warning that it may follow from."""

    code: str
    text: str
    cause: str | None = None


class Reason(NamedTuple):
    """Why something was not done: a code for programs, and a sentence for people."""

    code: str
    text: str


class Findings:
    """The warnings and notes of one run. An instance is called like any `Warn` function.

    A warning that may follow from another is held back until `finish` is called, because its
    cause may be found later, and the user should read the cause first.
    """

    def __init__(self) -> None:
        self.warnings: list[Finding] = []
        self.notes: list[Finding] = []
        self._seen: set[Finding] = set()
        self._held_back: list[Finding] = []

    def __call__(self, code: str, text: str) -> None:
        """Record a finding, unless the same one was recorded before."""
        finding = Finding(code, text)
        if finding in self._seen:
            return
        self._seen.add(finding)
        if CATALOGUE[code].is_note:
            self.notes.append(finding)
            log_finding(code, text)
        elif any(code in consequences for consequences in CONSEQUENCES.values()):
            self._held_back.append(finding)
        else:
            self._add_warning(finding)

    def _add_warning(self, finding: Finding) -> None:
        """Log a warning, and keep the list in the order of causes first."""
        causes = [
            earlier.code
            for earlier in self.warnings
            if finding.code in CONSEQUENCES.get(earlier.code, ())
        ]
        remark = " This may be a consequence of an earlier warning." if causes else ""
        log_finding(finding.code, finding.text + remark)
        self.warnings.append(replace(finding, cause=causes[0] if causes else None))
        self.warnings.sort(key=lambda each: (bool(each.cause), each.code not in CONSEQUENCES))

    def finish(self) -> list[str]:
        """Log the warnings that were held back, and return the texts of all warnings."""
        self._held_back.sort(key=lambda each: -len(CONSEQUENCES.get(each.code, ())))
        for finding in self._held_back:
            self._add_warning(finding)
        self._held_back.clear()
        return [finding.text for finding in self.warnings]

    def as_record(self) -> dict[str, Any]:
        """Log the warnings that were held back, and return the entries of run.json."""
        self.finish()
        return record_findings(self.warnings + self.notes)


def record_findings(findings: list[Finding]) -> dict[str, Any]:
    """Return the entries of a record. Its `findings` list the warnings and then the notes."""
    warnings = [finding for finding in findings if not CATALOGUE[finding.code].is_note]
    notes = [finding for finding in findings if CATALOGUE[finding.code].is_note]
    return {
        "warnings": [warning.text for warning in warnings],
        "notes": [note.text for note in notes],
        "findings": [vars(warning) | {"level": "warning"} for warning in warnings]
        + [vars(note) | {"level": "note"} for note in notes],
    }


def select_warnings(recorded: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the warnings among the `findings` of a record.

    Versions before 0.6.0 wrote no notes and no `level`, so all their findings are warnings.
    """
    return [finding for finding in recorded if finding.get("level", "warning") == "warning"]


def log_finding(code: str, text: str) -> None:
    """Log a finding without keeping it. The log record has the attribute `code`."""
    if code in _muted_codes.get():
        return
    if CATALOGUE[code].is_note:
        log.info("Note: %s", text, extra={"code": code})
    else:
        log.warning("%s", text, extra={"code": code})


def ignore_finding(code: str, text: str) -> None:
    """Discard a finding. This serves a trial computation that is repeated later."""


@contextmanager
def muting(*codes: str) -> Iterator[None]:
    """Inside the block, do not log these findings, because the caller reports them itself."""
    token = _muted_codes.set(codes)
    try:
        yield
    finally:
        _muted_codes.reset(token)
