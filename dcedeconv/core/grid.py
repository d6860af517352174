"""The position of an image's voxels in the patient, and regions among those voxels."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Grid:
    """The shape of an image, and the position of its voxels in the patient.

    `affine` and `qform` take voxel indices (x, y, z) to mm towards the right, the front and
    the head. They are equal unless the file's header has two different transforms.
    """

    shape: tuple[int, int, int]
    affine: np.ndarray
    qform: np.ndarray
    placed: bool  # This is False if the header has no transform.
    header: Any
    frame_of_reference: str | None = None  # The UID from DICOM. It is never written.
    is_in_memory: bool = False  # The image is an array that a Python caller gave.

    @property
    def voxels(self) -> int:
        """The number of voxels."""
        return math.prod(self.shape)

    @property
    def spacing(self) -> np.ndarray:
        """The size of a voxel in mm, along (x, y, z)."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def zyx(self) -> tuple[int, int, int]:
        """The shape of a frame in memory. Every step works in this order of axes."""
        return self.shape[::-1]

    @property
    def zyx_spacing(self) -> np.ndarray:
        """The size of a voxel in mm, along (z, y, x)."""
        return self.spacing[::-1]

    def volume(self, flat: np.ndarray) -> np.ndarray:
        """View a flat array, in the file's order of voxels, as (x, y, z)."""
        return flat.reshape(self.shape, order="F")

    def __str__(self) -> str:
        centre = self.affine @ np.r_[(np.array(self.shape) - 1) / 2, 1]
        return "{} x {} x {} voxels of {:.3g} x {:.3g} x {:.3g} mm".format(
            *self.shape, *self.spacing
        ) + " centred at ({:.0f}, {:.0f}, {:.0f}) mm".format(*centre[:3])


@dataclass(frozen=True)
class Region:
    """A named set of voxels, given as ascending flat indices."""

    name: str
    voxels: np.ndarray
