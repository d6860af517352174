"""The values that the steps of a run hand to later steps and to the report."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..deconvolution.fit import Fit


@dataclass(frozen=True)
class MotionProfile:
    """A line of voxels through the most mobile organ, along the direction of its motion."""

    before: np.ndarray  # The signal (frame, voxel) before the correction.
    after: np.ndarray
    times: np.ndarray
    trace: np.ndarray  # The organ's displacement along the line in each frame, in mm.
    positions: np.ndarray  # The distance of each voxel from the organ, in mm.
    voxel: tuple[int, ...]  # The organ's indices (x, y, z).
    axis: int


@dataclass(frozen=True)
class MotionCorrection:
    """What the motion correction did."""

    movement: Any  # A `Movement`. Importing that type would load the compiler.
    left_slab: np.ndarray  # Flat: the voxels whose tissue was often outside the scan.
    profile: MotionProfile
    largest_mm: float
    remaining_mm: float  # How far the most mobile organ still moves.
    fraction_outside: float  # Of all samples in the body.


@dataclass(frozen=True)
class FittedCurve:
    """An enhancement curve at the kept frames, with its fit."""

    name: str
    data: np.ndarray
    fit: Fit


@dataclass(frozen=True)
class RegionSummary:
    """The figures and the mean curve of one region."""

    row: dict[str, Any]  # The region's row of regions.csv.
    curve: FittedCurve | None  # The mean curve, unless no voxel was fitted.
    dropped: np.ndarray  # The mean enhancement in the frames that were left out.
