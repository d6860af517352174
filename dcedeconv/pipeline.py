"""One scan, from files to files."""

import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from .files.csv_output import csv_text, records_text
from .files.images import Spool, write_image
from .files.inputs import input_files, open_inputs
from .files.paths import fingerprint, stem
from .files.results import RECORD, ResultFolder
from .files.series import name_key
from .machine import Helper, usable_cores
from .maps import MAPS, SAVED
from .notes import Warnings, log
from .settings import Settings

if TYPE_CHECKING:
    from .scan import Scan
    from .voxelwise import Maps

PathLike = str | os.PathLike


@dataclass(frozen=True)
class Result:
    """The folder that was written, and the content of its run.json."""

    output: Path
    record: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        return self.record["warnings"]


def run(scan: PathLike | Sequence[PathLike], *, progress: bool = False, **options: Any) -> Result:
    """Do what `dcedeconv run` does, for a 4D file or a list of 3D files.

    `options` are the fields of `Settings`: the command's options, spelled with underscores.
    """
    scans = [scan] if isinstance(scan, str | os.PathLike) else scan
    return run_scan([Path(path) for path in scans], Settings.of(options), progress=progress)


def run_scan(
    scans: Sequence[Path], requested: Settings, *, progress: bool = False, patience: float = 0
) -> Result:
    """`patience` is how many seconds to wait for another process to leave the output folder."""
    requested.require_aif()
    warn = Warnings()
    inputs = open_inputs(scans, requested, warn)
    first = min(scans, key=name_key)
    output = requested.output or first.parent / f"{stem(first)}_dcedeconv"
    jobs = requested.jobs or usable_cores()
    settings = replace(requested, output=output, jobs=jobs)
    folder = ResultFolder(output).replacing(planned_files(settings), settings.overwrite, patience)
    with folder as staging, Helper(jobs) as helper, ExitStack() as stack:
        reading = helper.start(inputs.series.read)
        # Importing the rest takes as long as reading a scan, so the two overlap.
        from . import record, regions, report
        from .scan import prepare_scan
        from .voxelwise import fit_voxels, saved_rows

        stack.enter_context(threadpool_limits(1))
        if not settings.no_report:
            report.warm_up()
        signal = reading.result()
        sums = helper.start(lambda: [fingerprint(*file) for file in input_files(scans, settings)])
        scan = prepare_scan(inputs, signal, settings, warn)
        motion, checksums = scan.motion(warn), sums.result()
        log.debug("Fitting %d voxels on %d cores.", inputs.voxels.size, jobs)
        spools = {}
        for name in settings.save:
            frames = saved_rows(scan)[name](scan.fit(inputs.voxels[:1])).shape[1]
            spools[name] = stack.enter_context(closing(Spool(staging, inputs.series.grid, frames)))
        maps = fit_voxels(scan, spools, jobs, progress)

        writing = helper.start(write_arrays, staging, scan, maps, spools)
        found = record.describe(scan, settings, requested, maps, motion, warn)
        found |= {"command": sys.argv, "inputs": checksums, "warnings": warn}
        summaries = [regions.summarise(region, scan, maps) for region in inputs.regions]
        found["regions"] = [row for row, _ in summaries]
        if summaries:
            (staging / "regions.csv").write_bytes(records_text(found["regions"]).encode())
        if not settings.no_report:
            curves = [curve for _, curve in summaries if curve]
            report.write_report(staging / "report.html", scan, maps, curves, found, helper, warn)
        writing.result()
        record.write_record(staging / RECORD, found)
    return Result(output, found)


def planned_files(settings: Settings) -> list[str]:
    images = [f"{name}.nii.gz" for name in ("beta", "residual", "status", *settings.save)]
    optional = ["regions.csv"] * bool(settings.roi) + ["report.html"] * (not settings.no_report)
    return [*images, "aif.csv", *optional]


def write_arrays(folder: Path, scan: "Scan", maps: "Maps", spools: dict[str, Spool]) -> None:
    prepared, timing = scan.prepared, scan.inputs.timing
    table = csv_text(["time_s", "aif"], zip(prepared.times, prepared.aif, strict=True))
    (folder / "aif.csv").write_bytes(table.encode())
    for name, spec in (MAPS | SAVED).items():
        path, text = folder / f"{name}.nii.gz", f"{name} [{spec.unit or prepared.unit}]"
        if name in maps:
            write_image(path, scan.inputs.series.grid, maps[name], text)
        elif name in spools:
            timed = timing.even and name != "coefficients"
            spools[name].write(path, text, timing.interval if timed else 0)
