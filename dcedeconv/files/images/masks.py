"""Masks, label images and T1 maps, as flat arrays on the scan's grid."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import DcedeconvError, InputError
from ...support.arrays import LARGEST
from ...support.notes import Warn
from ..paths import first_bytes, opening, printable, starts_as_dicom, stem
from ..tables.labels import read_label_names
from .nifti import Grid, Image
from .placement import place
from .segments import Layer, check_size

WHOLE = 1e-3  # a label may be this far from a whole number
MOST_LABELS = 2000
NOWHERE = np.empty(0, int)
PLAUSIBLE_T1 = 0.05, 6.0  # s, for the median of a map


@dataclass(frozen=True)
class Region:
    name: str
    voxels: np.ndarray  # ascending flat indices


@dataclass(frozen=True)
class Segment:
    label: int
    name: str | None  # as its file has it
    voxels: np.ndarray


class EmptyMask(InputError):
    pass


def one_frame(image: Image, frames: np.ndarray) -> np.ndarray:
    """The only non-empty content of frames (frame, voxel)."""
    painted = np.flatnonzero(frames.any(axis=1))
    if painted.size == 0:
        return frames[0]
    for frame in painted[1:]:
        if not np.array_equal(frames[frame], frames[painted[0]]):
            raise InputError(
                f"{image.path}: it is 4D, and its frames {painted[0]} and {frame} differ. "
                "Save a single 3D volume; check that it is not the scan."
            )
    return frames[painted[0]]


def read_finite(image: Image) -> np.ndarray:
    scaled = (image.slope, image.intercept) != (1, 0)
    check_size(image.path, image.nbytes * (8 / image.dtype.itemsize if scaled else 1))
    return one_frame(image, without_nan(image.read_scaled()))


def without_nan(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f":
        values = np.where((np.abs(values) < LARGEST) & (np.abs(values) >= 1e-6), values, 0)
    return values


def read_layers(path: Path, scan: Grid, warn: Warn) -> Iterator[Layer]:
    with opening(path):
        path.stat()
    start, suffix = first_bytes(path), path.suffix.lower()
    try:
        if starts_as_dicom(start):
            from .segments.dicom import read_dicom

            yield from read_dicom(path, scan, warn)
        elif start.startswith(b"NRRD") or suffix in (".nrrd", ".nhdr", ".mha", ".mhd"):
            from .segments import itk

            yield from itk.read_metaimage(path) if suffix.startswith(".mh") else itk.read_nrrd(path)
        else:
            image = Image(path)
            yield Layer(image.grid, read_finite(image))
    except DcedeconvError:
        raise
    except Exception as error:  # the libraries raise a dozen types on a damaged file
        raise InputError(
            f"{path}: it is damaged, cut short, far too large or of a kind that is not read "
            f"({type(error).__name__}). Save it again, or as NIfTI."
        ) from error


def read_segments(path: Path, scan: Grid, warn: Warn, merged: bool = False) -> list[Segment]:
    """Those that the file names are all there, even if they are empty or lie beside the scan."""
    segments, own, reached, grid = [], 0.0, 0, scan
    for layer in read_layers(path, scan, warn):
        labels, grid = as_labels(without_nan(layer.values), path, warn), layer.grid
        placed = labels if grid is scan else place(labels, grid, path, scan, warn)
        placed = placed != 0 if merged else placed
        marked = np.flatnonzero(placed)
        own += np.count_nonzero(labels) * abs(
            np.linalg.det(grid.affine) / np.linalg.det(scan.affine)
        )
        reached, found = reached + marked.size, np.unique(placed[marked]).tolist()
        if len(found) > MOST_LABELS:
            raise InputError(
                f"{path}: it has {len(found):,} different values, and the limit for labels is "
                f"{MOST_LABELS:,}. Give a mask or a label image."
            )
        for value in sorted({*found, *layer.named}):
            label, name = layer.named.get(value, (value, None))
            segments.append(Segment(label, name, marked[placed[marked] == value]))
    if not own:
        raise EmptyMask(
            f"{path}: it is empty: no voxel is marked, or reaches 0.5. Draw or export it again."
        )
    if not reached:
        raise no_overlap(path, grid, scan)
    if reached < 0.7 * own and scan.placed and grid.placed:
        warn(
            "mask_outside",
            f"Only {reached / own:.0%} of {path.name} falls on the scan. Check that it "
            "belongs to it.",
        )
    return segments


def no_overlap(path: Path, grid: Grid, scan: Grid) -> InputError:
    return InputError(
        f"{path} does not overlap the scan: it has {grid}, the scan has {scan}, and none of its "
        "marked voxels falls on the scan's. Check that both are of one visit."
    )


def read_mask(path: Path, scan: Grid, warn: Warn) -> np.ndarray:
    segments = read_segments(path, scan, warn, merged=True)
    return np.unique(np.concatenate([each.voxels for each in segments]))


def as_labels(values: np.ndarray, path: Path, warn: Warn) -> np.ndarray:
    if values.dtype.kind != "f" or not values.any():
        return values
    marked = values[values != 0]
    if np.abs(marked - np.round(marked)).max() <= WHOLE and np.abs(marked).max() < 2**31:
        return np.round(values).astype(np.int32)
    if marked.min() == marked.max():
        return (values != 0).astype(np.uint8)
    if marked.min() < -0.5 or marked.max() > 1.5:  # the margins allow for a spline's overshoot
        raise InputError(
            f"{path}: its values, from {marked.min():.3g} to {marked.max():.3g}, are neither "
            "labels nor fractions. Give a mask; resample labels only to the nearest neighbour."
        )
    warn(
        "mask_fractions", f"{path.name} has fractional values; the voxels of 0.5 or more are used."
    )
    return (values >= 0.5).astype(np.uint8)


def read_artery(
    path: Path, label: int | str | None, names: Path | None, scan: Grid, warn: Warn
) -> np.ndarray:
    """The flat indices of the artery's voxels. `label` is its value or its name."""
    listed = read_label_names(names, warn) if names and isinstance(label, str) else {}
    found = [each for each in read_segments(path, scan, warn) if each.voxels.size]
    called = [each.name or listed.get(each.label) or str(each.label) for each in found]
    listing = ", ".join(called[:20]) + (" ..." if len(found) > 20 else "")
    if label is None and len(found) > 1:
        raise InputError(
            f"{path}: it has several labels ({listing}). Name the artery's with --aif-label."
        )
    matches = (
        e for e, name in zip(found, called, strict=True) if name.casefold() == str(label).casefold()
    )
    chosen = list(matches) or [each for each in found if label in (None, each.label)]
    if len(chosen) != 1:
        fault = "several segments have" if chosen else "no voxel has"
        raise InputError(f"{path}: {fault} the label {label}. Give --aif-label one of: {listing}.")
    return chosen[0].voxels


