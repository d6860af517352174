"""The analysis of one scan, from its input files to its result folder."""

import atexit
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from .errors import InputError
from .files.bids import find_dataset_root
from .files.images.series import natural_sort_key
from .files.inputs import fingerprint_inputs, input_files, open_inputs, open_series
from .files.memory import InMemoryInputs
from .files.memory_store import memory_folder
from .files.paths import change_stamp, stem
from .files.results import ResultFolder
from .maps import OUTPUTS, file_name
from .outputs.report import preload_report, write_report
from .outputs.report.record import describe_run, save_record
from .outputs.viewer import write_viewer
from .result import Result as Result  # This name was released in this module.
from .settings import Settings
from .support.arguments import as_paths
from .support.findings import Findings
from .support.machine import BackgroundTasks, usable_cores
from .support.parallel import ThreadPool, serial_blas
from .workflow.aif_sources import open_source
from .workflow.kinetics import load_kinetic_model
from .workflow.state import RunState
from .workflow.steps.aif import (
    build_models,
    check_aif_level,
    correct_inflow,
    measure_aif,
    prepare_aif,
)
from .workflow.steps.auto import confirm_choices, propose_options, reason_from
from .workflow.steps.classes import collect_coefficients, find_classes
from .workflow.steps.deconvolution import fit_flow
from .workflow.steps.display import choose_ranges, map_anatomy
from .workflow.steps.motion import check_motion, register_frames
from .workflow.steps.outputs import write_arrays as write_arrays  # So was this one.
from .workflow.steps.outputs import write_maps
from .workflow.steps.pooling import pool_neighbours
from .workflow.steps.quality import (
    check_artery,
    check_physiology,
    check_series,
    check_slab_profile,
    check_status,
)
from .workflow.steps.regions import check_kinetic_model, summarise_regions
from .workflow.steps.t1 import map_t1


def read_scan(state: RunState) -> None:
    """Read the scan. The libraries of later steps take as long to load, so they load meanwhile."""
    series = state.inputs.series
    reading = state.background.start(series.read)
    for library in "joblib", "tqdm", "importlib.metadata":
        import_module(library)
    if not state.settings.no_report:
        preload_report()
    state.signal = reading.result()
    state.checksums = state.background.start(
        fingerprint_inputs, series.paths, state.choices.requested
    )


# A run does these steps in order. A step whose option is not given does nothing.
STEPS: list[Callable[[RunState], None]] = [
    read_scan,
    check_series,
    measure_aif,
    confirm_choices,
    register_frames,
    map_t1,
    prepare_aif,
    correct_inflow,
    check_aif_level,
    build_models,
    check_artery,
    check_motion,
    pool_neighbours,
    collect_coefficients,
    fit_flow,
    check_physiology,
    check_slab_profile,
    check_status,
    map_anatomy,
    find_classes,
    choose_ranges,
    write_maps,
    summarise_regions,
    check_kinetic_model,
    write_viewer,
    describe_run,
    write_report,
    save_record,
]


def run(
    scan: Any, *, voxel_size: Sequence[float] | None = None, progress: bool = False, **options: Any
) -> Result:
    """Turn a dynamic series into maps of flow, as `dcedeconv run` does.

    Parameters
    ----------
    scan : path, list of paths, nibabel image or ndarray
        A 4D NIfTI file, one 3D file for each frame, a DICOM folder or zip, a 4D image, or an array
        of shape (x, y, z, frames). An array needs `dt` or `times`.
    voxel_size : sequence of 3 floats, optional
        The size of a voxel in mm, if the scan is an array. The default is 1 mm.
    progress : bool, optional
        Whether to show progress bars.
    **options
        The options of `dcedeconv run`, spelled with underscores: see `Settings`. A mask may be
        a nibabel image or an array of shape (x, y, z), and `roi` may be a dict of masks by name.
        `times` (in seconds) and `aif` may be arrays with one value for each frame.

        - Automatic choices: auto, no_register, no_pool, no_inflow.
        - Output: output, overwrite, save, viewer, no_report.
        - DICOM: series.
        - AIF: aif_mask, aif_label, aif, aif_column, auto_aif, align_aif, inflow, portal_mask,
          population_aif, dose.
        - Regions: mask, roi, labels, classes.
        - Frames and times: dt, times, baseline_frames, drop_frames, no_auto_drop.
        - Motion and noise: register, reference_frame, pool.
        - Conversion: signal, tr, flip_angle, t1, t1_blood, relaxivity, hematocrit, vfa,
          vfa_angles, vfa_tr, b1, b1_unit.
        - Deconvolution: method, delay, delay_range, scale, max_terms, sigma, regularization.
        - Kinetic models: kinetics, kinetic_window, cell_relaxivity, describe.
        - Running: jobs.

    Returns
    -------
    Result
        The result folder. If the scan is in memory and no `output` is given, this is a temporary
        folder that lasts as long as Python runs.

    Raises
    ------
    DcedeconvError
        If an input or an option cannot be used, or if the result cannot be written.

    Examples
    --------
    >>> result = dcedeconv.run(scan_file, aif_mask=aorta_file, output="maps", no_report=True)
    >>> result.maps["beta"].shape
    (48, 36, 3)
    """
    with memory_folder() as folder:
        given = InMemoryInputs(folder, scan, options | {"voxel_size": voxel_size})
        if given.scan_is_in_memory and options.get("output") is None:
            given.options["output"] = mkdtemp(prefix="dcedeconv-")
            atexit.register(shutil.rmtree, given.options["output"], ignore_errors=True)
        scans = as_paths(given.scan, "scan")
        return run_scan(scans, Settings.of(given.options), progress=progress, spared=given.sources)


