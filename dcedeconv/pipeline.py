"""The analysis of one scan, from its input files to its result folder.

The data flows one way:

    read, choose                                                     `start_run`
    register, calibrate, convert, correct the AIF, fit, summarise    `STEPS`
    show                                                             `show_run`
"""

import atexit
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from .files.bids import find_dataset_root
from .files.images.series import natural_sort_key
from .files.inputs import open_inputs, open_series
from .files.memory import adopt_options, adopt_scan
from .files.ownership import write_record
from .files.paths import change_stamp, stem
from .files.provenance import fingerprint_inputs, input_files, list_arrays
from .files.result_folder import RECORD, ResultFolder
from .maps import OUTPUTS, file_name
from .outputs.report import preload_report, write_report
from .result import Result as Result  # This name was released in this module.
from .runtime.limits import usable_cores
from .runtime.parallel import ThreadPool, serial_blas
from .settings import Settings
from .settings.parsers import InMemory, Source, path_of
from .summary import SUMMARY_FILE, format_summary
from .support.findings import Findings, Warn, ignore_finding
from .workflow.aif_sources import open_source
from .workflow.auto import (
    announce_choices,
    confirm_choices,
    leave_out_bright_frames,
    propose_options,
    try_flip_angles,
)
from .workflow.choices import Choices
from .workflow.finish import finish_run
from .workflow.finished import FinishedRun
from .workflow.kinetics import load_kinetic_model, select_kidneys
from .workflow.reading import check_series, measure_bolus, repair_storage
from .workflow.state import RunState
from .workflow.steps.aif import build_models, convert_and_correct_aif, recognise_heart
from .workflow.steps.calibration import calibrate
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
    check_slab_profile,
    check_status,
    check_strong_tissue,
)
from .workflow.steps.regions import check_kinetic_model, summarise_regions

# A run does these steps in order. A step whose option is not given does nothing.
STEPS: list[Callable[[RunState], None]] = [
    register_frames,
    calibrate,
    convert_and_correct_aif,
    build_models,
    recognise_heart,
    check_artery,
    check_motion,
    pool_neighbours,
    collect_coefficients,
    fit_flow,
    check_physiology,
    check_slab_profile,
    check_status,
    check_strong_tissue,
    map_anatomy,
    find_classes,
    choose_ranges,
    write_maps,
    summarise_regions,
    check_kinetic_model,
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
          vfa_angles, vfa_tr, b1, b1_unit, saturation_time, readout_pulses, pd_frames,
          pd_flip_angle.
        - Deconvolution: method, delay, delay_range, scale, max_terms, sigma, regularization.
        - Kinetic models: kinetics, kinetic_window, kidneys, cell_relaxivity, describe.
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
    scans = adopt_scan(scan, voxel_size, options)
    options = adopt_options(options, scans[0] if scans else None)
    if options.get("output") is None and any(isinstance(each, InMemory) for each in scans):
        options["output"] = mkdtemp(prefix="dcedeconv-")
        atexit.register(shutil.rmtree, options["output"], ignore_errors=True)
    return run_scan(scans, Settings.of(options), progress=progress)


def run_scan(
    scans: Sequence[Source],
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
        for step in STEPS:
            step(state)
        finished = finish_run(state, labels or {})
        show_run(finished, state.staging, state.threads, state.warn)
        record = write_record(state.staging / RECORD, finished.record | state.warn.as_record())
    return Result(state.staging.parent, record)


@contextmanager
def start_run(
    scans: Sequence[Source],
    requested: Settings,
    progress: bool,
    patience: float,
    spared: Sequence[Path] = (),
) -> Iterator[RunState]:
    """Read the inputs, make the choices of --auto, and lock the output folder.

    Everything that can be checked is checked before the scan's data is read. The folder's new
    files are published if the block succeeds.
    """
    requested.require_aif()
    warn = Findings()
    stamps = {str(path.absolute()): change_stamp(path) for _, path in input_files(scans, requested)}
    series = open_series(scans, requested.series, warn)
    output = requested.output or default_output(list(map(path_of, scans)), warn)
    threads = ThreadPool(requested.jobs or usable_cores(), progress)
    proposal = propose_options(Choices(requested, {"output": output, "jobs": threads.jobs}), series)
    inputs = open_inputs(series, proposal.settings, warn)
    proposal, inputs = try_flip_angles(proposal, inputs, warn)
    proposed = proposal.settings
    select_kidneys([region.name for region in inputs.regions], proposed)
    source = open_source(proposed, inputs.timing.times, inputs, warn)
    loaded = [array.file for _, array in list_arrays(scans, requested) if array.file]
    folder = ResultFolder(output, inputs=[*map(Path, stamps), *loaded, *spared])

    def work_while_reading() -> list[dict[str, Any]]:
        """Take the checksums, and load the libraries of the later steps."""
        checksums = fingerprint_inputs(scans, requested)
        for library in "joblib", "tqdm", "importlib.metadata":
            import_module(library)
        if not requested.no_report:
            preload_report()
        return checksums

    with (
        folder.replacing(planned_files(proposed), requested.overwrite, patience) as staging,
        ExitStack() as cleanup,
        serial_blas(),
    ):
        signal, checksums = threads.run(series.read, work_while_reading)
        signal = repair_storage(signal, series.path.name, warn)
        proposal = leave_out_bright_frames(proposal, signal, warn)
        if (
            proposal.settings is not proposed
        ):  # The source must not see the frames that are left out.
            proposed = proposal.settings
            source = open_source(proposed, inputs.timing.times, inputs, ignore_finding)
        check_series(signal, source, inputs, proposed, warn)
        bolus = measure_bolus(signal, source, inputs, proposed)
        choices = confirm_choices(proposal, inputs, signal, bolus)
        announce_choices(choices, series, warn)
        state = RunState(
            choices,
            inputs,
            source,
            signal,
            bolus,
            checksums,
            stamps,
            staging,
            threads,
            cleanup,
            warn,
        )
        del signal  # Motion correction may replace it, and must then be able to free its memory.
        yield state


def show_run(run: FinishedRun, folder: Path, threads: ThreadPool, warn: Warn) -> None:
    """Write the summary, and the pages that were asked for, into `folder`."""
    if run.regions:
        (folder / SUMMARY_FILE).write_bytes(format_summary(run.record).encode())
    if run.requested.viewer:
        from .outputs.viewer.of_run import write_viewer

        write_viewer(run, folder, threads)
    if not run.requested.no_report:
        write_report(run, folder, threads, warn)


def default_output(scans: Sequence[Path], warn: Warn) -> Path:
    """Return the folder <scan name>_dcedeconv beside the scan."""
    if root := find_dataset_root(scans[0]):
        warn(
            "bids_output",
            f"The result is written inside the BIDS dataset {root}, where a validator will not "
            "expect it. Give -o to write it elsewhere, for example under derivatives.",
        )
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
