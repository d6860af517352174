"""Reading images at several flip angles onto one grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.grid import Grid
from ...enhancement.flip_angles import MIN_ANGLE_RATIO, FlipAngleImages
from ...enhancement.signal_models import SignalModel
from ...errors import InputError
from ...settings.parsers import Source, angle_list, parse_tr, path_of
from ...support.findings import Warn
from ..paths import file_identity, is_dicom
from .nifti import open_image
from .placement import place_linear
from .series import Series

if TYPE_CHECKING:
    from .dicom.series import DicomSeries
    from .dicom.study import Study

MIN_COVERAGE = 0.9  # Every image must reach this fraction of the voxels to fit.
MAX_ECHO_DIFFERENCE_S = 0.0002  # This changes the signal by 1 % at a T2* of 20 ms.


@dataclass(frozen=True)
class Volume:
    """One 3D image, with its flip angle in degrees and its TR in seconds if they are recorded."""

    path: Path
    grid: Grid
    values: np.ndarray  # Flat, in the file's order of voxels.
    angle: float | None
    tr: float | None
    echo_time: float | None  # In seconds.
    series: "DicomSeries | None" = None


def read_dicom_volume(series: "DicomSeries") -> Volume:
    """Read a DICOM series as one volume, by averaging its repeats."""
    found = series.acquisition
    return Volume(
        series.path,
        series.grid,
        series.read().mean(),
        found.flip_angle,
        found.tr,
        found.echo_time,
        series,
    )


def open_study(path: Path, scan: Series | None, warn: Warn) -> "Study":
    """Open the DICOM study at `path`. If it is the scan's own, its headers are not read again."""
    from .dicom.study import Study

    own = scan and scan.study and list(map(file_identity, scan.paths)) == [file_identity(path)]
    return scan.study if own else Study([path], warn)  # type: ignore[union-attr,return-value]


def read_volumes(source: Source, scan: Any, warn: Warn, for_display: bool = False) -> list[Volume]:
    """Read every volume of a NIfTI file, or the images for T1 of a DICOM study.

    `scan` is the dynamic series if that is DICOM. With `for_display`, Philips images keep their
    display scaling, which gives a map its unit.
    """
    path = path_of(source)
    if is_dicom(source):
        from .dicom.flip_angles import open_t1_series

        return list(
            map(read_dicom_volume, open_t1_series(open_study(path, scan, warn), scan, warn))
        )
    image = open_image(source)
    sidecar = image.read_sidecar()
    sidecar.check_rivals(warn)
    if kind := sidecar.component():
        raise InputError(
            f"The sidecar says that this is a {kind} image.",
            "Give the magnitude image.",
            code="not_magnitude",
            path=path,
        )
    angles = sidecar.numbers("FlipAngle")
    if angles is not None and angles.size not in (1, image.frames):
        angles = None
    each = [None] * image.frames if angles is None else np.resize(angles, image.frames).tolist()
    tr = sidecar.number("RepetitionTimeExcitation") or sidecar.number("RepetitionTime")
    scaled = image.read_scaled()
    if sidecar.fields.get("UsePhilipsFloatNotDisplayScaling") in (0, False):
        slopes = [sidecar.number(f"Philips{kind}Slope") or 1 for kind in ("Rescale", "Scale")]
        scaled = scaled if for_display else scaled / (slopes[0] * slopes[1])
    echoes = sidecar.numbers("EchoTime")
    each_echo = (
        [None] * image.frames if echoes is None else np.resize(echoes, image.frames).tolist()
    )
    frames = zip(scaled, each, each_echo, strict=True)
    return [Volume(path, image.grid, values, angle, tr, echo) for values, angle, echo in frames]


