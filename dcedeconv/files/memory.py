"""Turning the arrays and images that a Python caller gives into the types that readers return."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.spatialimages import SpatialImage

from ..errors import InputError, SettingsError
from ..settings.parsers import NamedFile, Source, file_or_array
from ..settings.rules import FILE_LISTS
from ..support.arguments import as_floats, as_paths, as_seconds, as_spacing
from .images.arrays import ArrayImage, as_storable
from .images.nifti import load_header
from .paths import is_dicom
from .tables.arrays import ArrayTable, tabulate_columns

IMAGE_OPTIONS = "aif_mask", "portal_mask", "mask", "t1", "b1", "roi", "vfa"


def is_image_data(value: Any) -> bool:
    """Tell whether a value is a nibabel image or a numeric array with two or more axes."""
    is_numeric = isinstance(value, np.ndarray) and value.ndim > 1 and value.dtype.kind in "biuf"
    return is_numeric or isinstance(value, SpatialImage)


def adopt_scan(scan: Any, voxel_size: Any, options: Mapping[str, Any]) -> list[Source]:
    """Return the files of a scan, or the scan itself if it is an image or an array."""
    if isinstance(scan, np.ndarray):
        scan = wrap_array(scan, voxel_size, options)
    elif voxel_size is not None:
        raise SettingsError(
            "The argument voxel_size applies only if the scan is an array.",
            "Leave it out, because an image has its own voxel size.",
            code="option_not_applicable",
        )
    frames = scan if isinstance(scan, list | tuple) else [scan]
    if not (frames and isinstance(frames[0], SpatialImage)):
        return [*as_paths(scan, "scan")]
    if len(frames) > 1:
        raise InputError(
            f"The scan was given as a list of {len(frames)} images.",
            "Join them into one 4D image, for example with nibabel.concat_images.",
            code="argument_type",
        )
    return [ArrayImage(frames[0], "scan")]


def wrap_array(scan: np.ndarray, voxel_size: Any, options: Mapping[str, Any]) -> nib.Nifti1Image:
    """Return an array (x, y, z, frame) as an image whose orientation is not known."""
    if scan.ndim != 4 or not is_image_data(scan):
        raise InputError(
            f"The scan is an array of shape {scan.shape} and type {scan.dtype}.",
            "Give real numbers, shaped (x, y, z, frames).",
            code="argument_shape",
        )
    if options.get("dt") is None and options.get("times") is None:
        raise SettingsError(
            "The scan is an array, so its frame times are not known.",
            "Give dt or times, in seconds.",
            code="no_frame_times",
        )
    if (
        voxel_size is None
        and options.get("kinetics") == "filtration"
        and options.get("roi") is not None
    ):
        raise SettingsError(
            "The GFR needs the volume of each region, and an array has no voxel size.",
            "Give voxel_size, in mm.",
            code="volume_missing",
        )
    values = np.ma.filled(scan.astype(float), np.nan) if np.ma.is_masked(scan) else np.asarray(scan)
    values = as_storable(values)
    image = nib.Nifti1Image(values, None, dtype=values.dtype)
    image.header.set_xyzt_units("mm")
    image.header["pixdim"][1:5] = *as_spacing(np.ones(3) if voxel_size is None else voxel_size), 0
    return image


def adopt_options(options: Mapping[str, Any], scan: Source | None = None) -> dict[str, Any]:
    """Return the options, with each array or image as an `ArrayImage` or an `ArrayTable`."""
    return {name: adopt_option(name, value, scan) for name, value in options.items()}


def adopt_option(name: str, value: Any, scan: Source | None) -> Any:
    """Return the value of one option, with its arrays and images adopted."""
    is_sequence = hasattr(value, "__len__") and not isinstance(value, str | bytes)
    if name in ("times", "aif") and is_sequence:
        return adopt_column(name, value)
    if name == "roi" and isinstance(value, Mapping):
        return [
            NamedFile(str(key), file_or_array(adopt_image(mask, name, scan)))
            for key, mask in value.items()
        ]
    if name in FILE_LISTS and isinstance(value, list | tuple):
        return [adopt_image(image, f"{name}_{k}", scan) for k, image in enumerate(value, 1)]
    return adopt_image(value, name, scan) if name in IMAGE_OPTIONS else value


def adopt_column(name: str, value: Any) -> ArrayTable:
    """Return the frame times or the AIF as a table with one column."""
    numbers = as_seconds(value) if name == "times" else as_floats(value, name)
    if numbers.ndim != 1:
        raise InputError(
            f"The argument {name} has the shape {numbers.shape}.",
            "Give one number for each frame.",
            code="argument_shape",
        )
    return tabulate_columns({"time_s" if name == "times" else name: numbers}, name)


def adopt_image(value: Any, name: str, scan: Source | None) -> Any:
    """Return an image or an array as an `ArrayImage`. Any other value is returned as it is."""
    if not is_image_data(value):
        return value
    image = value if isinstance(value, SpatialImage) else place_in_scan(name, value, scan)
    return ArrayImage(image, name)


def place_in_scan(name: str, array: np.ndarray, scan: Source | None) -> nib.Nifti1Image:
    """Return an array that has the scan's shape as an image in the scan's position."""
    header = scan.header if isinstance(scan, ArrayImage) else None
    if isinstance(scan, Path) and not is_dicom(scan):
        header = load_header(scan).header
    if header is None or header.get_data_shape()[:3] != array.shape[:3]:
        raise InputError(
            f"The argument {name} is an array of shape {array.shape}, and its position in the scan "
            "is not known.",
            "Give an array with the shape of a NIfTI scan, or give a nibabel image.",
            code="argument_shape",
        )
    values = as_storable(np.ma.filled(array, 0))
    return nib.Nifti1Image(values, None, header, dtype=values.dtype)
