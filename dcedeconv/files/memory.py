"""Images and arrays that a Python caller gives in place of files."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.spatialimages import SpatialImage

from ..errors import InputError, SettingsError
from ..settings.parsers import NamedFile
from ..settings.rules import FILE_LISTS
from ..support.arguments import as_floats, as_seconds, as_spacing
from .images.nifti import load_header
from .images.sidecar import Sidecar, sidecar_path
from .memory_store import store_file
from .paths import is_dicom, stem
from .tables.csv_output import format_csv

IMAGE_OPTIONS = "aif_mask", "portal_mask", "mask", "t1", "b1", "roi", "vfa"


def is_image_data(value: Any) -> bool:
    """Tell whether a value is a nibabel image or a numeric array with two or more axes."""
    is_numeric = isinstance(value, np.ndarray) and value.ndim > 1 and value.dtype.kind in "biuf"
    return is_numeric or isinstance(value, SpatialImage)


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
    is_storable = values.dtype.name not in ("float16", "bool")
    values = values if is_storable else values.astype(np.float32)
    image = nib.Nifti1Image(values, None, dtype=values.dtype)
    image.header.set_xyzt_units("mm")
    image.header["pixdim"][1:5] = *as_spacing(np.ones(3) if voxel_size is None else voxel_size), 0
    return image


class InMemoryInputs:
    """A scan and its options, with each image or array replaced by a file in a `memory_folder`."""

    def __init__(self, folder: Path, scan: Any, options: Mapping[str, Any]) -> None:
        self._folder = folder
        self._image_count = 0
        self.sources: list[Path] = []  # The files from which the images were loaded.
        options = dict(options)
        voxel_size = options.pop("voxel_size", None)
        if isinstance(scan, np.ndarray):
            scan = wrap_array(scan, voxel_size, options)
        elif voxel_size is not None:
            raise SettingsError(
                "The argument voxel_size applies only if the scan is an array.",
                "Leave it out, because an image has its own voxel size.",
                code="option_not_applicable",
            )
        frames = scan if isinstance(scan, list | tuple) else [scan]
        self._first_frame = frames[0] if frames else None
        self.scan_is_in_memory = isinstance(self._first_frame, SpatialImage)
        self.scan = scan
        if self.scan_is_in_memory:
            if len(frames) > 1:
                raise InputError(
                    f"The scan was given as a list of {len(frames)} images.",
                    "Join them into one 4D image, for example with nibabel.concat_images.",
                    code="argument_type",
                )
            self.scan = self._store_image(self._first_frame, "scan")
        self.options = {name: self._store_option(name, value) for name, value in options.items()}

    def _store_option(self, name: str, value: Any) -> Any:
        """Return an option's value with paths in place of its images and arrays."""
        is_sequence = hasattr(value, "__len__") and not isinstance(value, str | bytes)
        if name in ("times", "aif") and is_sequence:
            return self._store_column(name, value)
        if name == "roi" and isinstance(value, Mapping):
            return [
                NamedFile(str(key), Path(self._store_image(mask, name)))
                for key, mask in value.items()
            ]
        if name in FILE_LISTS and isinstance(value, list | tuple):
            return [self._store_image(image, f"{name}_{k}") for k, image in enumerate(value, 1)]
        return self._store_image(value, name) if name in IMAGE_OPTIONS else value

    def _store_column(self, name: str, value: Any) -> Path:
        """Store the frame times or the AIF as a table with one column."""
        numbers = as_seconds(value) if name == "times" else as_floats(value, name)
        if numbers.ndim != 1:
            raise InputError(
                f"The argument {name} has the shape {numbers.shape}.",
                "Give one number for each frame.",
                code="argument_shape",
            )
        text = format_csv(["time_s" if name == "times" else name], numbers[:, None])
        return store_file(self._folder / f"{name}.csv", text.encode())

    def _store_image(self, value: Any, name: str) -> Any:
        """Store an image or an array as NIfTI, with its sidecar. Other values are returned."""
        if not is_image_data(value):
            return value
        is_image = isinstance(value, SpatialImage)
        data = np.ma.filled(np.asanyarray(value.dataobj if is_image else value), 0)
        data = data.astype(np.uint8) if data.dtype == bool else data
        if is_image:
            image_type = type(value) if isinstance(value, nib.Nifti1Image) else nib.Nifti1Image
            image = image_type(data, value.affine, value.header, dtype=data.dtype)
        else:
            image = self._place_in_scan(name, data)
        self._image_count += 1
        source = Path(value.get_filename()) if is_image and value.get_filename() else None
        path = self._folder / str(self._image_count) / f"{stem(source) if source else name}.nii"
        if source:
            self.sources.append(source)
            if fields := Sidecar(source).fields:
                store_file(sidecar_path(path), json.dumps(fields).encode())
        return store_file(path, image.to_bytes())

    def _place_in_scan(self, name: str, data: np.ndarray) -> nib.Nifti1Image:
        """Return an array that has the scan's shape as an image in the scan's position."""
        shape = data.shape
        scan = self._first_frame
        if isinstance(scan, str | Path) and not is_dicom(Path(scan)):
            scan = load_header(Path(scan))
        if not isinstance(scan, SpatialImage) or scan.shape[:3] != shape[:3]:
            raise InputError(
                f"The argument {name} is an array of shape {shape}, and its position in the scan "
                "is not known.",
                "Give an array with the shape of a NIfTI scan, or give a nibabel image.",
                code="argument_shape",
            )
        image = nib.Nifti1Image(data, scan.affine, dtype=data.dtype)
        image.header["pixdim"][1:4] = scan.header.get_zooms()[:3]
        return image
