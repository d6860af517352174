"""Images at several flip angles, and B1 maps, on one grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...enhancement import t1
from ...errors import InputError
from ...settings import angle_list, parse_tr
from ...support.notes import Warn
from ..paths import is_dicom
from .nifti import Grid, Image
from .placement import interpolated
from .sidecar import Sidecar

COVERED = 0.9  # share of the voxels to fit that every image must reach
PLAUSIBLE_T1 = 0.03, 8.0  # s, for the median of the brighter voxels
MISFIT = 0.1, 0.15  # median shares of the signal left over, which warn and which stop
B1_RATIO = 0.4, 2.0  # for its median


@dataclass(frozen=True)
class Volume:
    path: Path
    grid: Grid
    values: np.ndarray  # flat
    angle: float | None  # degrees, as recorded
    tr: float | None  # s


@dataclass(frozen=True)
class FlipAngles:
    path: Path  # of the first
    grid: Grid
    images: np.ndarray  # (angle, voxel), with NaN where one does not reach
    angles: np.ndarray
    tr: np.ndarray

    def map_t1(self, b1: np.ndarray | None, warn: Warn) -> np.ndarray:
        """T1 in seconds, and 0 where it is not known. It is judged on the brighter voxels."""
        found, misfit = t1.solve(self.images, self.angles, self.tr, b1)
        brightness = np.nan_to_num(self.images.max(axis=0), posinf=0) * (
            1 if b1 is None else b1 > 0
        )
        bright = np.flatnonzero(brightness >= brightness.mean())
        bright = bright[:: 1 + bright.size // 50_000]
        typical, left = np.median(found[bright]), np.median(misfit[bright])
        used = f"angles {', '.join(f'{a:g}' for a in self.angles)} and a TR of {self.tr[0]:g} s"
        remedy = "Check --vfa-angles, their order, --vfa-tr, and that the images share a scaling."
        if left > MISFIT[1] or not PLAUSIBLE_T1[0] <= typical <= PLAUSIBLE_T1[1]:
            raise InputError(
                f"{self.path}: no plausible T1 fits the images with {used}: the median is "
                f"{typical:.3g} s, and leaves {left:.0%} of the signal. {remedy}"
            )
        if left > MISFIT[0]:
            warn(
                "t1_misfit", f"The fit of T1 leaves {left:.0%} of the signal, with {used}. {remedy}"
            )
        return found.astype(np.float32)


def read_volumes(path: Path, warn: Warn) -> list[Volume]:
    if is_dicom(path):
        from .dicom.series import flip_angle_series

        return [
            Volume(
                path,
                series.grid,
                series.read().mean(),
                series.acquisition.flip_angle,
                series.acquisition.tr,
            )
            for series in flip_angle_series(path, warn)
        ]
    image, sidecar = Image(path), Sidecar(path)
    if kind := sidecar.component():
        raise InputError(f"{path}: its sidecar says that it is a {kind} image. Give the magnitude.")
    angles = sidecar.numbers("FlipAngle")
    if angles is not None and angles.size not in (1, image.frames):
        angles = None
    each = [None] * image.frames if angles is None else np.resize(angles, image.frames).tolist()
    tr = sidecar.number("RepetitionTimeExcitation") or sidecar.number("RepetitionTime")
    frames = zip(image.read_scaled(), each, strict=True)
    return [Volume(path, image.grid, values, angle, tr) for values, angle in frames]


def read_flip_angles(
    paths: Sequence[Path],
    angles: Sequence[float] | None,
    tr: float | None,
    warn: Warn,
    *,
    scan: tuple[Grid, np.ndarray] | None = None,
    scan_tr: float | None = None,
) -> FlipAngles:
    """On the grid of the `scan`, whose voxels to fit they must cover, or of the first image."""
    files = [read_volumes(path, warn) for path in paths]
    volumes = [volume for file in files for volume in file]
    degrees = chosen_angles(files, angles, warn)
    grid, voxels = scan or (volumes[0].grid, slice(None))
    images = np.empty((len(volumes), grid.voxels), np.float32)
    for image, volume in zip(images, volumes, strict=True):
        image[:], reached = interpolated(volume.values, volume.grid, volume.path, grid, warn)
        if (share := reached[voxels].mean()) < COVERED:
            raise InputError(
                f"{volume.path} covers only {share:.0%} of the voxels: it has {volume.grid}, and "
                f"the {'scan' if scan else 'first image'} has {grid}. Check that both are of one "
                "visit"
                + ", or give a --mask of the part that it covers." * bool(scan)
                + "." * (not scan)
            )
    repetition = [tr or recorded_tr(volume, scan_tr) for volume in volumes]
    return FlipAngles(paths[0], grid, images, degrees, np.array(repetition))


def chosen_angles(
    files: list[list[Volume]], given: Sequence[float] | None, warn: Warn
) -> np.ndarray:
    """One given angle for each file serves all the repeats in it."""
    volumes = [volume for file in files for volume in file]
    recorded, path = [volume.angle for volume in volumes], volumes[0].path
    if given is not None and len(given) == len(files):
        given = np.repeat(given, list(map(len, files))).tolist()
    if given is not None and len(given) != len(volumes):
        raise InputError(
            f"{path}: there are {len(volumes)} images, and --vfa-angles has {len(given)}. Give "
            "one angle for each image, in their order."
        )
    if given is None:
        try:
            given = angle_list(recorded)
        except ValueError as error:
            said = "no flip angle is recorded" if None in recorded else f"its angles are {recorded}"
            raise InputError(f"{path}: {said}, and T1 needs {error}. Give --vfa-angles.") from None
    elif (
        None not in recorded
        and len(set(recorded)) > 1
        and not np.allclose(given, np.array(recorded), 0.02)
    ):
        warn(
            "vfa_angles",
            f"--vfa-angles differs from the recorded angles, {recorded}. Check their order.",
        )
    if max(given) < 1.2 * min(given):
        raise InputError(
            f"{path}: the images have only one flip angle, {given[0]:g} degrees, and T1 needs two "
            "or more. Give the others too, or correct --vfa-angles."
        )
    return np.array(given)


def recorded_tr(volume: Volume, fallback: float | None) -> float:
    if (tr := volume.tr or fallback) is None:
        raise InputError(f"{volume.path}: no TR is recorded. Give --vfa-tr, in seconds.")
    try:
        return parse_tr(tr)
    except ValueError as error:
        raise InputError(
            f"{volume.path}: its TR is {tr:g}, and T1 needs {error}. Give --vfa-tr."
        ) from None


def read_b1(path: Path, grid: Grid, warn: Warn) -> np.ndarray:
    """True over nominal flip angle, and 0 where it is not known."""
    volume, *others = read_volumes(path, warn)
    if others:
        raise InputError(f"{path}: it holds several volumes. Give --b1 the map alone.")
    known = np.isfinite(volume.values) & (volume.values > 0)
    typical = np.median(volume.values[known]) if known.any() else 0
    unit = 100 if typical > 10 else 1
    if not B1_RATIO[0] <= typical / unit <= B1_RATIO[1]:
        raise InputError(
            f"{path}: its median, {typical:g}, is neither near 1 nor near 100. Give --b1 the true "
            "over the nominal flip angle, as a ratio or in percent."
        )
    both = np.where(known, volume.values / unit, 0), known
    total, weight = (interpolated(each, volume.grid, path, grid, warn)[0] for each in both)
    if not (weight > 0.3).any():
        raise InputError(f"{path} does not overlap the images. Check that both are of one visit.")
    return np.divide(total, weight, out=np.zeros_like(total), where=weight > 0.3)