def read_flip_angles(
    sources: Sequence[Source],
    angles: Sequence[float] | None,
    tr: float | None,
    warn: Warn,
    *,
    scan: tuple[Grid, np.ndarray] | None = None,
    series: Series | None = None,
    sequence: SignalModel | None = None,
) -> FlipAngleImages:
    """Read the images for T1 onto the grid of the `scan`, or else onto that of the first image.

    `scan` holds the grid and the voxels to fit, which the images must cover.
    """
    dicom: Any = series if series and series.study else None
    files = [read_volumes(source, dicom, warn) for source in sources]
    volumes = [volume for file in files for volume in file]
    if exported := [volume.series for volume in volumes if volume.series]:
        from .dicom.flip_angles import check_t1_series

        check_t1_series(exported, dicom, warn)
    degrees = choose_angles(files, angles, warn)
    every = [*degrees, *([sequence.flip_angle] if sequence and dicom and exported else [])]
    if max(every) < MIN_ANGLE_RATIO * min(every):
        raise InputError(
            f"The images have only one flip angle, {degrees[0]:g} degrees, and T1 mapping needs "
            "at least two.",
            "Give the other images too, or correct --vfa-angles.",
            code="one_flip_angle",
            path=path_of(sources[0]),
        )
    echo_times = [volume.echo_time for volume in volumes]
    if series and max(degrees) < MIN_ANGLE_RATIO * min(degrees):  # The scan is the second angle.
        echo_times.append(series.acquisition.echo_time)
    check_echo_times(list(filter(None, echo_times)), warn)
    grid, voxels = scan or (volumes[0].grid, slice(None))
    images = np.empty((len(volumes), grid.voxels), np.float32)
    for image, volume in zip(images, volumes, strict=True):
        image[:], reached = place_linear(volume.values, volume.grid, volume.path, grid, warn)
        if (fraction := reached[voxels].mean()) < MIN_COVERAGE:
            raise InputError(
                f"This image covers only {fraction:.0%} of the voxels. It has {volume.grid}, and "
                f"the {'scan' if scan else 'first image'} has {grid}.",
                "Check that both are from the same visit"
                + (", or give a --mask of the part that is covered." if scan else "."),
                code="no_overlap",
                path=volume.path,
            )
    repetition = [tr or read_tr(volume, sequence.tr if sequence else None) for volume in volumes]
    return FlipAngleImages(
        path_of(sources[0]),
        grid,
        images,
        degrees,
        np.array(repetition),
        tuple(dict.fromkeys(each.study for each in exported)),
    )


def check_echo_times(echo_times: list[float], warn: Warn) -> None:
    """Warn if the images for T1 have different echo times, which are given in seconds."""
    if echo_times and np.ptp(echo_times) > MAX_ECHO_DIFFERENCE_S:
        warn(
            "vfa_echo_times",
            f"The images for T1 have different echo times, from {1000 * min(echo_times):.3g} to "
            f"{1000 * max(echo_times):.3g} ms. T2* decay and fat then weight them differently, so "
            "T1 and flow are biased. Give images with one echo time, or a T1 map.",
        )


def choose_angles(
    files: list[list[Volume]], given: Sequence[float] | None, warn: Warn
) -> np.ndarray:
    """Return the flip angle of each volume.

    One given angle for each file serves all repeats in that file.
    """
    volumes = [volume for file in files for volume in file]
    recorded = [volume.angle for volume in volumes]
    path = volumes[0].path
    if given is not None and len(given) == len(files):
        given = np.repeat(given, list(map(len, files))).tolist()
    if given is not None and len(given) != len(volumes):
        raise InputError(
            f"There are {len(volumes)} images, but --vfa-angles has {len(given)} angles.",
            "Give one angle for each image, in the order of the images.",
            code="flip_angle_count",
            path=path,
        )
    if given is None:
        try:
            given = angle_list(recorded)
        except ValueError as error:
            said = (
                "No flip angle is recorded"
                if None in recorded
                else f"The recorded flip angles are {recorded}"
            )
            raise InputError(
                f"{said}, and T1 mapping needs {error}.",
                "Give --vfa-angles.",
                code="flip_angles_unknown",
                path=path,
            ) from None
    elif (
        None not in recorded
        and len(set(recorded)) > 1
        and not np.allclose(given, np.array(recorded), 0.02)
    ):
        warn(
            "vfa_angles",
            f"--vfa-angles differs from the angles in the headers, which are {recorded}. Wrong "
            "angles give a wrong T1. Check their order.",
        )
    return np.array(given)


def read_tr(volume: Volume, fallback: float | None) -> float:
    """Return the TR of a volume in seconds, or the `fallback` if none is recorded."""
    if (tr := volume.tr or fallback) is None:
        raise InputError(
            "No TR is recorded for this image.",
            "Give --vfa-tr, in seconds.",
            code="tr_unknown",
            path=volume.path,
        )
    try:
        return parse_tr(tr)
    except ValueError as error:
        raise InputError(
            f"The recorded TR is {tr:g}, and T1 mapping needs {error}.",
            "Give --vfa-tr.",
            code="tr_unknown",
            path=volume.path,
        ) from None
