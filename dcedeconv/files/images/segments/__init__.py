"""Masks as viewers save them: named segments, which may overlap. Each format has a module."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ....core.grid import Grid
from ....errors import InputError

MAX_MASK_BYTES = 300 * 2**20
# This converts between DICOM's axes (left, posterior, superior) and NIfTI's, in both directions.
LPS = np.diag([-1.0, -1, 1, 1])


@dataclass(frozen=True)
class Layer:
    """Flat `values` on a grid. `named` maps some of those values to their label and their name."""

    grid: Grid
    values: np.ndarray
    named: dict[int, tuple[int, str]] = field(default_factory=dict)
    # For a layer that is already on the scan's grid: points (point, 3) in mm of what was drawn.
    drawn: dict[int, np.ndarray] = field(default_factory=dict)


def check_mask_size(path: Path, nbytes: float) -> None:
    """Stop if a mask would take more memory than any real mask does."""
    if nbytes > MAX_MASK_BYTES:
        raise InputError(
            f"The mask expands to {nbytes / 1e6:,.0f} MB, and the limit is "
            f"{MAX_MASK_BYTES / 1e6:.0f} MB.",
            "Crop it, or save it as 8-bit values on the scan's grid.",
            code="too_large",
            path=path,
        )


def select_painted_frame(path: Path, frames: np.ndarray) -> np.ndarray:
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
                path=path,
            )
    return frames[painted[0]]
