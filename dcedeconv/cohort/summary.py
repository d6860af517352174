"""cohort.csv and index.html, from the scans' stored results."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import DcedeconvError
from ..files.ownership import read_record, write_record
from ..files.results import RECORD, ResultFolder
from ..files.tables.columns import read_aif
from ..files.tables.csv_output import records_text
from ..report.style import plain_matplotlib
from ..support.arrays import NORMAL_MAD
from ..support.notes import log, logged
from .manifest import SUMMARY_FILES, Job

FEWEST_FOR_OUTLIERS = 4
OUTLIER = 3.5, 1.5  # an outlier is this many robust SDs, and this factor, from the median
WATCHED = {
    "frame_interval_s": "frame interval",
    "aif_peak": "AIF peak",
    "aif_time_to_peak_s": "AIF time to peak",
    "median_beta": "median flow",
}
FIGURES = {  # by column: the place in run.json
    "frame_interval_s": ("frames", "interval"),
    "times_source": ("frames", "source"),
    "baseline_frames": ("frames", "baseline_frames"),
    "aif_voxels": ("aif", "voxels"),
    "aif_arrival_s": ("aif", "arrival_s"),
    "aif_time_to_peak_s": ("aif", "time_to_peak_s"),
    "aif_peak": ("aif", "peak"),
    "aif_unit": ("aif", "unit"),
    "motion_shift_mm": ("motion", "shift_mm"),
    "motion_jitter_mm": ("motion", "jitter_mm"),
    "motion_organ_mm": ("motion", "organ_mm"),
    "motion_left_mm": ("registration", "organ_left_mm"),
    "enhancing_voxels": ("voxels", "enhancing"),
    "median_beta": ("voxels", "median_beta"),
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

    def rows(self) -> list[dict[str, Any]]:
        scan = {
            "id": self.id,
            "status": "failed" if self.error else "done",
            "error": self.error,
            "warnings": " | ".join(self.warnings),
            "outlier": " | ".join(self.oddities),
        } | {name: self.figures.get(name) for name in FIGURES}
        return [scan | region for region in self.regions or [{"region": ""}]]


def read_outcome(job: Job, error: str | None) -> Outcome:
    """`error` is None if the scan was skipped. One that failed gives no figures of earlier runs."""
    if error:
        return Outcome(job.id, error)
    try:
        record = read_record(job.folder / RECORD) or {}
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
                name: record.get(group, {}).get(key) for name, (group, key) in FIGURES.items()
            },
            regions=record["regions"],
            aif=(times[kept] - record["aif"]["arrival_s"], aif[kept]),
        )
    except (DcedeconvError, KeyError, TypeError):
        return Outcome(
            job.id,
            f"{job.folder}: no whole result is there. Remove the folder and run again; on a "
            "cluster, check that the workers share this file system.",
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


def write_summary(folder: ResultFolder, outcomes: list[Outcome]) -> None:
    from ..report.html import render

    mark_outliers(outcomes)
    aifs = [(each.id, *each.aif, bool(each.oddities)) for each in outcomes if each.aif]
    try:
        with plain_matplotlib():
            from ..report.plots import overlay_plot

            overlay = overlay_plot(aifs) if aifs else None
    except Exception as error:  # the table of scans matters more than the picture
        log.warning("The AIFs could not be drawn (%s).", error)
        overlay = None
    urgent = sorted(
        outcomes, key=lambda each: (not each.error, not each.oddities, not each.warnings)
    )
    table = records_text([row for each in outcomes for row in each.rows()])
    with folder.staged(SUMMARY_FILES, overwrite=True) as staging:
        (staging / "cohort.csv").write_bytes(table.encode())
        (staging / "index.html").write_bytes(render("index.html", scans=urgent, overlay=overlay))
        write_record(staging / folder.record, {})
