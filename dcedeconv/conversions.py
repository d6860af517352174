"""The two commands that write a single image: DICOM to NIfTI, and flip-angle images to T1."""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError, SettingsError
from .files.images.b1 import read_b1
from .files.images.flip_angles import read_flip_angles
from .files.images.output import make_header, write_image, write_stream
from .files.images.sidecar import format_sidecar, sidecar_path
from .files.images.timing import read_given_times
from .files.inputs import list_inventory, open_series
from .files.ownership import staged_files
from .files.paths import is_dicom, reading_file
from .files.provenance import input_files
from .settings import Settings
from .settings.parsers import B1_FROM_FAT, path_of
from .support.arguments import as_path, as_paths
from .support.findings import Findings, Reason, log
from .workflow.b1_from_fat import find_b1_from_fat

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
    """Convert a dynamic DICOM series to a 4D NIfTI file, as `dcedeconv convert` does.

    Parameters
    ----------
    export : path
        A folder or zip of DICOM files, or one multi-frame file.
    output : path
        The .nii or .nii.gz file to write. The frame times go to a .json file beside it.
    series : int, optional
        The number of the series, if the study has several dynamic ones.
    dt : float, optional
        The frame interval in seconds, in place of the times in the headers.
    times : path, optional
        A table of frame times, in place of those in the headers.
    overwrite : bool, optional
        Whether to replace existing files.

    Returns
    -------
    list of str
        The warnings.

    Examples
    --------
    >>> dcedeconv.convert(dicom_zip, "converted.nii.gz")
    []
    """
    source = as_path(export, "export")
    target = as_path(output, "output")
    warn = Findings()
    settings = Settings.of({"series": series, "dt": dt, "times": times})
    with reading_file(source):
        source.stat()
    if not is_dicom(source):
        raise InputError(
            "This is not DICOM.",
            "Give a folder or a zip of DICOM files, or one multi-frame file.",
            code="file_format",
            path=source,
        )
    inputs = [source, *map(path_of, filter(None, [settings.times]))]
    with staged_image([target, sidecar_path(target)], inputs, overwrite) as (image, sidecar):
        dynamic = open_series([source], settings.series, warn)
        list_inventory(dynamic.study)
        timing = dynamic.timing(read_given_times(settings, dynamic.frames, warn), bool(times), warn)
        signal = dynamic.read()
        step = timing.interval if timing.even else 0
        as_stored = np.ptp(signal.slope) == np.ptp(signal.intercept) == 0
        header = make_header(
            dynamic.grid, dynamic.dtype if as_stored else np.float32, dynamic.frames, step, "signal"
        )
        if as_stored:
            header.set_slope_inter(signal.slope[0], signal.intercept[0])
        frames = signal.stored if as_stored else map(signal.frame, range(dynamic.frames))
        write_stream(image, header, (frame.data for frame in frames))
        sidecar.write_bytes(
            format_sidecar(
                timing.times, dynamic.acquisition.as_fields() | {"FrameTimesSource": timing.source}
            )
        )
    log.info("Wrote %s and its sidecar. The series has %s, with %s.", target, timing, dynamic.grid)
    return warn.finish()


def map_t1(
    images: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    vfa_angles: Any = None,
    vfa_tr: float | None = None,
    b1: PathLike | float | None = None,
    overwrite: bool = False,
    b1_unit: str | None = None,
) -> list[str]:
    """Map T1 from images at several flip angles, as `dcedeconv t1` does.

    Parameters
    ----------
    images : path or sequence of paths
        One 4D NIfTI file, or a 3D file or DICOM folder for each flip angle.
    output : path
        The .nii or .nii.gz file to write. It holds T1 in seconds, and 0 where the fit fails.
    vfa_angles : sequence of float, optional
        The flip angles in degrees. The default is those in the headers.
    vfa_tr : float, optional
        The repetition time in seconds. The default is that in the headers.
    b1 : path, float or "fat", optional
        The true divided by the nominal flip angle, as a map or as one ratio. With "fat", it is
        estimated from the T1 of fat in the images.
    b1_unit : {"ratio", "percent", "degrees", "tenths"}, optional
        The unit of the B1 map. By default it is judged from the values.
    overwrite : bool, optional
        Whether to replace an existing file.

    Returns
    -------
    list of str
        The warnings.

    Examples
    --------
    >>> dcedeconv.map_t1(vfa_file, "t1.nii.gz")
    []
    """
    paths = as_paths(images, "images")
    target = as_path(output, "output")
    warn = Findings()
    if not paths:
        raise InputError(
            "No image was given.", "Give one image for each flip angle.", code="no_scan"
        )
    angles = Settings.parse("vfa_angles", vfa_angles)
    tr = Settings.parse("vfa_tr", vfa_tr)
    given_b1 = Settings.parse("b1", b1)
    with staged_image(
        [target], [*paths, *([given_b1] if isinstance(given_b1, Path) else [])], overwrite
    ) as (image,):
        flip_angles = read_flip_angles(paths, angles, tr, warn)
        for study in flip_angles.studies:
            list_inventory(study)
        b1_map = None
        if given_b1 == B1_FROM_FAT:
            found = find_b1_from_fat(flip_angles, np.zeros(flip_angles.grid.voxels, bool), warn)
            b1_map = None if isinstance(found, Reason) else found.b1
        elif given_b1:
            unit = Settings.parse("b1_unit", b1_unit)
            b1_map = read_b1(given_b1, flip_angles.grid, warn, unit=unit)
        t1 = flip_angles.map_t1(b1_map, warn)
        write_image(image, flip_angles.grid, t1, "t1 [s]")
    log.info(
        "Wrote the T1 map %s, from flip angles of %s degrees.",
        target,
        ", ".join(f"{a:g}" for a in flip_angles.angles),
    )
    return warn.finish()


def staged_image(
    targets: list[Path], inputs: list[Path], overwrite: bool
) -> AbstractContextManager[list[Path]]:
    """Stage a NIfTI file and its companions, so that no input is replaced."""
    if not targets[0].name.lower().endswith((".nii", ".nii.gz")):
        raise SettingsError(
            f"The output {targets[0].name!r} is not the name of a NIfTI file.",
            "Let it end in .nii or .nii.gz.",
            code="option_value",
        )
    return staged_files(targets, [path for _, path in input_files(inputs, Settings())], overwrite)
