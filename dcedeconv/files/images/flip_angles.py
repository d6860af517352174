"""Images at several flip angles, and B1 maps, on one grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...enhancement import t1
from ...enhancement.signal import Spgr
from ...errors import InputError
from ...settings import angle_list, parse_tr
from ...support.notes import Warn
from ..paths import identity, is_dicom
from .nifti import Grid, Image
from .placement import interpolated
from .series import Series
from .sidecar import Sidecar

if TYPE_CHECKING:
    from .dicom.series import DicomSeries
    from .dicom.study import Study

COVERED = 0.9  # share of the voxels to fit that every image must reach
PLAUSIBLE_T1 = 0.03, 8.0  # s, for the median of the brighter voxels
MISFIT = 0.1, 0.15  # median shares of the signal left over, which warn and which stop
B1_RATIO, B1_USUAL = (0.4, 2.0), (0.75, 1.3)  # for its median: what is possible, and what is usual
B1_SPREAD = 0.6  # quartiles further apart than this share of the median are no field's
NO_ANGLES = "the study has no images at other flip angles from before the contrast"
DISTINCT = 1.2  # factor by which two flip angles must differ


@dataclass(frozen=True)
class Volume:
    path: Path
    grid: Grid
    values: np.ndarray  # flat
    angle: float | None  # degrees, as recorded
    tr: float | None  # s
    series: "DicomSeries | None" = None


@dataclass(frozen=True)
class FlipAngles:
    path: Path  # of the first
    grid: Grid
    images: np.ndarray  # (angle, voxel), with NaN where one does not reach
    angles: np.ndarray
    tr: np.ndarray
    studies: "tuple[Study, ...]" = ()

    @property
    def needs_baseline(self) -> bool:
        """Whether the scan's own frames before contrast must serve as a second angle."""
        return bool(self.angles.max() < DISTINCT * self.angles.min())

    def with_baseline(self, image: np.ndarray, angle: float, tr: float) -> "FlipAngles":
        images = np.vstack([self.images, np.float32(image)])
        return replace(self, images=images, angles=np.r_[self.angles, angle], tr=np.r_[self.tr, tr])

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
        remedy += "" if b1 is None else " Check the B1 map, and how it was read."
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


def of_dicom(series: "DicomSeries") -> Volume:
    found = series.acquisition
    return Volume(
        series.path, series.grid, series.read().mean(), found.flip_angle, found.tr, series
    )


def study_at(path: Path, scan: Series | None, warn: Warn) -> "Study":
    from .dicom.study import Study

    own = scan and scan.study and list(map(identity, scan.paths)) == [identity(path)]
    return scan.study if own else Study([path], warn)  # type: ignore[union-attr,return-value]


def read_volumes(path: Path, scan: Any, warn: Warn, for_display: bool = False) -> list[Volume]:
    """`scan` is the dynamic series, if that is DICOM. A map has its unit `for_display`."""
    if is_dicom(path):
        from .dicom.flip_angles import series_for_t1

        return list(map(of_dicom, series_for_t1(study_at(path, scan, warn), scan, warn)))
    image, sidecar = Image(path), Sidecar(path)
    if kind := sidecar.component():
        raise InputError(f"{path}: its sidecar says that it is a {kind} image. Give the magnitude.")
    angles = sidecar.numbers("FlipAngle")
    if angles is not None and angles.size not in (1, image.frames):
        angles = None
    each = [None] * image.frames if angles is None else np.resize(angles, image.frames).tolist()
    tr = sidecar.number("RepetitionTimeExcitation") or sidecar.number("RepetitionTime")
    scaled = image.read_scaled()
    if sidecar.fields.get("UsePhilipsFloatNotDisplayScaling") in (0, False):
        slopes = [sidecar.number(f"Philips{kind}Slope") or 1 for kind in ("Rescale", "Scale")]
        scaled = scaled if for_display else scaled / (slopes[0] * slopes[1])
    frames = zip(scaled, each, strict=True)
    return [Volume(path, image.grid, values, angle, tr) for values, angle in frames]


