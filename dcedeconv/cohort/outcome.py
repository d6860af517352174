"""The outcome of one scan of a cohort, as read from its stored result."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DcedeconvError
from ..files.tables.times_and_aif import read_aif
from ..numerics.arrays import NORMAL_MAD
from ..outputs.report.paragraph import citations, sentences
from ..result import load
from ..settings import DEFINING_OPTIONS
from ..settings.comparison import defining_settings_of
from ..summary import SummaryRow, summarise
from ..support.findings import log_finding
from ..support.wording import join_words
from .columns import SCAN_COLUMNS
from .comparability import comparable_settings, find_incomparable, name_settings
from .manifest import Job

# The unit and the meaning of each column that `Outcome.rows` adds to a scan's own figures.
OUTCOME_COLUMNS: dict[str, tuple[str, str]] = {
    "id": ("", "The scan's id in the manifest"),
    "subject": ("", "The subject's name in the manifest"),
    "visit": ("", "The visit's name in the manifest"),
    "status": ("", "done or failed"),
    "error": ("", "Why the scan failed"),
    "warnings": ("", "The scan's warnings"),
    "outlier": ("", "How the scan stands out from the cohort"),
    "notes": ("", "The scan's notes, which record normal assumptions"),
}
MIN_SCANS_FOR_OUTLIERS = 4
OUTLIER_SDS = 3.5  # An outlier lies this many robust SDs from the median,
OUTLIER_RATIO = 1.5  # and also differs from it by this factor.
# The figures that are tested for outliers, with their names in a sentence.
OUTLIER_COLUMNS = {
    "frame_interval_s": "frame interval",
    "aif_peak": "AIF peak",
    "aif_time_to_peak_s": "AIF time to peak",
    "median_beta": "median flow",
}


@dataclass
class Outcome:
    """The outcome of one scan. `error` is empty if the scan is done."""

    id: str
    error: str
    skipped: bool = False
    report: bool = False
    warnings: list[str] = field(default_factory=list)
    # The ways in which the scan is an outlier of its cohort.
    oddities: list[str] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)
    regions: list[dict[str, Any]] = field(default_factory=list)
    aif: tuple[np.ndarray, np.ndarray] | None = None  # times from the arrival, and values
    labels: dict[str, str] = field(default_factory=dict)  # subject, visit and the covariates
    # The settings that define what its figures mean.
    meaning: dict[str, Any] = field(default_factory=dict)
    methods: list[str] = field(default_factory=list)
    citations: list[str] = field(default_factory=list)
    folder: Path | None = None
    top: float | None = None  # The upper limit of its flow's display range, if it has maps.
    notes: list[str] = field(default_factory=list)
    checksums: dict[str, tuple] = field(default_factory=dict)  # Of its inputs, by their role.
    cells: frozenset[str] = frozenset()  # The options that its row or the command line gives.
    is_unlike: bool = False  # It was analysed differently from most scans of the cohort.
    record: dict[str, Any] = field(default_factory=dict, repr=False)  # Its run.json.
    findings: list[dict[str, Any]] = field(default_factory=list)  # As in run.json, with codes.
    summary: list[SummaryRow] = field(default_factory=list, repr=False)

    def rows(self) -> list[dict[str, Any]]:
        """Return the scan's rows of cohort.csv, one for each region."""
        scan: dict[str, Any] = {
            "id": self.id,
            "status": "failed" if self.error else "done",
            "error": self.error,
            "warnings": " | ".join(self.warnings),
            "outlier": " | ".join(self.oddities),
        }
        scan |= self.labels | {name: self.figures.get(name) for name in SCAN_COLUMNS}
        scan |= {name: self.meaning.get(name) for name in DEFINING_OPTIONS}
        notes = {"notes": " | ".join(self.notes)}
        return [scan | region | notes for region in self.regions or [{"region": ""}]]


