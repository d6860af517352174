"""What became of one scan, as its stored result tells."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DcedeconvError
from ..files.tables.columns import read_aif
from ..report.paragraph import citations, sentences
from ..result import MEANING, load, meaning_of
from ..support.arrays import NORMAL_MAD
from ..support.notes import logged
from .columns import FIGURES
from .manifest import Job

FEWEST_FOR_OUTLIERS = 4
OUTLIER = 3.5, 1.5  # an outlier is this many robust SDs, and this factor, from the median
WATCHED = {
    "frame_interval_s": "frame interval",
    "aif_peak": "AIF peak",
    "aif_time_to_peak_s": "AIF time to peak",
    "median_beta": "median flow",
}


@dataclass
class Outcome:
    """What became of one scan. `error` is empty if it is done."""

    id: str
    error: str
    skipped: bool = False
    report: bool = False
    warnings: list[str] = field(default_factory=list)
    oddities: list[str] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)
    regions: list[dict[str, Any]] = field(default_factory=list)
    aif: tuple[np.ndarray, np.ndarray] | None = None  # times from the arrival, and values
    labels: dict[str, str] = field(default_factory=dict)  # subject, visit and the covariates
    meaning: dict[str, Any] = field(default_factory=dict)  # the settings that bear on its figures
    methods: list[str] = field(default_factory=list)
    citations: list[str] = field(default_factory=list)
    folder: Path | None = None
    top: float | None = None  # of the display range of its flow, if it has maps

    def rows(self) -> list[dict[str, Any]]:
        scan: dict[str, Any] = {
            "id": self.id,
            "status": "failed" if self.error else "done",
            "error": self.error,
            "warnings": " | ".join(self.warnings),
            "outlier": " | ".join(self.oddities),
        }
        scan |= self.labels | {name: self.figures.get(name) for name in FIGURES}
        scan |= {name: self.meaning.get(name) for name in MEANING}
        return [scan | region for region in self.regions or [{"region": ""}]]


def read_outcome(job: Job, error: str | None) -> Outcome:
    """`error` is None if the scan was skipped. One that failed gives no figures of earlier runs."""
    if error:
        return Outcome(job.id, error, labels=job.labels)
    try:
        record = load(job.folder).record
        times = np.array(record["frames"]["times"])
        aif = read_aif(job.folder / "aif.csv", None, times, logged)
        kept = np.delete(np.arange(times.size), record["frames"]["dropped"])
        return Outcome(
            job.id,
            "",
            skipped=error is None,
            report="report.html" in record["files"],
            warnings=record["warnings"],
            figures={
                name: record.get(group, {}).get(key) for name, (group, key, *_) in FIGURES.items()
            },
            regions=record["regions"],
            aif=(times[kept] - record["aif"]["arrival_s"], aif[kept]),
            labels=job.labels,
            meaning=meaning_of(record),
            methods=sentences(record),
            citations=citations(record),
            folder=job.folder,
            top=record.get("display_ranges", {}).get("beta", [None])[-1],
        )
    except (DcedeconvError, KeyError, TypeError):
        return Outcome(
            job.id,
            f"{job.folder}: no whole result is there. Remove the folder and run again; on a "
            "cluster, check that the workers share this file system.",
            labels=job.labels,
        )


def mark_outliers(outcomes: list[Outcome]) -> None:
    for name, label in WATCHED.items():
        having = [outcome for outcome in outcomes if (outcome.figures.get(name) or 0) > 0]
        if len(having) < FEWEST_FOR_OUTLIERS:
            continue
        logs = np.log([outcome.figures[name] for outcome in having])
        distances = logs - np.median(logs)
        limit = max(OUTLIER[0] * np.median(np.abs(distances)) / NORMAL_MAD, np.log(OUTLIER[1]))
        for outcome, distance in zip(having, distances, strict=True):
            if abs(distance) > limit:
                outcome.oddities.append(f"Its {label} is {np.exp(distance):.2g} times the median.")
