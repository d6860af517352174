"""Everything about a scan that can be known, and checked, before its data is read."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..enhancement.dropouts import wanted_frames
from ..enhancement.signal import Spgr
from ..errors import InputError, SettingsError, blaming
from ..settings import (
    FILE_LISTS,
    FILE_OPTIONS,
    RELAXIVITY,
    Parser,
    Settings,
    parse_flip_angle,
    parse_tr,
)
from ..support.notes import Warn, counted, log
from .images.acquisition import LONGEST_TR, Acquisition
from .images.flip_angles import FlipAngles, read_b1, read_flip_angles
from .images.masks import Region, read_mask, read_regions, read_t1
from .images.nifti import check_limits
from .images.series import NiftiSeries, Series, name_key
from .images.sidecar import sidecar_path
from .images.timing import Timing, given_times
from .paths import LOOSE_FILES, fingerprint, is_dicom, shown_as

REGISTER_BYTES, POOL_BYTES = 170, 50  # for each voxel: the fields and a few frames; the features
MOST_FOR_FIELDS = 400_000_000  # the coarse frames, of which there is a bounded number
MORE_MAP_BYTES = 40  # for each voxel, and each of T1, kinetics and classes
COMPILER_BYTES = 150_000_000
UNKNOWN_SEQUENCE = "its TR and flip angle are not known"


@dataclass(frozen=True)
class Inputs:
    """Voxels are flat indices, in the file's order."""

    series: Series
    timing: Timing
    voxels: np.ndarray  # to fit
    regions: list[Region]
    spgr: Spgr | None
    t1: np.ndarray | float | None
    b1: np.ndarray | None = None  # 0 where it is not known
    flip_angles: FlipAngles | None = None


def open_series(scans: Sequence[Path], number: int | tuple[int, ...] | None, warn: Warn) -> Series:
    if scans and all(map(is_dicom, scans)):
        from .images.dicom.series import dynamic_series

        return dynamic_series(
            scans, () if number is None else tuple(np.ravel(number).tolist()), warn
        )
    if number is not None:
        raise SettingsError("--series applies only to DICOM.")
    return NiftiSeries(scans, warn)


def inventory(study: Any) -> list[dict[str, Any]]:
    """A DICOM study's rows for run.json, which -v shows too."""
    rows = [{"export": study.path.name} | row for row in study.inventory()]
    for row in rows:
        what = (
            counted(row["files"], "file")
            if "files" in row
            else f"series {row['series']}, {counted(row['images'], 'image')}"
        )
        log.debug("%s: %s: %s.", row["export"], what, row["fate"])
    return rows


def open_inputs(series: Series, settings: Settings, warn: Warn) -> Inputs:
    grid, t1 = series.grid, settings.t1
    with blaming(series.path):
        if series.acquisition.is_subtraction and settings.signal in ("relative", "spgr"):
            raise InputError(
                f"it is a subtraction, with no baseline signal for --signal {settings.signal} to "
                "divide by. Give the original series, or use --signal difference."
            )
        wanted_frames(settings, series.frames)
        if (settings.reference_frame or 0) >= series.frames:
            raise InputError(f"its frames are 0 to {series.frames - 1}. Lower --reference-frame.")
    timing = series.timing(given_times(settings, series.frames, warn), bool(settings.times), warn)
    check_limits(series.path, series.frames, grid.voxels, memory_needed(series, settings))
    voxels = np.arange(grid.voxels)
    if settings.mask:
        voxels = read_mask(settings.mask, grid, warn)
    spgr, flip_angles = sequence(settings, series, warn), None
    if spgr and settings.vfa:
        given = settings.vfa, settings.vfa_angles, settings.vfa_tr
        flip_angles = read_flip_angles(*given, warn, scan=(grid, voxels), series=series, spgr=spgr)
    b1 = read_b1(settings.b1, grid, warn, series) if settings.b1 else None
    if b1 is not None and (share := np.mean(b1[voxels] > 0)) < 0.3:
        warn(
            "b1",
            f"{settings.b1} covers only {share:.0%} of the voxels; the rest are not fitted.",
        )
    regions = read_regions(settings.roi, settings.labels, grid, warn)
    t1_given = read_t1(t1, grid, warn) if isinstance(t1, Path) else t1
    return Inputs(series, timing, voxels, regions, spgr, t1_given, b1, flip_angles)


