"""One scan, from files to files."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from .files.images.series import name_key
from .files.inputs import input_files, open_inputs
from .files.paths import fingerprint, stamp, stem
from .files.results import ResultFolder
from .report import warm_up, write_report
from .report.record import describe_run, save_record
from .scan.artery import find_artery, find_artery_again
from .scan.grouping import find_classes, watch_curves
from .scan.kinetic import add_kinetics
from .scan.movement import check_motion, register_frames
from .scan.outputs import write_arrays as write_arrays  # released in this module
from .scan.outputs import write_maps
from .scan.plausibility import check_artery, check_physiology, check_series
from .scan.pooled import pool_neighbours
from .scan.regions import summarise_regions
from .scan.relaxation import map_t1
from .scan.signal import prepare_signal
from .scan.voxelwise import fit_flow
from .scan.work import Work
from .settings import Settings
from .support.arguments import as_paths
from .support.machine import Helper, usable_cores
from .support.notes import Warnings
from .support.parallel import Crew, serial_blas

PathLike = str | os.PathLike


def read_scan(work: Work) -> None:
    """Loading the libraries of later steps takes as long as reading a scan, so the two overlap."""
    reading = work.helper.start(work.inputs.series.read)
    for library in "joblib", "tqdm", "importlib.metadata":
        import_module(library)
    if not work.settings.no_report:
        warm_up()
    work.signal = reading.result()
    files = input_files(work.inputs.series.paths, work.settings)
    work.checksums = work.helper.start(lambda: [fingerprint(*file) for file in files])


# A step whose option is not given does nothing.
STEPS: list[Callable[[Work], None]] = [
    read_scan,
    check_series,
    find_artery,
    register_frames,
    find_artery_again,
    map_t1,
    prepare_signal,
    check_artery,
    check_motion,
    pool_neighbours,
    add_kinetics,
    watch_curves,
    fit_flow,
    check_physiology,
    find_classes,
    write_maps,
    summarise_regions,
    describe_run,
    write_report,
    save_record,
]


@dataclass(frozen=True)
class Result:
    """The folder that was written, and the content of its run.json."""

    output: Path
    record: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        return self.record["warnings"]


def run(scan: PathLike | Sequence[PathLike], *, progress: bool = False, **options: Any) -> Result:
    """Do what `dcedeconv run` does, for a 4D file, a list of 3D files, or DICOM.

    `options` are the fields of `Settings`: the command's options, spelled with underscores.
    """
    scans = as_paths(scan, "scan")
    return run_scan(scans, Settings.of(options), progress=progress)


def run_scan(
    scans: Sequence[Path], requested: Settings, *, progress: bool = False, patience: float = 0
) -> Result:
    """`patience` is how many seconds to wait for another process to leave the output folder."""
    with started(scans, requested, progress, patience) as work:
        for step in STEPS:
            step(work)
    return Result(work.staging.parent, work.record)


@contextmanager
def started(
    scans: Sequence[Path], requested: Settings, progress: bool, patience: float
) -> Iterator[Work]:
    """Check the inputs and claim the output folder. Its files are published if all ends well."""
    requested.require_aif()
    warn = Warnings()
    stamps = {str(path.absolute()): stamp(path) for _, path in input_files(scans, requested)}
    inputs = open_inputs(scans, requested, warn)
    first = min(scans, key=name_key)
    first = first.resolve() if first.name in ("", "..") else first
    output = requested.output or first.parent / f"{stem(first)}_dcedeconv"
    crew = Crew(requested.jobs or usable_cores(), progress)
    settings = replace(requested, output=output, jobs=crew.jobs)
    folder = ResultFolder(output).replacing(planned_files(settings), settings.overwrite, patience)
    with (
        folder as staging,
        ExitStack() as cleanup,
        Helper(crew.jobs) as helper,
        serial_blas(),
    ):
        yield Work(requested, settings, inputs, staging, crew, helper, cleanup, warn, stamps)


def planned_files(settings: Settings) -> list[str]:
    images = [f"{name}.nii.gz" for name in ("beta", "residual", "status", *settings.save)]
    optional = ["regions.csv"] * bool(settings.roi) + ["report.html"] * (not settings.no_report)
    optional += ["classes.csv", "classes.nii.gz"] * bool(settings.classes)
    optional += ["aif_mask.nii.gz"] * settings.auto_aif + ["t1.nii.gz"] * bool(settings.vfa)
    return [*images, "aif.csv", *optional]
