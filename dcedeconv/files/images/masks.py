"""Reading masks, label images and T1 maps, as flat arrays on the scan's grid."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.grid import Grid, Region
from ...errors import DcedeconvError, InputError
from ...support.arrays import MAX_FINITE
from ...support.findings import Warn
from ..memory_store import file_size
from ..paths import first_bytes, printable, reading_file, starts_as_dicom, stem
from ..tables.labels import read_label_names
from .nifti import NiftiFile
from .placement import place_nearest
from .segments import Layer, check_mask_size

LABEL_TOLERANCE = 1e-3  # A label may be this far from a whole number.
MAX_LABELS = 2000
NO_VOXELS = np.empty(0, int)
MIN_MAP_T1_S = 0.05  # The median of a T1 map must lie between these limits.
MAX_MAP_T1_S = 6.0


@dataclass(frozen=True)
class Segment:
    """The voxels of the scan that have one label in a mask file."""

    label: int
    name: str | None  # as its file has it
    voxels: np.ndarray


class EmptyMask(InputError):
    """A mask file marks no voxel. That can be intended, as when a lesion has vanished."""

    pass


def select_painted_frame(image: NiftiFile, frames: np.ndarray) -> np.ndarray:
    """Return the only content of frames (frame, voxel) that are each empty or identical."""
    painted = np.flatnonzero(frames.any(axis=1))
    if painted.size == 0:
        return frames[0]
    for frame in painted[1:]:
        if not np.array_equal(frames[frame], frames[painted[0]]):
            raise InputError(
                f"The mask is 4D, and its frames {painted[0]} and {frame} differ.",
                "Save it as a single 3D volume. Also check that this file is not the scan.",
                code="mask_4d",
                path=image.path,
            )
    return frames[painted[0]]


def read_finite(image: NiftiFile) -> np.ndarray:
    """Read a 3D image as a flat array, with 0 in place of NaN."""
    scaled = (image.slope, image.intercept) != (1, 0)
    check_mask_size(image.path, image.nbytes * (8 / image.dtype.itemsize if scaled else 1))
    return select_painted_frame(image, zero_invalid(image.read_scaled()))


def zero_invalid(values: np.ndarray) -> np.ndarray:
    """Replace NaN, huge values and negligible values by 0."""
    if values.dtype.kind == "f":
        values = np.where((np.abs(values) < MAX_FINITE) & (np.abs(values) >= 1e-6), values, 0)
    return values


def read_layers(path: Path, scan: Grid, warn: Warn) -> Iterator[Layer]:
    """Yield the layers of a mask file in any of the supported formats."""
    with reading_file(path):
        file_size(path)
    start = first_bytes(path)
    suffix = path.suffix.lower()
    try:
        if starts_as_dicom(start):
            from .segments.dicom import read_dicom_mask

            yield from read_dicom_mask(path, scan, warn)
        elif start.startswith(b"NRRD") or suffix in (".nrrd", ".nhdr", ".mha", ".mhd"):
            from .segments import itk

            yield from itk.read_metaimage(path) if suffix.startswith(".mh") else itk.read_nrrd(path)
        else:
            image = NiftiFile(path)
            yield Layer(image.grid, read_finite(image))
    except DcedeconvError:
        raise
    except Exception as error:  # the libraries raise a dozen types on a damaged file
        raise InputError(
            "The mask is damaged, truncated, far too large, or of a kind that cannot be read "
            f"({type(error).__name__}).",
            "Save it again, preferably as NIfTI.",
            code="file_damaged",
            path=path,
        ) from error


def read_segments(path: Path, scan: Grid, warn: Warn, merged: bool = False) -> list[Segment]:
    """Read a mask file onto the scan's grid. With `merged`, each layer gives a single segment.

    Every segment that the file names is returned, even if it is empty or lies outside the scan.
    """
    segments = []
    own_size = 0.0
    reached = 0
    grid = scan
    for layer in read_layers(path, scan, warn):
        labels = as_labels(zero_invalid(layer.values), path, warn)
        grid = layer.grid
        placed = labels if grid is scan else place_nearest(labels, grid, path, scan, warn)
        placed = placed != 0 if merged else placed
        marked = np.flatnonzero(placed)
        own_size += np.count_nonzero(labels) * abs(
            np.linalg.det(grid.affine) / np.linalg.det(scan.affine)
        )
        reached = reached + marked.size
        found = np.unique(placed[marked]).tolist()
        if len(found) > MAX_LABELS:
            raise InputError(
                f"The image has {len(found):,} different values, and the limit for labels is "
                f"{MAX_LABELS:,}.",
                "Give a mask or a label image.",
                code="too_many_labels",
                path=path,
            )
        for value in sorted({*found, *layer.named}):
            label, name = layer.named.get(value, (value, None))
            segments.append(Segment(label, name, marked[placed[marked] == value]))
    if not own_size:
        raise EmptyMask(
            "The mask is empty: no voxel is marked with a value of 0.5 or more.",
            "Draw or export it again.",
            code="mask_empty",
            path=path,
        )
    if not reached:
        raise make_no_overlap_error(path, grid, scan)
    if reached < 0.7 * own_size and scan.placed and grid.placed:
        warn(
            "mask_outside",
            f"Only {reached / own_size:.0%} of {path.name} lies inside the scan, and the rest is "
            "outside. Check that the mask belongs to this scan.",
        )
    return segments


def make_no_overlap_error(path: Path, grid: Grid, scan: Grid) -> InputError:
    """Make the error for a mask or map that lies wholly outside the scan."""
    return InputError(
        f"None of the marked voxels overlaps the scan. This image has {grid}, and the scan has "
        f"{scan}.",
        "Check that both are from the same visit.",
        code="no_overlap",
        path=path,
    )


def read_mask(path: Path, scan: Grid, warn: Warn) -> np.ndarray:
    """Return the flat indices of all voxels that a mask file marks."""
    segments = read_segments(path, scan, warn, merged=True)
    return np.unique(np.concatenate([each.voxels for each in segments]))


def as_labels(values: np.ndarray, path: Path, warn: Warn) -> np.ndarray:
    """Convert the values of a mask to integer labels. Fractions of 0.5 or more count as marked."""
    if values.dtype.kind != "f" or not values.any():
        return values
    marked = values[values != 0]
    if np.abs(marked - np.round(marked)).max() <= LABEL_TOLERANCE and np.abs(marked).max() < 2**31:
        return np.round(values).astype(np.int32)
    if marked.min() == marked.max():
        return (values != 0).astype(np.uint8)
    if marked.min() < -0.5 or marked.max() > 1.5:  # the margins allow for a spline's overshoot
        raise InputError(
            f"The values run from {marked.min():.3g} to {marked.max():.3g}, and are neither whole "
            "labels nor fractions.",
            "Give a mask or a label image. Resample labels only by nearest neighbour.",
            code="mask_values",
            path=path,
        )
    warn(
        "mask_fractions",
        f"{path.name} has fractional values, so the voxels with a value of 0.5 or more were "
        "used. Check its outline in the report.",
    )
    return (values >= 0.5).astype(np.uint8)


def read_artery(
    path: Path, label: int | str | None, names: Path | None, scan: Grid, warn: Warn
) -> np.ndarray:
    """Return the flat indices of the artery's voxels. `label` is the artery's value or name."""
    listed = read_label_names(names, warn) if names and isinstance(label, str) else {}
    found = [each for each in read_segments(path, scan, warn) if each.voxels.size]
    called = [each.name or listed.get(each.label) or str(each.label) for each in found]
    listing = ", ".join(called[:20]) + (" ..." if len(found) > 20 else "")
    if label is None and len(found) > 1:
        raise InputError(
            f"The mask has several labels ({listing}).",
            "Name the label of the artery with --aif-label.",
            code="label_needed",
            path=path,
        )
    matches = (
        e for e, name in zip(found, called, strict=True) if name.casefold() == str(label).casefold()
    )
    chosen = list(matches) or [each for each in found if label in (None, each.label)]
    if len(chosen) != 1:
        fault = "Several segments have" if chosen else "No voxel has"
        raise InputError(
            f"{fault} the label {label}.",
            f"Give --aif-label one of these: {listing}.",
            code="label_not_found",
            path=path,
        )
    return chosen[0].voxels


def read_regions(
    files: Sequence[os.PathLike], names: Path | None, scan: Grid, warn: Warn
) -> list[Region]:
    """Return a region for each segment, with the name that the user, the file or the table `names`
    gives.
    """
    regions = []
    listed = read_label_names(names, warn) if names and files else {}
    stems = Counter(stem(Path(file)) for file in files)
    for file in files:
        path = Path(file)
        given = getattr(file, "name_given", None)
        try:
            found = read_segments(path, scan, warn)
        except EmptyMask:  # as when a lesion has vanished, which only a name can say
            if not (given or listed):
                raise
            found = [Segment(1, None, NO_VOXELS)] if given else []
        own = listed if not (given or any(each.name for each in found)) else {}
        found += [Segment(k, None, NO_VOXELS) for k in own.keys() - {each.label for each in found}]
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
                f"Two --roi files give a region named {name!r}.",
                "Give one of them another name, as in --roi NAME=FILE.",
                code="region_name_repeated",
            )
    return regions


def read_t1(path: Path, scan: Grid, warn: Warn) -> np.ndarray:
    """Read a T1 map onto the scan's grid. It is in seconds, and 0 where T1 is not known."""
    image = NiftiFile(path)
    own = read_finite(image)
    t1 = place_nearest(own, image.grid, path, scan, warn).astype(float)
    if own.any() and not t1.any():
        raise make_no_overlap_error(path, image.grid, scan)
    typical = float(np.median(t1[t1 > 0])) if (t1 > 0).any() else 0.0
    if not MIN_MAP_T1_S <= typical <= MAX_MAP_T1_S:
        raise InputError(
            f"The median T1 is {typical:g}, which is not plausible in seconds.",
            "If the map is in milliseconds, divide it by 1000.",
            code="t1_implausible",
            path=path,
        )
    return t1
