"""Everything about a scan that can be known, and checked, before its data is read."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.grid import Region
from ..core.timing import Timing
from ..enhancement.flip_angles import FlipAngleImages
from ..enhancement.signal_models import SpoiledGradientEcho
from ..errors import InputError, SettingsError, blaming
from ..settings import Settings
from ..settings.frames import select_frames
from ..settings.parsers import Parser, parse_flip_angle, parse_tr
from ..settings.rules import FILE_LISTS, FILE_OPTIONS, NUMBER_OR_FILE_OPTIONS
from ..support.defaults import DEFAULT_RELAXIVITY
from ..support.findings import Reason, Warn, log
from ..support.wording import count_noun
from .images.acquisition import MAX_TR_S, Acquisition
from .images.b1 import read_b1
from .images.flip_angles import read_flip_angles
from .images.masks import read_mask, read_t1
from .images.nifti import check_limits
from .images.regions import read_portal_vein, read_regions
from .images.series import NiftiSeries, Series, natural_sort_key
from .images.sidecar import find_sidecars
from .images.timing import read_given_times
from .paths import LOOSE_DICOM_FILES, display_path, fingerprint, is_dicom

REGISTRATION_BYTES_PER_VOXEL = 170  # This holds the fields and a few frames.
POOLING_BYTES_PER_VOXEL = 50  # for each voxel: the fields and a few frames; the features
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
    spgr: SpoiledGradientEcho | None
    t1: np.ndarray | float | None
    b1: np.ndarray | None = None  # 0 where it is not known
    flip_angles: FlipAngleImages | None = None
    portal_voxels: np.ndarray | None = None


def open_series(scans: Sequence[Path], number: int | tuple[int, ...] | None, warn: Warn) -> Series:
    """Check the headers of a NIfTI or DICOM series. `number` chooses among DICOM series."""
    if scans and all(map(is_dicom, scans)):
        from .images.dicom.series import open_dynamic_series

        return open_dynamic_series(
            scans, () if number is None else tuple(np.ravel(number).tolist()), warn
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
        if series.acquisition.is_subtraction and settings.signal in ("relative", "spgr"):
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
    spgr = read_signal_model(settings, series, warn)
    flip_angles = None
    if spgr and settings.vfa:
        given = settings.vfa, settings.vfa_angles, settings.vfa_tr
        flip_angles = read_flip_angles(*given, warn, scan=(grid, voxels), series=series, spgr=spgr)
    b1 = read_b1(settings.b1, grid, warn, series, settings.b1_unit) if settings.b1 else None
    if b1 is not None and (fraction := np.mean(b1[voxels] > 0)) < 0.3:
        warn(
            "b1",
            f"The B1 map {settings.b1} covers only {fraction:.0%} of the voxels. The other voxels "
            "are not fitted. Check that the map belongs to this scan.",
        )
    regions = read_regions(settings.roi, settings.labels, grid, warn)
    t1_given = read_t1(t1, grid, warn) if isinstance(t1, Path) else t1
    portal = read_portal_vein(settings.portal_mask, grid, warn) if settings.portal_mask else None
    return Inputs(series, timing, voxels, regions, spgr, t1_given, b1, flip_angles, portal)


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


def read_signal_model(
    settings: Settings, series: Series | None, warn: Warn
) -> SpoiledGradientEcho | None:
    """Return the sequence for --signal spgr, from the options or else from the headers."""
    if settings.signal != "spgr":
        return None
    recorded = series.acquisition if series else Acquisition.of({})

    def checked(value: float | None, option: str, parse: Parser, name: str) -> float:
        """Return a value from the headers, or stop if it is missing or implausible."""
        if series is None:
            raise SettingsError(
                f"--signal spgr needs {option}, because a table has no headers.",
                "Give that option.",
                code="option_missing",
            )
        try:
            return parse(value)
        except ValueError as error:
            found = f"Its {name} is {value:g}" if value else f"No single {name} is recorded for it"
            raise InputError(
                f"{found}, and --signal spgr needs {error}.",
                f"Give {option}.",
                code="sequence_unknown",
                path=series.path,
            ) from None

    if objection := recorded.objection():
        warn(
            "sequence",
            f"--signal spgr assumes a spoiled gradient echo, but {objection}. Every concentration "
            "is then wrong. Leave out the option, unless you know that the headers are "
            "misleading.",
        )
    return SpoiledGradientEcho(
        settings.tr or checked(recorded.tr, "--tr", parse_tr, "RepetitionTimeExcitation"),
        settings.flip_angle
        or checked(recorded.flip_angle, "--flip-angle", parse_flip_angle, "FlipAngle"),
        settings.relaxivity or DEFAULT_RELAXIVITY,
    )


def identify_sequence(settings: Settings, acquisition: Acquisition) -> SpoiledGradientEcho | Reason:
    """Return the sequence if it is a spoiled gradient echo of known TR and angle,
    or else why not.
    """
    tr = settings.tr or acquisition.tr
    angle = settings.flip_angle or acquisition.flip_angle
    if objection := acquisition.objection():
        return Reason("other_sequence", objection)
    try:
        is_known = parse_tr(tr) < MAX_TR_S and bool(parse_flip_angle(angle))
    except ValueError:
        is_known = False
    if not (is_known and tr):
        return Reason("sequence_unknown", "its TR and flip angle are not known")
    return SpoiledGradientEcho(tr, angle, settings.relaxivity or DEFAULT_RELAXIVITY)


def find_companion_file(path: Path) -> Path | None:
    """Return the second file of an image that is stored as a header and its data, such as .hdr and
    .img.
    """
    if path.suffix.lower() in (".nhdr", ".mhd"):
        with suppress(OSError), path.open("rb") as file:
            named = re.search(
                rb"(?im)^(?:data ?file:|ElementDataFile *=) *(.*?)\s*$", file.read(2**20)
            )
            data = named and path.parent / os.fsdecode(named[1])
            return data if data and data.is_file() else None
    halves = {"hdr": "img", "img": "hdr", "HDR": "IMG", "IMG": "HDR"}
    found = re.fullmatch(r"(?s)(.*\.)(hdr|img|HDR|IMG)((?i:\.gz|\.bz2)?)", path.name)
    return found and path.with_name(found[1] + halves[found[2]] + found[3])


def input_files(scans: Sequence[Path], settings: Settings) -> list[tuple[str, Path]]:
    """List each file that a result depends on, with its role."""
    ordered = sorted(scans, key=natural_sort_key)
    files = [("scan", path) for path in ordered]
    for role in (*FILE_OPTIONS, *NUMBER_OR_FILE_OPTIONS):
        if isinstance(path := getattr(settings, role), Path):
            files.append((role, path))
    files += [(role, Path(path)) for role in FILE_LISTS for path in getattr(settings, role)]
    described = [path for role, path in files if role in ("scan", "vfa") and not is_dicom(path)]
    files += [(role, other) for role, path in files if (other := find_companion_file(path))]
    sidecars = dict.fromkeys(side for image in described for side in find_sidecars(image))
    return files + [("sidecar", side) for side in sidecars]


def fingerprint_inputs(scans: Sequence[Path], settings: Settings) -> list[dict[str, Any]]:
    """Return the entries of run.json that identify each input by its checksum."""
    files = input_files(scans, settings)
    if display_path(scans) != LOOSE_DICOM_FILES:
        return [fingerprint(*file) for file in files]
    others = [fingerprint(role, path) for role, path in files if role != "scan"]
    return [fingerprint("scan", LOOSE_DICOM_FILES, list(scans)), *others]
