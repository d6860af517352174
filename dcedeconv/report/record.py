"""run.json: what was run, on what, and what it found."""

import json
import platform
import sys
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..files.paths import fingerprint, stamp
from ..files.results import PROGRAM, RECORD
from ..guards import FIT
from ..maps import ALL_MAPS, ALL_SAVED, MEANINGS, NOT_FITTED, Status
from ..scan.prepared import Scan
from ..scan.voxelwise import enhancing
from ..scan.work import Maps, Work
from ..settings import T1_BLOOD
from ..support.notes import Finding, Warn, counted

FORMAT_VERSION = 1
LIBRARIES = "numpy", "scipy", "nibabel", "joblib"
MANY = 0.1  # share of the enhancing voxels from which a flag concerns the scan as a whole


def tally(maps: Maps, scan: Scan, warn: Warn) -> dict[str, Any]:
    """Count the voxels of each status, and warn of those that point to a fault."""
    status, good = maps["status"], enhancing(maps)
    flagged = {flag: int(np.count_nonzero(status & int(flag))) for flag in Status}
    flows = maps["beta"][good]

    def doubt(text: str) -> None:
        warn(Finding(text, FIT))

    if count := flagged[Status.NOT_FINITE]:
        warn(f"Not fitted for NaN or infinite samples: {counted(count, 'voxel')}. See status.")
    count = flagged[Status.BEYOND_SIGNAL_MODEL]
    if count and (
        count := int(np.count_nonzero(status[scan.in_body()] & Status.BEYOND_SIGNAL_MODEL))
    ):
        warn(
            f"Not fitted for signal beyond the SPGR equation's range: {counted(count, 'voxel')}. "
            "If they are tissue, check --t1, --tr and --flip-angle."
        )
    if flows.size == 0:
        warn("No fitted voxel enhances, so the maps show nothing. Check the scan and --mask.")
    if flagged[Status.DELAY_AT_LIMIT] > MANY * flows.size:
        doubt(
            "The delay is at or beyond the end of its range in "
            f"{flagged[Status.DELAY_AT_LIMIT] / flows.size:.0%} of the enhancing voxels. Check "
            "that the AIF is from an artery, and --delay or --delay-range."
        )
    if flagged[Status.POOR_FIT] > MANY * max(flows.size, 1):
        doubt(
            f"The fit is poor in {counted(flagged[Status.POOR_FIT], 'voxel')}. Check the AIF, "
            "--delay-range and any --delay, --scale, --max-terms or --sigma, and look for motion."
        )
    if np.sum(flows < 0) > MANY / 2 * flows.size:
        doubt(
            f"Flow is negative in {np.mean(flows < 0):.0%} of the enhancing voxels, as when the "
            "bolus arrives late. Give --delay, or use --method bayes, which estimates it."
        )
    return {
        "total": status.size,
        "fitted": int(np.count_nonzero(status & NOT_FITTED == 0)),
        "enhancing": flows.size,
        "median_beta": float(np.median(flows)) if flows.size else None,
        "flagged": {str(flag.name).lower(): count for flag, count in flagged.items()},
    }


def as_read(
    files: list[dict[str, Any]], stamps: dict[str, object], warn: Warn
) -> list[dict[str, Any]]:
    """A file that changed between its reading and its checksum gets none, so resuming redoes it."""
    for file in files:
        if stamps.get(file["path"]) != stamp(Path(file["path"])):
            file["sha256"] = None
            warn(f"{Path(file['path']).name} changed during the run. Run the scan again.")
    return files


def describe_run(work: Work) -> None:
    from importlib.metadata import version

    scan, settings, maps = work.scan, work.settings, work.maps
    prepared, timing, method = scan.prepared, scan.inputs.timing, scan.model.resolved()
    resolved = settings.as_json() | {"baseline_frames": prepared.baseline_frames}
    resolved |= {name: value for name, value in method.items() if name in resolved}
    if prepared.spgr:
        resolved |= vars(prepared.spgr) | {"t1_blood": settings.t1_blood or T1_BLOOD}
    written = ALL_MAPS | ALL_SAVED
    described = {
        "program": PROGRAM,
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "libraries": {"python": platform.python_version()} | {n: version(n) for n in LIBRARIES},
        "created": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "settings": resolved,
        "requested": work.requested.as_json(),
        "method": {"name": settings.method} | method,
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
            "voxels": scan.inputs.artery.size or None,
            "arrival_s": float(prepared.times[prepared.origin]),
            "time_to_peak_s": float(
                prepared.times[prepared.peak] - prepared.times[prepared.origin]
            ),
            "peak": float(prepared.aif[prepared.peak]),
            "unit": prepared.unit,
        },
        "voxels": tally(maps, scan, work.warn),
        "units": {name: written[name].unit or prepared.unit for name in [*maps, *settings.save]},
        "status_flags": {str(int(flag)): meaning for flag, meaning in MEANINGS.items()},
        "command": list(map(str, sys.argv)),
        "inputs": as_read(work.checksums.result(), work.stamps, work.warn),
        "warnings": work.warn,
    }
    work.warn.settle()
    work.record = described | work.record


def save_record(work: Work) -> None:
    work.wait()
    write_record(work.staging / RECORD, work.record)


def write_record(path: Path, record: dict[str, Any]) -> None:
    files = sorted(file for file in path.parent.iterdir() if not file.name.startswith("."))
    record["files"] = [file.name for file in files]
    record["checksums"] = {file.name: fingerprint("", file)["sha256"] for file in files}
    path.write_text(json.dumps(record, indent=2) + "\n")
