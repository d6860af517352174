"""Reading masks, label images and T1 maps, as flat arrays on the scan's grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

from ...core.grid import Grid
from ...errors import DcedeconvError, InputError
from ...numerics.arrays import MAX_FINITE
from ...settings.parsers import Source, path_of
from ...support.findings import Warn
from ...support.wording import count_noun, list_first
from ..paths import first_bytes, reading_file, starts_as_dicom
from .nifti import NiftiFile, NiftiImage, open_image
from .placement import place_nearest
from .segments import Layer, check_mask_size, select_painted_frame

LABEL_TOLERANCE = 1e-3  # A label may be this far from a whole number.
MAX_LABELS = 2000
MAX_FRACTION_OUTSIDE = 0.3  # A segment with more of itself outside the scan gives a warning.
MAX_POSITION_SAMPLE = 200_000
# Some programs write a mask as T1 values inside, and one of these values outside.
BACKGROUND_VALUES = 0, -2
MAX_VALUE_MASK_FRACTION = 0.25  # Such a mask marks a small part of the image. A T1 map marks more.
MIN_T1_MS = 100
NO_VOXELS = np.empty(0, int)
T1_UNITS = {"s|secs?|seconds?": 1.0, "ms|msecs?|milli-?seconds?": 1e-3}  # As a sidecar spells them.
MIN_MAP_T1_S = 0.05  # The median of a T1 map must lie between these limits.
MAX_MAP_T1_S = 6.0


@dataclass(frozen=True)
class Segment:
    """The voxels of the scan that have one label in a mask file."""

    label: int
    name: str | None  # The name that the file gives it, if any.
    voxels: np.ndarray


def read_finite(image: NiftiImage) -> np.ndarray:
    """Read a 3D image as a flat array, with 0 in place of NaN."""
    scaled = (image.slope, image.intercept) != (1, 0)
    check_mask_size(image.path, image.nbytes * (8 / image.dtype.itemsize if scaled else 1))
    return select_painted_frame(image.path, zero_invalid(image.read_scaled()))


def zero_invalid(values: np.ndarray) -> np.ndarray:
    """Replace NaN, huge values and negligible values by 0."""
    if values.dtype.kind == "f":
        values = np.where((np.abs(values) < MAX_FINITE) & (np.abs(values) >= 1e-6), values, 0)
    return values


def read_layers(source: Source, scan: Grid, warn: Warn) -> Iterator[Layer]:
    """Yield the layers of a mask, which is in memory or in any of the supported formats."""
    if isinstance(source, NiftiImage):
        yield Layer(source.grid, read_finite(source))
        return
    path = path_of(source)
    with reading_file(path):
        path.stat()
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


def read_segments(source: Source, scan: Grid, warn: Warn, merged: bool = False) -> list[Segment]:
    """Read a mask file onto the scan's grid. With `merged`, each layer gives a single segment.

    Every format is placed and checked here. Every segment that the file names is returned, even
    if it is empty. The list is empty if the file neither marks nor names anything.
    """
    path = path_of(source)
    segments = []
    outside: list[tuple[Segment, float]] = []
    grid = scan
    for layer in read_layers(source, scan, warn):
        grid = layer.grid
        labels = as_labels(zero_invalid(layer.values), path, warn)
        labels = (labels != 0).astype(np.uint8) if merged else labels
        placed = labels if grid is scan else place_nearest(labels, grid, path, scan, warn)
        marked = np.flatnonzero(placed)
        drawn = layer.drawn or locate_labels(labels, grid, path)
        for value in sorted({*drawn, *layer.named}):
            label, name = layer.named.get(value, (value, None))
            segment = Segment(label, name, marked[placed[marked] == value])
            segments.append(segment)
            if value in drawn:
                is_placed = scan.placed and grid.placed
                fraction = measure_outside(drawn[value], scan) if is_placed else 0.0
                outside.append((segment, fraction if segment.voxels.size else 1.0))
    if outside and not any(segment.voxels.size for segment in segments):
        raise make_no_overlap_error(path, grid, scan)
    report_outside(outside, path, warn)
    return segments


def locate_labels(labels: np.ndarray, grid: Grid, path: Path) -> dict[int, np.ndarray]:
    """Return for each label the positions (point, 3) in mm of a sample of its voxels."""
    marked = np.flatnonzero(labels)
    values = labels[marked]
    found = np.unique(values).tolist()
    if len(found) > MAX_LABELS:
        raise InputError(
            f"The image has {len(found):,} different values, and the limit for labels is "
            f"{MAX_LABELS:,}.",
            "Give a mask or a label image.",
            code="too_many_labels",
            path=path,
        )
    positions = {}
    for value in found:
        voxels = marked[values == value]
        sample = voxels[:: 1 + voxels.size // MAX_POSITION_SAMPLE]
        indices = np.transpose(np.unravel_index(sample, grid.shape, "F"))
        positions[value] = nib.affines.apply_affine(grid.affine, indices)
    return positions


def measure_outside(positions: np.ndarray, scan: Grid) -> float:
    """Return the fraction of positions (point, 3) in mm that lie outside the scan."""
    indices = nib.affines.apply_affine(np.linalg.inv(scan.affine), positions)
    limits = np.array(scan.shape)
    return float(np.mean(np.any(np.abs(indices - (limits - 1) / 2) > limits / 2 + 0.01, axis=1)))


def report_outside(outside: list[tuple[Segment, float]], path: Path, warn: Warn) -> None:
    """Warn of the segments that lie largely outside the scan, or that cover none of its voxels."""
    parts = [
        f"{fraction:.0%} of {segment.name or f'label {segment.label}'}"
        for segment, fraction in outside
        if fraction > MAX_FRACTION_OUTSIDE
    ]
    if parts:
        warn(
            "mask_outside",
            f"Part of {path.name} lies outside the scan or between its voxels: "
            f"{list_first(parts)}. The figures describe only the part inside. Check that the "
            "mask belongs to this scan.",
        )


def make_empty_mask_error(path: Path) -> InputError:
    """Make the error for a mask that marks no voxel."""
    return InputError(
        "The mask is empty: no voxel is marked with a value of 0.5 or more.",
        "Draw or export it again.",
        code="mask_empty",
        path=path,
    )


def make_no_overlap_error(path: Path, grid: Grid, scan: Grid) -> InputError:
    """Make the error for a mask or map that lies wholly outside the scan."""
    return InputError(
        f"None of the marked voxels overlaps the scan. This image has {grid}, and the scan has "
        f"{scan}.",
        "Check that both are from the same visit.",
        code="no_overlap",
        path=path,
    )


def read_mask(source: Source, scan: Grid, warn: Warn) -> np.ndarray:
    """Return the flat indices of all voxels that a mask file marks."""
    segments = read_segments(source, scan, warn, merged=True)
    voxels = np.unique(np.concatenate([NO_VOXELS, *(segment.voxels for segment in segments)]))
    if not voxels.size:
        raise make_empty_mask_error(path_of(source))
    return voxels


def holds_values_inside(values: np.ndarray) -> bool:
    """Tell whether an image is a mask with T1 values inside, as ROCKETSHIP writes its AIF masks."""
    inside = values[values > 0]
    if not 0 < inside.size < MAX_VALUE_MASK_FRACTION * values.size:
        return False
    if values.min() < 0:
        outside = values[values <= 0]
        return bool(np.isin(outside, BACKGROUND_VALUES).all() and np.mean(outside < 0) > 0.5)
    distinct = np.unique(inside)
    if np.abs(distinct - np.round(distinct)).max() > LABEL_TOLERANCE:
        return bool(distinct.size > 1 and distinct.max() > 1.5)
    # Whole milliseconds differ from labels in that nearly every voxel has its own value.
    return bool(distinct.min() >= MIN_T1_MS and distinct.size > max(inside.size / 5, 4))


def as_labels(values: np.ndarray, path: Path, warn: Warn) -> np.ndarray:
    """Convert the values of a mask to integer labels. Fractions of 0.5 or more count as marked."""
    if holds_values_inside(values):
        warn(
            "mask_from_values",
            f"{path.name} holds measured values, such as T1, and not labels. Its "
            f"{count_noun(np.count_nonzero(values > 0), 'voxel')} above 0 were used as the mask.",
        )
        return (values > 0).astype(np.uint8)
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


def read_t1(source: Source, scan: Grid, warn: Warn) -> np.ndarray:
    """Read a T1 map onto the scan's grid. It is in seconds, and 0 where T1 is not known."""
    image = open_image(source)
    path = image.path
    own = read_finite(image)
    seconds_per_unit = image.read_sidecar().unit(T1_UNITS, "in seconds or milliseconds") or 1
    t1 = seconds_per_unit * place_nearest(own, image.grid, path, scan, warn).astype(float)
    if own.any() and not t1.any():
        raise make_no_overlap_error(path, image.grid, scan)
    typical = float(np.median(t1[t1 > 0])) if (t1 > 0).any() else 0.0
    if not MIN_MAP_T1_S <= typical <= MAX_MAP_T1_S:
        raise InputError(
            f"The median T1 is {typical:g}, which is not plausible in seconds.",
            'If the map is in milliseconds, divide it by 1000, or write {"Units": "ms"} into '
            "a .json file of the same name. Otherwise check the field Units of that file.",
            code="t1_implausible",
            path=path,
        )
    return t1
