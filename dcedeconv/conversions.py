"""The two jobs that write one image: DICOM to NIfTI, and flip angles to T1."""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError, SettingsError
from .files.images.flip_angles import read_b1, read_flip_angles
from .files.images.output import new_header, write_image, write_stream
from .files.images.sidecar import sidecar_path, sidecar_text
from .files.images.timing import given_times
from .files.inputs import input_files, inventory, open_series
from .files.ownership import lone_files
from .files.paths import is_dicom, opening
from .settings import Settings
from .support.arguments import as_path, as_paths
from .support.notes import Warnings, log

PathLike = str | os.PathLike


def convert(
    export: PathLike,
    output: PathLike,
    *,
    series: int | None = None,
    dt: float | None = None,
    times: PathLike | None = None,
    overwrite: bool = False,
) -> list[str]:
    """Do what `dcedeconv convert` does. Returns the warnings."""
    source, target, warn = as_path(export, "export"), as_path(output, "output"), Warnings()
    settings = Settings.of({"series": series, "dt": dt, "times": times})
    with opening(source):
        source.stat()
    if not is_dicom(source):
        raise InputError(
            f"{source}: this is not DICOM. Give a folder, a zip or a multi-frame file."
        )
    inputs = [source, *filter(None, [settings.times])]
    with new_files([target, sidecar_path(target)], inputs, overwrite) as (image, sidecar):
        found = open_series([source], settings.series, warn)
        inventory(found.study)
        timing = found.timing(given_times(settings, found.frames, warn), bool(times), warn)
        signal, step = found.read(), timing.interval if timing.even else 0
        as_stored = np.ptp(signal.slope) == np.ptp(signal.intercept) == 0
        header = new_header(
            found.grid, found.dtype if as_stored else np.float32, found.frames, step, "signal"
        )
        if as_stored:
            header.set_slope_inter(signal.slope[0], signal.intercept[0])
        frames = signal.stored if as_stored else map(signal.frame, range(found.frames))
        write_stream(image, header, (frame.data for frame in frames))
        sidecar.write_bytes(
            sidecar_text(
                timing.times, found.acquisition.as_fields() | {"FrameTimesSource": timing.source}
            )
        )
    log.info("Wrote %s and its sidecar: %s; %s.", target, timing, found.grid)
    return warn.settle()


def map_t1(
    images: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    vfa_angles: Any = None,
    vfa_tr: float | None = None,
    b1: PathLike | None = None,
    overwrite: bool = False,
) -> list[str]:
    """Do what `dcedeconv t1` does. Returns the warnings."""
    paths, target, warn = as_paths(images, "images"), as_path(output, "output"), Warnings()
    if not paths:
        raise InputError("No image was given. Give one for each flip angle.")
    angles, tr = Settings.parse("vfa_angles", vfa_angles), Settings.parse("vfa_tr", vfa_tr)
    field = Settings.parse("b1", b1)
    with new_files([target], [*paths, *filter(None, [field])], overwrite) as (image,):
        found = read_flip_angles(paths, angles, tr, warn)
        for study in found.studies:
            inventory(study)
        t1 = found.map_t1(field and read_b1(field, found.grid, warn), warn)
        write_image(image, found.grid, t1, "t1 [s]")
    log.info("Wrote %s, from flip angles %s.", target, ", ".join(f"{a:g}" for a in found.angles))
    return warn.settle()


def new_files(
    targets: list[Path], inputs: list[Path], overwrite: bool
) -> AbstractContextManager[list[Path]]:
    if not targets[0].name.lower().endswith((".nii", ".nii.gz")):
        raise SettingsError(f"-o must end in .nii or .nii.gz, not {targets[0].name!r}.")
    return lone_files(targets, [path for _, path in input_files(inputs, Settings())], overwrite)