def run_scan(
    scans: Sequence[Path],
    requested: Settings,
    *,
    progress: bool = False,
    patience: float = 0,
    spared: Sequence[Path] = (),
    labels: dict[str, str] | None = None,
) -> Result:
    """Run all steps on the scan in these files.

    The run waits `patience` seconds for another run to leave the output folder. The `spared`
    files count as inputs, so they are never replaced. A scan of a cohort has `labels`: its id,
    and its subject and visit if they are known.
    """
    with start_run(scans, requested, progress, patience, spared) as state:
        state.labels = labels or {}
        for step in STEPS:
            step(state)
    return Result(state.staging.parent, state.record)


@contextmanager
def start_run(
    scans: Sequence[Path],
    requested: Settings,
    progress: bool,
    patience: float,
    spared: Sequence[Path] = (),
) -> Iterator[RunState]:
    """Check the inputs and lock the output folder. Its files are published if the
    block succeeds.
    """
    requested.require_aif()
    warn = Findings()
    stamps = {str(path.absolute()): change_stamp(path) for _, path in input_files(scans, requested)}
    series = open_series(scans, requested.series, warn)
    output = requested.output or default_output(scans)
    if requested.output is None and (root := find_dataset_root(scans[0])):
        warn(
            "bids_output",
            f"The result is written inside the BIDS dataset {root}, where a validator will not "
            "expect it. Give -o to write it elsewhere, for example under derivatives.",
        )
    threads = ThreadPool(requested.jobs or usable_cores(), progress)
    choices = propose_options(requested, series)
    settings = choices.settings(output=output, jobs=threads.jobs)
    try:
        inputs = open_inputs(series, settings, warn)
    except InputError as error:
        if "vfa" not in choices.added:
            raise
        # If the flip-angle images were not the cause, the second attempt fails in the same way.
        choices.decline("vfa", reason_from(error))
        settings = choices.settings(output=output, jobs=threads.jobs)
        inputs = open_inputs(series, settings, warn)
    source = open_source(settings, inputs.timing.times, inputs, warn)
    folder = ResultFolder(output, inputs=[*map(Path, stamps), *spared])
    with (
        folder.replacing(planned_files(settings), settings.overwrite, patience) as staging,
        ExitStack() as cleanup,
        BackgroundTasks(threads.jobs) as background,
        serial_blas(),
    ):
        yield RunState(
            choices, settings, inputs, source, staging, threads, background, cleanup, warn, stamps
        )


def default_output(scans: Sequence[Path]) -> Path:
    """Return the folder <scan name>_dcedeconv beside the scan."""
    first = min(scans, key=natural_sort_key)
    if first.name in ("", ".."):
        first = first.resolve()
    return first.parent / f"{stem(first)}_dcedeconv"


def planned_files(settings: Settings) -> list[str]:
    """Return the names of the files that a run with these settings writes, besides run.json."""
    kinetic_maps = load_kinetic_model(settings.kinetics).map_names() if settings.kinetics else []
    return [
        file_name(name)
        for name, output in OUTPUTS.items()
        if output.when(settings) or name in kinetic_maps
    ]