def read_outcome(job: Job, error: str | None) -> Outcome:
    """Read a scan's result.

    `error` is None if the scan was skipped. A failed scan gets no old figures.
    """
    if error:
        return Outcome(job.id, error, labels=job.labels)
    try:
        record = load(job.folder).record
        times = np.array(record["frames"]["times"])
        aif = read_aif(job.folder / "aif.csv", None, times, log_finding)
        kept = np.delete(np.arange(times.size), record["frames"]["dropped"])
        return Outcome(
            job.id,
            "",
            skipped=error is None,
            report="report.html" in record["files"],
            warnings=record["warnings"],
            notes=record.get("notes", []),
            checksums=identify_inputs(record),
            cells=job.settings.given,
            record=record,
            summary=summarise(record),
            findings=record.get("findings", []),
            figures={
                name: record.get(group, {}).get(key)
                for name, (group, key, *_) in SCAN_COLUMNS.items()
            },
            regions=record["regions"],
            aif=(times[kept] - record["aif"]["arrival_s"], aif[kept]),
            labels=job.labels,
            meaning=defining_settings_of(record),
            methods=sentences(record),
            citations=citations(record),
            folder=job.folder,
            top=record.get("display_ranges", {}).get("beta", [None])[-1],
        )
    except (DcedeconvError, KeyError, TypeError):
        return Outcome(
            job.id,
            f"{job.folder}: This folder holds no complete result. Remove it, and run the batch "
            "again. On a cluster, check that the workers share this file system.",
            labels=job.labels,
        )


def identify_inputs(record: dict[str, Any]) -> dict[str, tuple]:
    """Return the checksums of a result's inputs by role. That of the scan
    includes its selection.
    """
    checksums: dict[str, tuple] = defaultdict(tuple)
    for file in record["inputs"]:
        checksums[file["role"]] += (file["sha256"],)
    selecting = "series", "drop_frames", "aif_column", "columns"
    checksums["scan"] += tuple(str(record["requested"].get(name)) for name in selecting)
    return dict(checksums)


def mark_outliers(outcomes: list[Outcome]) -> None:
    """Add to each scan's `oddities` how its figures differ from the rest of the cohort."""
    for name, label in OUTLIER_COLUMNS.items():
        by_unit = defaultdict(list)
        for outcome in outcomes:
            if (outcome.figures.get(name) or 0) > 0:
                by_unit[outcome.figures["aif_unit"] if name == "aif_peak" else None].append(outcome)
        for group in by_unit.values():
            if len(group) < MIN_SCANS_FOR_OUTLIERS:
                continue
            logs = np.log([outcome.figures[name] for outcome in group])
            distances = logs - np.median(logs)
            limit = max(
                OUTLIER_SDS * np.median(np.abs(distances)) / NORMAL_MAD, np.log(OUTLIER_RATIO)
            )
            for outcome, distance in zip(group, distances, strict=True):
                if abs(distance) > limit:
                    outcome.oddities.append(
                        f"Its {label} is {np.exp(distance):.2g} times the median of the cohort."
                    )


def mark_unlike(outcomes: list[Outcome]) -> None:
    """Mark the scans that were analysed differently from most, and name their empty cells."""
    done = [outcome for outcome in outcomes if not outcome.error]
    kinds = Counter(comparable_settings(outcome.meaning) for outcome in done)
    if len(kinds) <= 1:
        return
    usual_kind = kinds.most_common(1)[0][0]
    usual = next(outcome for outcome in done if comparable_settings(outcome.meaning) == usual_kind)
    for outcome in done:
        differing = find_incomparable(usual.meaning, outcome.meaning)
        if differing:
            empty = sorted(usual.cells - outcome.cells)
            cause = f" Its row has no value for {join_words(empty)}." if empty else ""
            outcome.is_unlike = True
            outcome.oddities.append(
                "It was analysed differently from most scans, in "
                f"{name_settings(differing)}.{cause}"
            )