def read_regions(
    files: Sequence[os.PathLike], names: Path | None, scan: Grid, warn: Warn
) -> list[Region]:
    """A region for each segment, under the name that the user, the file or `names` gives it."""
    regions, listed = [], read_label_names(names, warn) if names and files else {}
    stems = Counter(stem(Path(file)) for file in files)
    for file in files:
        path, given = Path(file), getattr(file, "name_given", None)
        try:
            found = read_segments(path, scan, warn)
        except EmptyMask:  # as when a lesion has vanished, which only a name can say
            if not (given or listed):
                raise
            found = [Segment(1, None, NOWHERE)] if given else []
        own = listed if not (given or any(each.name for each in found)) else {}
        found += [Segment(k, None, NOWHERE) for k in own.keys() - {each.label for each in found}]
        whole = (
            stem(path) if stems[stem(path)] == 1 else f"{path.absolute().parent.name}/{path.name}"
        )
        repeats = Counter(each.name for each in found)
        for each in sorted(found, key=lambda each: each.label):
            name = each.name or own.get(each.label)
            if each.name and repeats[each.name] > 1:
                name = f"{name}_{each.label}"
            if len(found) == 1 and not own:
                name = given or name or whole
            elif given or not name:
                name = f"{given or whole}_{name or each.label}"
            regions.append(Region(printable(name), each.voxels))
    for name, count in Counter(region.name for region in regions).items():
        if count > 1:
            raise InputError(
                f"Two --roi files give a region named {name!r}. Name one, as in --roi NAME=FILE."
            )
    return regions


def read_t1(path: Path, scan: Grid, warn: Warn) -> np.ndarray:
    """T1 in seconds, and 0 where it is not known."""
    image = Image(path)
    own = read_finite(image)
    t1 = place(own, image.grid, path, scan, warn).astype(float)
    if own.any() and not t1.any():
        raise no_overlap(path, image.grid, scan)
    typical = float(np.median(t1[t1 > 0])) if (t1 > 0).any() else 0.0
    if not PLAUSIBLE_T1[0] <= typical <= PLAUSIBLE_T1[1]:
        raise InputError(
            f"{path}: its median T1, {typical:g}, is not plausible in seconds. If the map is in "
            "milliseconds, divide it by 1000."
        )
    return t1