def memory_needed(series: Series, settings: Settings) -> int:
    """Bytes: the stored scan and its maps, and what --register and --pool hold besides."""
    voxels, samples = series.grid.voxels, series.grid.voxels * series.frames
    widened = 2 * samples * (series.dtype.itemsize == 1)
    registering = REGISTER_BYTES * voxels + widened + min(30 * samples, MOST_FOR_FIELDS)
    pooling = POOL_BYTES * voxels + 2 * samples
    peak = max(registering * settings.register, (pooling + widened) * settings.pool)
    maps = (
        MORE_MAP_BYTES
        * voxels
        * sum(map(bool, (settings.vfa, settings.kinetics, settings.classes)))
    )
    compiles = bool(settings.register or settings.pool or settings.kinetics)
    return series.nbytes + peak + maps + COMPILER_BYTES * compiles


def sequence(settings: Settings, series: Series | None, warn: Warn) -> Spgr | None:
    """The parameters of --signal spgr, from the options or else the headers."""
    if settings.signal != "spgr":
        return None
    recorded = series.acquisition if series else Acquisition.of({})

    def checked(value: float | None, option: str, parse: Parser, name: str) -> float:
        if series is None:
            raise SettingsError(f"--signal spgr needs {option}.")
        try:
            return parse(value)
        except ValueError as error:
            found = f"its {name} is {value:g}" if value else f"no single {name} is recorded for it"
            raise InputError(
                f"{series.path}: {found}, and --signal spgr needs {error}. Give {option}."
            ) from None

    if objection := recorded.objection():
        warn(
            "sequence",
            f"--signal spgr does not seem to fit this scan: {objection}. Every concentration is "
            "then wrong. Leave the option out, unless you know that the headers mislead.",
        )
    return Spgr(
        settings.tr or checked(recorded.tr, "--tr", parse_tr, "RepetitionTimeExcitation"),
        settings.flip_angle
        or checked(recorded.flip_angle, "--flip-angle", parse_flip_angle, "FlipAngle"),
        settings.relaxivity or RELAXIVITY,
    )


def plain_echo(settings: Settings, acquisition: Acquisition) -> Spgr | str:
    """The sequence, if it is a spoiled gradient echo of known TR and angle, or else why not."""
    tr, angle = settings.tr or acquisition.tr, settings.flip_angle or acquisition.flip_angle
    if objection := acquisition.objection():
        return objection
    if not (tr and angle and 0.0005 <= tr < LONGEST_TR and 1 <= angle <= 90):
        return UNKNOWN_SEQUENCE
    return Spgr(tr, angle, settings.relaxivity or RELAXIVITY)


def other_half(path: Path) -> Path | None:
    """The .img of an .hdr and the reverse, in the same case and compression, or a header's data."""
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
    """Each file that a result depends on, with its role."""
    ordered = sorted(scans, key=name_key)
    files = [("scan", path) for path in ordered]
    for role in (*FILE_OPTIONS, "t1"):
        if isinstance(path := getattr(settings, role), Path):
            files.append((role, path))
    files += [(role, Path(path)) for role in FILE_LISTS for path in getattr(settings, role)]
    described = [path for role, path in files if role in ("scan", "vfa") and not is_dicom(path)]
    files += [(role, other) for role, path in files if (other := other_half(path))]
    return files + [("sidecar", side) for side in map(sidecar_path, described) if side.is_file()]


def fingerprints(scans: Sequence[Path], settings: Settings) -> list[dict[str, Any]]:
    files = input_files(scans, settings)
    if shown_as(scans) != LOOSE_FILES:
        return [fingerprint(*file) for file in files]
    others = [fingerprint(role, path) for role, path in files if role != "scan"]
    return [fingerprint("scan", LOOSE_FILES, list(scans)), *others]
