"""Everything about a scan that can be known, and checked, before its data is read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.grid import Region
from ..core.timing import Timing
from ..enhancement.flip_angles import FlipAngleImages
from ..enhancement.signal_models import SignalModel
from ..errors import InputError, SettingsError, blaming
from ..settings import Settings
from ..settings.frames import select_frames
from ..settings.parsers import Source, path_of
from ..support.findings import Warn, log
from ..support.wording import count_noun
from .images.b1 import read_b1
from .images.flip_angles import read_flip_angles
from .images.masks import read_mask, read_t1
from .images.nifti import check_limits
from .images.regions import read_portal_vein, read_regions
from .images.series import NiftiSeries, Series
from .images.timing import read_given_times
from .paths import is_dicom
from .sequence import read_signal_model

REGISTRATION_BYTES_PER_VOXEL = 170  # This holds the fields and a few frames.
POOLING_BYTES_PER_VOXEL = 50  # This holds the description of each curve.
MAX_COARSE_FRAME_BYTES = 400_000_000  # Registration keeps a limited number of coarse frames.
EXTRA_MAP_BYTES_PER_VOXEL = 40  # For each of T1, the kinetic model and the classes.
COMPILER_BYTES = 150_000_000


@dataclass(frozen=True)
class Inputs:
    """The checked inputs of a run. Voxels are flat indices, in the file's order."""

    series: Series
    timing: Timing
    voxels: np.ndarray  # The voxels to fit.
    regions: list[Region]
    sequence: SignalModel | None  # The model that --signal names.
    t1: np.ndarray | float | None
    b1: np.ndarray | None = None  # 0 where it is not known
    portal_voxels: np.ndarray | None = None
    flip_angles: FlipAngleImages | None = None


def open_series(
    scans: Sequence[Source], number: int | tuple[int, ...] | None, warn: Warn
) -> Series:
    """Check the headers of a NIfTI or DICOM series. `number` chooses among DICOM series."""
    if scans and all(map(is_dicom, scans)):
        from .images.dicom.series import open_dynamic_series

        return open_dynamic_series(
            list(map(path_of, scans)),
            () if number is None else tuple(np.ravel(number).tolist()),
            warn,
        )
    if number is not None:
        raise SettingsError(
            "--series applies only to DICOM, and this scan is not DICOM.",
            "Leave the option out.",
            code="option_not_applicable",
        )
    return NiftiSeries(scans, warn)


def list_inventory(study: Any) -> list[dict[str, Any]]:
    """Return the rows of run.json that say which images of a DICOM study were
    used. -v prints them.
    """
    rows = [{"export": study.path.name} | row for row in study.inventory()]
    for row in rows:
        what = (
            count_noun(row["files"], "file")
            if "files" in row
            else f"series {row['series']}, {count_noun(row['images'], 'image')}"
        )
        log.debug("%s: %s: %s.", row["export"], what, row["fate"])
    return rows


def open_inputs(series: Series, settings: Settings, warn: Warn) -> Inputs:
    """Read and check the frame times, the masks and the maps that go with a series."""
    grid = series.grid
    t1 = settings.t1
    with blaming(series.path):
        divides = settings.signal == "relative" or settings.has_signal_model
        if series.acquisition.is_subtraction and divides:
            raise InputError(
                "The series is a subtraction, so it has no baseline signal for --signal "
                f"{settings.signal} to divide by.",
                "Give the original series, or give --signal difference.",
                code="no_baseline_signal",
            )
        select_frames(settings, series.frames)
        if (settings.reference_frame or 0) >= series.frames:
            raise InputError(
                f"--reference-frame is {settings.reference_frame}, but the frames are numbered "
                f"from 0 to {series.frames - 1}.",
                "Give a lower number.",
                code="frame_out_of_range",
            )
    timing = series.timing(
        read_given_times(settings, series.frames, warn), bool(settings.times), warn
    )
    check_limits(series.path, series.frames, grid.voxels, estimate_memory(series, settings))
    voxels = np.arange(grid.voxels)
    if settings.mask:
        voxels = read_mask(settings.mask, grid, warn)
    with blaming(series.path):
        sequence = read_signal_model(settings, series.acquisition, warn)
    b1 = None
    if settings.b1 and not isinstance(settings.b1, str):  # B1 from fat is estimated later.
        b1 = read_b1(settings.b1, grid, warn, series, settings.b1_unit)
    if b1 is not None and (fraction := np.mean(b1[voxels] > 0)) < 0.3:
        warn(
            "b1",
            f"The B1 map {settings.b1} covers only {fraction:.0%} of the voxels. The other voxels "
            "are not fitted. Check that the map belongs to this scan.",
        )
    regions = read_regions(settings.roi, settings.labels, grid, warn)
    t1_given = t1 if t1 is None or isinstance(t1, float) else read_t1(t1, grid, warn)
    portal = read_portal_vein(settings.portal_mask, grid, warn) if settings.portal_mask else None
    return Inputs(series, timing, voxels, regions, sequence, t1_given, b1, portal)


def add_flip_angles(inputs: Inputs, settings: Settings, warn: Warn) -> Inputs:
    """Return the inputs with the images of --vfa on the scan's grid, if that option is given."""
    if not settings.vfa:
        return inputs
    images = read_flip_angles(
        settings.vfa,
        settings.vfa_angles,
        settings.vfa_tr,
        warn,
        scan=(inputs.series.grid, inputs.voxels),
        series=inputs.series,
        sequence=inputs.sequence,
    )
    return replace(inputs, flip_angles=images)


def estimate_memory(series: Series, settings: Settings) -> int:
    """Return the bytes that a run needs for the scan, its maps, and motion correction or spatial
    averaging.
    """
    voxels = series.grid.voxels
    samples = series.grid.voxels * series.frames
    widened = 2 * samples * (series.dtype.itemsize == 1)
    registering = (
        REGISTRATION_BYTES_PER_VOXEL * voxels + widened + min(30 * samples, MAX_COARSE_FRAME_BYTES)
    )
    pooling = POOLING_BYTES_PER_VOXEL * voxels + 2 * samples
    peak = max(registering * settings.register, (pooling + widened) * settings.pool)
    maps = (
        EXTRA_MAP_BYTES_PER_VOXEL
        * voxels
        * sum(map(bool, (settings.vfa, settings.kinetics, settings.classes)))
    )
    compiles = bool(settings.register or settings.pool or settings.kinetics)
    return series.nbytes + peak + maps + COMPILER_BYTES * compiles
