"""Masks as viewers save them: named segments, which may overlap. Each format has a module."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ....errors import InputError
from ..nifti import Grid

MOST_BYTES = 300 * 2**20
LPS = np.diag([-1.0, -1, 1, 1])  # from a space that counts towards the left and the back, or to it


@dataclass(frozen=True)
class Layer:
    """Flat `values` on a grid. `named` gives the label and the name of some of them."""

    grid: Grid
    values: np.ndarray
    named: dict[int, tuple[int, str]] = field(default_factory=dict)


def check_size(path: Path, nbytes: float) -> None:
    if nbytes > MOST_BYTES:
        raise InputError(
            f"{path}: it expands to {nbytes / 1e6:,.0f} MB, and the limit for a mask is "
            f"{MOST_BYTES / 1e6:.0f} MB. Crop it, or save it as bytes on the scan's grid."
        )
