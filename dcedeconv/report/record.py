"""run.json: what was run, on what, and what it found."""

import platform
import sys
from datetime import datetime, timezone
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..aif.values import Blood
from ..analysis import Analysis, enhancing
from ..files.images.timing import Timing
from ..files.inputs import inventory
from ..files.ownership import PROGRAM, write_record
from ..files.paths import LOOSE_FILES, stamp
from ..files.results import FORMAT_VERSION, RECORD
from ..maps import MEANINGS, NOT_FITTED, Status
from ..scan.motion import verdict
from ..scan.work import Maps, Work
from ..settings import T1_BLOOD, Settings
from ..support.notes import Warn, Warnings

LIBRARIES = "numpy", "scipy", "nibabel", "joblib"


def tally(maps: Maps) -> dict[str, Any]:
    status, flows = maps["status"], maps["beta"][enhancing(maps["status"])]
    return {
        "total": status.size,
        "fitted": int(np.count_nonzero(status & NOT_FITTED == 0)),
        "enhancing": flows.size,
        "median_beta": float(np.median(flows)) if flows.size else None,
        "flagged": {str(f.name).lower(): int(np.count_nonzero(status & int(f))) for f in Status},
    }


def as_read(
    files: list[dict[str, Any]], stamps: dict[str, object], warn: Warn
) -> list[dict[str, Any]]:
    """A file that changed between its reading and its checksum gets none, so resuming redoes it."""
    changed = {path for path, before in stamps.items() if before != stamp(Path(path))}
    for file in files:
        loose = file["path"] not in stamps and changed - {each["path"] for each in files}
        if file["path"] in changed or loose:
            file["sha256"] = None
            warn(
                "input_changed",
                f"{Path(file['path']).name} changed during the run. Run the scan again.",
            )
    return files


def describe_fit(
    settings: Settings, requested: Settings, analysis: Analysis, timing: Timing, blood: Blood
) -> dict[str, Any]:
    """What the record of a scan shares with that of a table of curves."""
    from importlib.metadata import version

    prepared, method = analysis.prepared, analysis.model.resolved()
    resolved = settings.as_json() | {
        "auto": requested.auto,
        "baseline_frames": prepared.baseline_frames,
    }
    resolved |= {name: value for name, value in method.items() if name in resolved}
    if prepared.spgr:
        resolved |= vars(prepared.spgr) | {"t1_blood": settings.t1_blood or T1_BLOOD}
    kinetics = analysis.kinetics and {"name": settings.kinetics} | analysis.kinetics.resolved()
    return {
        "program": PROGRAM,
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "libraries": {"python": platform.python_version()} | {n: version(n) for n in LIBRARIES},
        "created": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "settings": resolved,
        "requested": requested.as_json(),
        "method": {"name": settings.method} | method,
        **({"kinetics": kinetics} if kinetics else {}),
        "status_flags": {str(int(flag)): meaning for flag, meaning in MEANINGS.items()},
        "frames": {
            "summary": str(timing),
            "source": timing.source,
            "interval": timing.interval,
            "even": timing.even,
            "times": timing.times.tolist(),
            "baseline_frames": prepared.baseline_frames,
            "dropped": prepared.dropped,
            "irf_times": prepared.lags.tolist(),
        },
        "aif": {
            "voxels": blood.voxels.size or None,
            "source": blood.origin,
            "arrival_s": float(prepared.times[prepared.origin]),
            "time_to_peak_s": float(
                prepared.times[prepared.peak] - prepared.times[prepared.origin]
            ),
            "peak": float(prepared.aif[prepared.peak]),
            "unit": prepared.unit,
            "conversion": prepared.kind,
            "doubt": prepared.doubt,
            "peak_before": {
                name: float(aif[prepared.peak]) for name, aif in prepared.earlier.items()
            },
        },
    }


def describe_run(work: Work) -> None:
    settings, maps, requested = work.settings, work.maps, work.choices.requested
    described = describe_fit(settings, requested, work.analysis, work.inputs.timing, work.blood) | {
        "voxels": tally(maps),
        "motion": vars(work.motion),
        "regions": [each.row for each in work.regions],
        "units": {name: work.unit(name) for name in [*maps, *settings.save]},
        "display_ranges": {name: list(limits) for name, limits in work.ranges.items()},
        "display_slice": work.shown_slice + 1,
        "command": command_line(work),
        "inputs": as_read(work.checksums.result(), work.stamps, work.warn),
    }
    work.record = described | options_record(work) | warnings_record(work.warn)


def command_line(work: Work) -> list[str]:
    """Without the names of loose DICOM files, which often hold the patient's."""
    series = work.inputs.series
    hidden = set(series.paths) if series.path == LOOSE_FILES else set()
    words = [str(LOOSE_FILES) if Path(word) in hidden else str(word) for word in sys.argv]
    return [word for word, _ in groupby(words)] if hidden else words


def options_record(work: Work) -> dict[str, Any]:
    """What the optional steps found or used."""
    found: dict[str, Any] = {}
    if correction := work.correction:
        movement = correction.movement
        found["registration"] = {
            "applied": movement.applied,
            "verdict": verdict(movement.applied, movement.reasons),
            "fields": len(movement.fields),
            "reference_frame": work.settings.reference_frame,
            "largest_displacement_mm": correction.largest_mm,
            "organ_left_mm": correction.left_mm,
            "share_outside": correction.share_outside,
        }
    if work.choices.requested.auto:
        choices = work.choices
        found["auto"] = {
            "options": choices.words(),
            "declined": choices.declined,
            "advice": choices.advice(),
        }
    if work.inflow:
        found["inflow"] = vars(work.inflow)
    images = work.inputs.flip_angles
    studies = filter(None, [work.inputs.series.study, *(images.studies if images else ())])
    if rows := [row for study in dict.fromkeys(studies) for row in inventory(study)]:
        found["inventory"] = rows
    if images:
        found["vfa"] = {"angles": images.angles.tolist(), "tr": images.tr.tolist()}
    if work.classes:
        found["classes"] = [each.row for each in work.classes]
    return found


def save_record(work: Work) -> None:
    for task in work.pending:
        task.result()
    work.record = write_record(work.staging / RECORD, work.record | warnings_record(work.warn))


def warnings_record(warn: Warnings) -> dict[str, Any]:
    return {"warnings": warn.settle(), "findings": list(map(vars, warn.found))}
