"""Everything about a scan that can be known, and checked, before its data is read."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..enhancement.preparation import wanted_frames
from ..enhancement.signal import Spgr
from ..errors import InputError, SettingsError, blaming
from ..settings import FILE_OPTIONS, RELAXIVITY, Parser, Settings, parse_flip_angle, parse_tr
from ..support.notes import Warn
from .images.masks import Region, read_artery, read_labels, read_regions, read_t1
from .images.nifti import check_limits
from .images.series import Series, name_key
from .images.sidecar import Sidecar, sidecar_path
from .images.timing import Timing, frame_times
from .tables.columns import read_aif

REGISTER_BYTES, POOL_BYTES = 170, 40  # for each voxel: the fields and a few frames; the features
MOST_FOR_FIELDS = 400_000_000  # the coarse frames, of which there is a bounded number
COMPILER_BYTES = 150_000_000


@dataclass(frozen=True)
class Inputs:
    """Voxels are flat indices, in the file's order."""

    series: Series
    timing: Timing
    artery: np.ndarray  # no voxels if the AIF comes from a table
    aif: np.ndarray | None  # from that table
    voxels: np.ndarray  # to fit
    regions: list[Region]
    spgr: Spgr | None
    t1: np.ndarray | float | None

    def t1_at(self, voxels: np.ndarray) -> np.ndarray | float | None:
        return self.t1[voxels] if isinstance(self.t1, np.ndarray) else self.t1


def open_inputs(scans: Sequence[Path], settings: Settings, warn: Warn) -> Inputs:
    series = Series(scans, warn)
    grid, t1 = series.grid, settings.t1
    with blaming(series.path):
        wanted_frames(settings, series.frames)
        if (settings.reference_frame or 0) >= series.frames:
            raise InputError(f"its frames are 0 to {series.frames - 1}. Lower --reference-frame.")
    timing = frame_times(series, settings, warn)
    check_limits(series.path, series.frames, grid.voxels, memory_needed(series, settings))
    artery, aif, voxels = np.empty(0, int), None, np.arange(grid.voxels)
    if settings.aif_mask:
        artery = read_artery(settings.aif_mask, settings.aif_label, grid, warn)
    if settings.aif:
        aif = read_aif(settings.aif, settings.aif_column, timing.times, warn)
    if settings.mask:
        voxels = np.flatnonzero(read_labels(settings.mask, grid, warn))
    return Inputs(
        series=series,
        timing=timing,
        artery=artery,
        aif=aif,
        voxels=voxels,
        regions=read_regions(settings.roi, grid, warn),
        spgr=sequence(settings, series.sidecar),
        t1=read_t1(t1, grid, warn) if isinstance(t1, Path) else t1,
    )


def memory_needed(series: Series, settings: Settings) -> int:
    """Bytes: the stored scan and its maps, and what --register and --pool hold besides."""
    voxels, samples = series.grid.voxels, series.grid.voxels * series.frames
    widened = 2 * samples * (series.dtype.itemsize == 1)
    registering = REGISTER_BYTES * voxels + widened + min(30 * samples, MOST_FOR_FIELDS)
    pooling = POOL_BYTES * voxels + 4 * samples
    peak = max(registering * settings.register, (pooling + widened) * settings.pool)
    return series.nbytes + peak + COMPILER_BYTES * (settings.register or settings.pool)


def sequence(settings: Settings, sidecar: Sidecar | None) -> Spgr | None:
    """The parameters of --signal spgr, from the options or else the sidecar."""
    if settings.signal != "spgr":
        return None

    def recorded(option: str, parse: Parser, *names: str) -> float:
        for name in names:
            if sidecar is not None and (value := sidecar.number(name)) is not None:
                try:
                    return parse(value)
                except ValueError as error:
                    raise InputError(
                        f"{sidecar.path}: {name} is {value:g}, and --signal spgr needs {error}. "
                        f"Give {option}."
                    ) from None
        if sidecar is None:
            raise SettingsError(f"--signal spgr needs {option}.")
        raise InputError(f"{sidecar.path}: no {names[0]} found for --signal spgr. Give {option}.")

    # Without its own field, the sequence's TR is RepetitionTime, if too short for a frame's.
    short = settings.tr is None and sidecar and 0 < (sidecar.number("RepetitionTime") or 0) < 0.1
    tr_names = ["RepetitionTimeExcitation"] + ["RepetitionTime"] * bool(short)
    return Spgr(
        settings.tr or recorded("--tr", parse_tr, *tr_names),
        settings.flip_angle or recorded("--flip-angle", parse_flip_angle, "FlipAngle"),
        settings.relaxivity or RELAXIVITY,
    )


def input_files(scans: Sequence[Path], settings: Settings) -> list[tuple[str, Path]]:
    """Each file that a result depends on, with its role."""
    ordered = sorted(scans, key=name_key)
    files = [("scan", path) for path in ordered]
    for role in (*FILE_OPTIONS, "t1"):
        if isinstance(path := getattr(settings, role), Path):
            files.append((role, path))
    files += [("roi", path) for path in settings.roi]
    pairs = {".hdr": ".img", ".img": ".hdr"}
    files += [(role, p.with_suffix(pairs[p.suffix])) for role, p in files if p.suffix in pairs]
    return files + [("sidecar", side) for side in map(sidecar_path, ordered) if side.is_file()]