def read_flip_angles(
    paths: Sequence[Path],
    angles: Sequence[float] | None,
    tr: float | None,
    warn: Warn,
    *,
    scan: tuple[Grid, np.ndarray] | None = None,
    series: Series | None = None,
    spgr: Spgr | None = None,
) -> FlipAngles:
    """On the grid of the `scan`, whose voxels to fit they must cover, or of the first image."""
    dicom: Any = series if series and series.study else None
    files = [read_volumes(path, dicom, warn) for path in paths]
    volumes = [volume for file in files for volume in file]
    if exported := [volume.series for volume in volumes if volume.series]:
        from .dicom.flip_angles import review_for_t1

        review_for_t1(exported, dicom, warn)
    degrees = chosen_angles(files, angles, warn)
    every = [*degrees, *([spgr.flip_angle] if spgr and dicom and exported else [])]
    if max(every) < DISTINCT * min(every):
        raise InputError(
            f"{paths[0]}: the images have only one flip angle, {degrees[0]:g} degrees, and T1 "
            "needs two or more. Give the others too, or correct --vfa-angles."
        )
    grid, voxels = scan or (volumes[0].grid, slice(None))
    images = np.empty((len(volumes), grid.voxels), np.float32)
    for image, volume in zip(images, volumes, strict=True):
        image[:], reached = interpolated(volume.values, volume.grid, volume.path, grid, warn)
        if (share := reached[voxels].mean()) < COVERED:
            raise InputError(
                f"{volume.path} covers only {share:.0%} of the voxels: it has {volume.grid}, and "
                f"the {'scan' if scan else 'first image'} has {grid}. Check that both are of one "
                "visit" + (", or give a --mask of the part that it covers." if scan else ".")
            )
    repetition = [tr or recorded_tr(volume, spgr.tr if spgr else None) for volume in volumes]
    return FlipAngles(
        paths[0],
        grid,
        images,
        degrees,
        np.array(repetition),
        tuple(dict.fromkeys(each.study for each in exported)),
    )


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


def b1_unit(volume: Volume, known: np.ndarray, warn: Warn) -> float:
    """What stands for the nominal angle: 1, 100, or that angle in degrees or in their tenths."""
    low, typical, high = np.quantile(
        volume.values[known] if known.any() else [0], [0.25, 0.5, 0.75]
    )
    units = {"as a ratio": 1.0, "in percent": 100.0}
    if volume.angle and not B1_USUAL[0] < typical / 100 < B1_USUAL[1]:
        reached = f"the angle reached, of a nominal {volume.angle:g} degrees"
        units |= {f"as {reached}": volume.angle, f"as ten times {reached}": 10 * volume.angle}
    how = min(units, key=lambda name: abs(np.log(max(typical, 1e-9) / units[name])))
    ratio, remedy = typical / units[how], "Give --b1 the true over the nominal flip angle."
    if not B1_RATIO[0] <= ratio <= B1_RATIO[1]:
        raise InputError(
            f"{volume.path}: its median, {typical:g}, is neither near 1 nor near 100, as a B1 "
            f"map's is. If it holds the angle reached, divide it by the nominal one. {remedy}"
        )
    if high - low > B1_SPREAD * typical:
        raise InputError(
            f"{volume.path}: it varies like anatomy, and a B1 map is smooth. {remedy} Set the air "
            "around the body to 0."
        )
    nearly = volume.angle and abs(np.log(max(typical, 1e-9) / volume.angle)) < abs(np.log(ratio))
    if nearly or units[how] not in (1, 100) or not B1_USUAL[0] < ratio < B1_USUAL[1]:
        warn(
            "b1",
            f"The B1 map has a median of {typical:.3g}, and is read {how}, so as {ratio:.2f} times "
            "the nominal angle. T1 and flow depend on that: if it holds the angle reached, or "
            "something else, give it as a ratio.",
        )
    return units[how]


def read_b1(path: Path, grid: Grid, warn: Warn, scan: Series | None = None) -> np.ndarray:
    """True over nominal flip angle, and 0 where it is not known."""
    if is_dicom(path):
        from .dicom.flip_angles import b1_series

        volume, others = of_dicom(b1_series(study_at(path, scan, warn), warn)), []
    else:
        volume, *others = read_volumes(path, None, warn, for_display=True)
    if others:
        raise InputError(f"{path}: it holds several volumes. Give --b1 the map alone.")
    known = np.isfinite(volume.values) & (volume.values > 0)
    unit = b1_unit(volume, known, warn)
    both = np.where(known, volume.values / unit, 0), known
    total, weight = (interpolated(each, volume.grid, path, grid, warn)[0] for each in both)
    if not (weight > 0.3).any():
        raise InputError(f"{path} does not overlap the images. Check that both are of one visit.")
    return np.divide(total, weight, out=np.zeros_like(total), where=weight > 0.3)
