"""Images that a Python caller gives as nibabel images or as arrays."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.spatialimages import SpatialImage

from ...settings.parsers import InMemory
from .nifti import NiftiImage
from .sidecar import Sidecar


class ArrayImage(NiftiImage, InMemory):
    """An image in memory. It passes the same checks as a file.

    An image that was loaded from a file keeps the name and the sidecar of that file.
    """

    def __init__(self, image: SpatialImage, name: str) -> None:
        self.file = Path(loaded) if (loaded := image.get_filename()) else None
        self._values = as_storable(np.ma.filled(np.asanyarray(image.dataobj), 0))
        kind: Any = type(image) if isinstance(image, nib.Nifti1Image) else nib.Nifti1Image
        nifti = kind(self._values, image.affine, image.header, dtype=self._values.dtype)
        super().__init__(self.file or Path(name), nifti, self._values.dtype.newbyteorder("="))
        self.grid = replace(self.grid, is_in_memory=True)

    def read(self) -> np.ndarray:
        """Return a copy (frame, voxel) of the values, which the run is free to overwrite."""
        return np.array(self._values.T, self.dtype, order="C").reshape(self.frames, -1)

    def read_sidecar(self) -> Sidecar:
        """Read the JSON fields of the file that the image was loaded from, if there is one."""
        return Sidecar(self.path, on_disk=self.file is not None)

    def content(self) -> Iterator[bytes]:
        """Yield the header, and then the values in parts."""
        yield self.header.binaryblock
        for part in np.atleast_2d(self._values).T:
            yield part.tobytes()


def as_storable(values: np.ndarray) -> np.ndarray:
    """Convert values of a type that NIfTI lacks to the nearest type that it has."""
    nearest = {"bool": np.uint8, "float16": np.float32}.get(values.dtype.name)
    return values.astype(nearest) if nearest else values
