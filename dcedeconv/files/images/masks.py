"""Masks, label images and T1 maps, as flat arrays on the scan's grid."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...support.arrays import LARGEST
from ...support.notes import Warn
from ..paths import printable, stem
from .nifti import Grid, Image
from .placement import place

WHOLE = 1e-3  # a label may be this far from a whole number
MOST_LABELS = 2000
PLAUSIBLE_T1 = 0.05, 6.0  # s, for the median of a map


@dataclass(frozen=True)
class Region:
    name: str
    voxels: np.ndarray  # ascending flat indices


def one_frame(image: Image, frames: np.ndarray) -> np.ndarray:
    """The only non-empty content of frames (frame, voxel)."""
    painted = np.flatnonzero(frames.any(axis=1))
    if painted.size == 0:
        raise InputError(f"{image.path}: it is empty: no voxel is marked. Draw or export it again.")
    for frame in painted[1:]:
        if not np.array_equal(frames[frame], frames[painted[0]]):
            raise InputError(
                f"{image.path}: it is 4D, and its frames {painted[0]} and {frame} differ. "
                "Save a single 3D volume; check that it is not the scan."
            )
    return frames[painted[0]].copy()


def read_finite(image: Image) -> np.ndarray:
    values = image.read_scaled()
    if values.dtype.kind == "f":
        values[~(np.abs(values) < LARGEST) | (np.abs(values) < 1e-6)] = 0
    return one_frame(image, values)


def read_labels(path: Path, scan: Grid, warn: Warn) -> np.ndarray:
    """Integer labels, with 0 for the background."""
    image = Image(path)
    labels = as_labels(read_finite(image), path, warn)
    if not labels.any():
        raise InputError(f"{path}: it is empty: no voxel reaches 0.5. Draw or export it again.")
    placed = place(labels, image, scan, warn)
    ratio = abs(np.linalg.det(scan.affine) / np.linalg.det(image.grid.affine))
    covered = np.count_nonzero(placed) * ratio / np.count_nonzero(labels)
    if covered < 0.7 and scan.placed and image.grid.placed:
        warn(
            "mask_outside",
            f"Only {covered:.0%} of {path.name} falls on the scan. Check that it belongs to it.",
        )
    return placed


def as_labels(values: np.ndarray, path: Path, warn: Warn) -> np.ndarray:
    if values.dtype.kind != "f":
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


def present(labels: np.ndarray) -> list[int]:
    return np.unique(labels[labels != 0]).tolist()


def read_artery(path: Path, label: int | None, scan: Grid, warn: Warn) -> np.ndarray:
    """The flat indices of the artery's voxels."""
    labels = read_labels(path, scan, warn)
    found = present(labels)
    listing = ", ".join(map(str, found[:20])) + (" ..." if len(found) > 20 else "")
    if label is None and len(found) > 1:
        raise InputError(
            f"{path}: it has several labels ({listing}). Name the artery's with --aif-label N."
        )
    if label is not None and label not in found:
        raise InputError(
            f"{path}: no voxel has the label {label}. Give --aif-label one of: {listing}."
        )
    return np.flatnonzero(labels == (found[0] if label is None else label))


def read_regions(paths: Sequence[Path], scan: Grid, warn: Warn) -> list[Region]:
    """A region for each label. It takes the file's name, and the label if there are several."""
    regions = []
    stems = Counter(map(stem, paths))
    for path in paths:
        labels = read_labels(path, scan, warn)
        found = present(labels)
        if len(found) > MOST_LABELS:
            raise InputError(
                f"{path}: it has {len(found):,} different values, and the limit for labels is "
                f"{MOST_LABELS:,}. Give --roi a mask or a label image."
            )
        name = (
            stem(path) if stems[stem(path)] == 1 else f"{path.absolute().parent.name}/{path.name}"
        )
        marked = np.flatnonzero(labels)
        for label in found:
            suffix = f"_{label}" if len(found) > 1 else ""
            regions.append(Region(printable(name + suffix), marked[labels[marked] == label]))
    for name, count in Counter(region.name for region in regions).items():
        if count > 1:
            raise InputError(f"Two --roi files give a region named {name!r}. Rename one of them.")
    return regions


def read_t1(path: Path, scan: Grid, warn: Warn) -> np.ndarray:
    """T1 in seconds, and 0 where it is not known."""
    image = Image(path)
    t1 = place(read_finite(image).astype(float), image, scan, warn)
    typical = float(np.median(t1[t1 > 0])) if (t1 > 0).any() else 0.0
    if not PLAUSIBLE_T1[0] <= typical <= PLAUSIBLE_T1[1]:
        raise InputError(
            f"{path}: its median T1, {typical:g}, is not plausible in seconds. If the map is in "
            "milliseconds, divide it by 1000."
        )
    return t1
