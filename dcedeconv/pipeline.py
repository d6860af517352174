"""One scan, from files to files."""

import atexit
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

from .aif.sources import open_source
from .auto import choose
from .errors import InputError, gist
from .files.images.series import name_key
from .files.inputs import fingerprints, input_files, open_inputs, open_series
from .files.memory import Saved
from .files.paths import stamp, stem
from .files.results import ResultFolder
from .maps import OUTPUTS, file_name
from .report import warm_up, write_report
from .report.record import describe_run, save_record
from .result import Result as Result  # released in this module
from .scan.aif import build_models, correct_inflow, measure_aif, prepare_aif
from .scan.auto import confirm_choices
from .scan.classes import find_classes, watch_curves
from .scan.deconvolution import fit_flow
from .scan.display import choose_ranges, map_anatomy
from .scan.guards import check_artery, check_physiology, check_series, check_status
from .scan.motion import check_motion, register_frames
from .scan.outputs import write_arrays as write_arrays  # released in this module
from .scan.outputs import write_maps
from .scan.pooling import pool_neighbours
from .scan.regions import summarise_regions
from .scan.t1 import map_t1
from .scan.work import Work
from .settings import Settings
from .support.arguments import as_paths
from .support.machine import Helper, usable_cores
from .support.notes import Warnings
from .support.parallel import Crew, serial_blas
from .viewer import write_viewer


def read_scan(work: Work) -> None:
    """Loading the libraries of later steps takes as long as reading a scan, so the two overlap."""
    reading = work.helper.start(work.inputs.series.read)
    for library in "joblib", "tqdm", "importlib.metadata":
        import_module(library)
    if not work.settings.no_report:
        warm_up()
    work.signal = reading.result()
    work.checksums = work.helper.start(
        fingerprints, work.inputs.series.paths, work.choices.requested
    )


# A step whose option is not given does nothing.
STEPS: list[Callable[[Work], None]] = [
    read_scan,
    check_series,
    measure_aif,
    confirm_choices,
    register_frames,
    map_t1,
    prepare_aif,
    correct_inflow,
    build_models,
    check_artery,
    check_motion,
    pool_neighbours,
    watch_curves,
    fit_flow,
    check_physiology,
    check_status,
    map_anatomy,
    find_classes,
    choose_ranges,
    write_maps,
    summarise_regions,
    write_viewer,
    describe_run,
    write_report,
    save_record,
]


def run(scan: Any, *, progress: bool = False, **options: Any) -> Result:
    """Do what `dcedeconv run` does, for a 4D file or nibabel image, a list of 3D files, or DICOM.

    `options` are the fields of `Settings`: the command's options, spelled with underscores. Masks
    may be images or arrays, `roi` a dict of them by name, and `times` and `aif` arrays. An image's
    result with no `output` goes to a temporary folder, which lasts as long as Python runs.
    """
    with TemporaryDirectory(prefix="dcedeconv-") as folder:
        saved = Saved(Path(folder), scan, options)
        if saved.in_memory and options.get("output") is None:
            saved.options["output"] = temporary = mkdtemp(prefix="dcedeconv-")
            atexit.register(shutil.rmtree, temporary, ignore_errors=True)
        scans, settings = as_paths(saved.scan, "scan"), Settings.of(saved.options)
        return run_scan(scans, settings, progress=progress, spared=saved.sources)


def run_scan(
    scans: Sequence[Path],
    requested: Settings,
    *,
    progress: bool = False,
    patience: float = 0,
    spared: Sequence[Path] = (),
) -> Result:
    """Waits `patience` seconds for the output folder, where the `spared` files count as inputs."""
    with started(scans, requested, progress, patience, spared) as work:
        for step in STEPS:
            step(work)
    return Result(work.staging.parent, work.record)


@contextmanager
def started(
    scans: Sequence[Path],
    requested: Settings,
    progress: bool,
    patience: float,
    spared: Sequence[Path] = (),
) -> Iterator[Work]:
    """Check the inputs and claim the output folder. Its files are published if all ends well."""
    requested.require_aif()
    warn = Warnings()
    stamps = {str(path.absolute()): stamp(path) for _, path in input_files(scans, requested)}
    series = open_series(scans, requested.series, warn)
    first = min(scans, key=name_key)
    first = first.resolve() if first.name in ("", "..") else first
    output = requested.output or first.parent / f"{stem(first)}_dcedeconv"
    crew = Crew(requested.jobs or usable_cores(), progress)
    choices = choose(requested, series)
    settings = choices.settings(output=output, jobs=crew.jobs)
    try:
        inputs = open_inputs(series, settings, warn)
    except InputError as error:
        if "vfa" not in choices.added:
            raise
        choices.decline("vfa", gist(error))  # if they were not the cause, this fails again
        settings = choices.settings(output=output, jobs=crew.jobs)
        inputs = open_inputs(series, settings, warn)
    source = open_source(settings, inputs.timing.times, inputs, warn)
    folder = ResultFolder(output, inputs=[*map(Path, stamps), *spared])
    with (
        folder.replacing(planned_files(settings), settings.overwrite, patience) as staging,
        ExitStack() as cleanup,
        Helper(crew.jobs) as helper,
        serial_blas(),
    ):
        yield Work(choices, settings, inputs, source, staging, crew, helper, cleanup, warn, stamps)


def planned_files(settings: Settings) -> list[str]:
    return [
        file_name(name)
        for name, output in OUTPUTS.items()
        if not output.when or any(map(settings.holds, output.when.split()))
    ]
