"""Images and arrays that a Python caller gives in place of files."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.spatialimages import SpatialImage

from ..errors import InputError
from ..settings import Named
from ..support.arguments import as_floats, as_seconds
from .images.nifti import load_header
from .images.sidecar import sidecar_path
from .locks import writing
from .paths import is_dicom, stem
from .tables.csv_output import csv_text

IMAGES = "aif_mask", "mask", "t1", "b1"


def is_held(value: Any) -> bool:
    numeric = isinstance(value, np.ndarray) and value.ndim > 1 and value.dtype.kind in "biuf"
    return numeric or isinstance(value, SpatialImage)


class Saved:
    """Saves them in `folder`, so that they meet the same readers and checks as any file."""

    def __init__(self, folder: Path, scan: Any, options: Mapping[str, Any]) -> None:
        self._folder, self._count = folder, 0
        self.sources: list[Path] = []  # the files that the images were loaded from
        frames = scan if isinstance(scan, list | tuple) else [scan]
        self._first = frames[0] if frames else None
        self.in_memory = isinstance(self._first, SpatialImage)
        self.scan = scan
        if self.in_memory:
            if len(frames) > 1:
                raise InputError(
                    "Give the scan as one 4D image: nibabel.concat_images joins frames."
                )
            self.scan = self._file(self._first, "scan")
        self.options = {name: self._option(name, value) for name, value in options.items()}

    def _option(self, name: str, value: Any) -> Any:
        if (
            name in ("times", "aif")
            and hasattr(value, "__len__")
            and not isinstance(value, str | bytes)
        ):
            numbers = as_seconds(value) if name == "times" else as_floats(value, name)
            if numbers.ndim != 1:
                raise InputError(
                    f"{name} must hold one number for each frame, not {numbers.shape}."
                )
            path = self._folder / f"{name}.csv"
            path.write_text(csv_text(["time_s" if name == "times" else name], numbers[:, None]))
            return path
        if name == "roi" and isinstance(value, Mapping):
            return [Named(str(key), Path(self._file(each, name))) for key, each in value.items()]
        if name in ("roi", "vfa") and isinstance(value, list | tuple):
            return [self._file(each, f"{name}_{k}") for k, each in enumerate(value, 1)]
        return self._file(value, name) if name in (*IMAGES, "roi", "vfa") else value

    def _file(self, value: Any, name: str) -> Any:
        if not is_held(value):
            return value
        is_image = isinstance(value, SpatialImage)
        data = np.asanyarray(value.dataobj if is_image else value)
        data = data.astype(np.uint8) if data.dtype == bool else data
        if is_image:
            kind = type(value) if isinstance(value, nib.Nifti1Image) else nib.Nifti1Image
            image = kind(data, value.affine, value.header, dtype=data.dtype)
        else:
            image = nib.Nifti1Image(data, self._scans_affine(name, data.shape), dtype=data.dtype)
        self._count += 1
        source = Path(value.get_filename()) if is_image and value.get_filename() else None
        path = self._folder / str(self._count) / f"{stem(source) if source else name}.nii"
        with writing(path):
            path.parent.mkdir()
            image.to_filename(path)
            if source and sidecar_path(source).is_file():
                shutil.copyfile(sidecar_path(source), sidecar_path(path))
        self.sources += [source] if source else []
        return path

    def _scans_affine(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        scan = self._first
        if isinstance(scan, str | Path) and not is_dicom(Path(scan)):
            scan = load_header(Path(scan))
        if not isinstance(scan, SpatialImage) or scan.shape[:3] != shape[:3]:
            raise InputError(
                f"{name} is an array of shape {shape}, which does not say where it lies. Give one "
                "in the shape of a NIfTI scan, or a nibabel image."
            )
        return scan.affine
