"""The content of run.json, which records what was run, on which inputs, and what it found."""

import platform
import sys
from datetime import datetime, timezone
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..core.timing import Timing
from ..files.inputs import list_inventory
from ..files.ownership import PROGRAM
from ..files.paths import LOOSE_DICOM_FILES, change_stamp
from ..files.result_folder import FORMAT_VERSION
from ..maps import NOT_FITTED, STATUS_MEANINGS, Status, is_enhancing
from ..settings import Settings
from ..support.findings import Warn
from .analysis import Analysis
from .finished import Maps
from .state import RunState
from .steps.motion import explain_correction

LIBRARIES = "numpy", "scipy", "nibabel", "joblib"


def count_voxels(maps: Maps) -> dict[str, Any]:
    """Return the numbers of fitted, enhancing and flagged voxels, and the median flow."""
    status, flows = maps["status"], maps["beta"][is_enhancing(maps["status"])]
    return {
        "total": status.size,
        "fitted": int(np.count_nonzero(status & NOT_FITTED == 0)),
        "enhancing": flows.size,
        "median_beta": float(np.median(flows)) if flows.size else None,
        "flagged": {str(f.name).lower(): int(np.count_nonzero(status & int(f))) for f in Status},
    }


def mark_changed_inputs(
    files: list[dict[str, Any]], stamps: dict[str, object], warn: Warn
) -> list[dict[str, Any]]:
    """Remove the checksum of each input that changed during the run, so that resuming repeats the
    scan.
    """
    changed = {path for path, before in stamps.items() if before != change_stamp(Path(path))}
    for file in files:
        loose = file["path"] not in stamps and changed - {each["path"] for each in files}
        if file["path"] in changed or loose:
            file["sha256"] = None
            warn(
                "input_changed",
                f"{Path(file['path']).name} changed during the run, so the result may not match "
                "the file. Run the scan again.",
            )
    return files


def describe_fit(
    settings: Settings,
    requested: Settings,
    analysis: Analysis,
    timing: Timing,
) -> dict[str, Any]:
    """Return the entries that the record of a scan shares with that of a table of curves."""
    from importlib.metadata import version

    prepared = analysis.prepared
    artery = prepared.artery
    method = analysis.model.resolved()
    resolved = settings.as_json() | {
        "auto": requested.auto,
        "baseline_frames": prepared.baseline_frames,
    }
    resolved |= {name: value for name, value in method.items() if name in resolved}
    if prepared.signal_model:
        resolved |= vars(prepared.signal_model) | {"t1_blood": prepared.t1_blood}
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
        **prepared.measurements,
        "status_flags": {str(int(flag)): meaning for flag, meaning in STATUS_MEANINGS.items()},
        "frames": {
            "summary": str(timing),
            "source": timing.source,
            "interval": timing.interval,
            "even": timing.even,
            "times": timing.times.tolist(),
            "baseline_frames": prepared.baseline_frames,
            "dropped": prepared.dropped,
            "duration_s": analysis.model.duration,
            "irf_times": prepared.lags.tolist(),
        },
        "aif": {
            "voxels": artery.voxels.size or None,
            "source": artery.origin,
            "arrival_s": float(prepared.times[prepared.origin]),
            "time_to_peak_s": float(
                prepared.times[prepared.peak] - prepared.times[prepared.origin]
            ),
            "peak": float(prepared.aif[prepared.peak]),
            "unit": prepared.unit,
            "conversion": prepared.conversion_name,
            "late_level_mm": prepared.late_level,
            "doubt": prepared.uncertainty,
            "peak_before": {
                name: float(aif[prepared.peak]) for name, aif in prepared.uncorrected.items()
            },
        },
    }


def describe_run(state: RunState, labels: dict[str, str]) -> dict[str, Any]:
    """Return the record of a run. A scan of a cohort has `labels`, such as its id."""
    settings = state.settings
    maps = state.maps
    requested = state.choices.requested
    described = describe_fit(settings, requested, state.analysis, state.inputs.timing) | {
        "voxels": count_voxels(maps),
        "motion": vars(state.motion),
        "regions": [each.row for each in state.regions],
        "region_voxels": {each.row["region"]: each.voxel_counts for each in state.regions},
        "units": {name: state.unit(name) for name in [*maps, *settings.save]},
        "display_ranges": {name: list(limits) for name, limits in state.ranges.items()},
        "display_slice": state.shown_slice + 1,
        "command": command_line(state),
        "inputs": mark_changed_inputs(state.checksums, state.stamps, state.warn),
    }
    described |= {"cohort": labels} if labels else {}
    return described | describe_optional_steps(state) | state.warn.as_record()


def command_line(state: RunState) -> list[str]:
    """Return the command line without the names of loose DICOM files, which often hold the
    patient's name.
    """
    series = state.inputs.series
    hidden = set(series.paths) if series.path == LOOSE_DICOM_FILES else set()
    words = [str(LOOSE_DICOM_FILES) if Path(word) in hidden else str(word) for word in sys.argv]
    return [word for word, _ in groupby(words)] if hidden else words


def describe_optional_steps(state: RunState) -> dict[str, Any]:
    """Return the entries for what the optional steps found or used."""
    found: dict[str, Any] = {}
    if correction := state.correction:
        movement = correction.movement
        found["registration"] = {
            "applied": movement.applied,
            "verdict": explain_correction(correction),
            "fields": len(movement.fields),
            "reference_frame": state.settings.reference_frame,
            "largest_displacement_mm": correction.largest_mm,
            "organ_left_mm": correction.remaining_mm,
            "share_outside": correction.fraction_outside,
        }
    if state.choices.requested.auto:
        choices = state.choices
        found["auto"] = {
            "options": choices.words(),
            "declined": {name: reason.text for name, reason in choices.declined.items()},
            "declined_codes": {name: reason.code for name, reason in choices.declined.items()},
            "advice": choices.advice(),
        }
    found |= state.calibration.measurements
    images = state.calibration.flip_angle_images
    studies = filter(None, [state.inputs.series.study, *(images.studies if images else ())])
    if rows := [row for study in dict.fromkeys(studies) for row in list_inventory(study)]:
        found["inventory"] = rows
    if images:
        found["vfa"] = {"angles": images.angles.tolist(), "tr": images.tr.tolist()}
    if state.classes:
        found["classes"] = [each.row for each in state.classes]
    return found
