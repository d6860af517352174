"""A finished run, from which the pages are drawn, and the parts that it consists of."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..aif.curves import PreparedAif
from ..core.grid import Grid, Region
from ..core.signal import Signal
from ..deconvolution.fit import Fit
from ..maps import map_title
from ..settings import Settings
from .analysis import Analysis
from .display import Range

Maps = dict[str, np.ndarray]  # Each map is flat, in the file's order of voxels.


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
    voxel_counts: dict[str, int]  # How many of the region's voxels have a value in each map.


@dataclass(frozen=True)
class FinishedRun:
    """All that the report and the viewer show. Nothing is fitted or decided after this is made."""

    path: Path  # Of the scan.
    record: dict[str, Any]  # The content of run.json.
    requested: Settings
    grid: Grid
    signal: Signal
    analysis: Analysis
    # Gives the curves (voxel, kept frame) that were fitted in some voxels, and their status.
    enhancement: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    maps: Maps
    ranges: dict[str, Range]  # The display range of each map.
    regions: list[Region]
    region_curves: list[FittedCurve]
    typical_curves: list[FittedCurve]  # Of single voxels. They are shown if no region has a curve.
    class_curves: list[FittedCurve]
    motion_profile: MotionProfile | None
    voxel_terms: dict[str, np.ndarray]  # Each voxel's fits (term, voxel), for the viewer.

    @property
    def name(self) -> str:
        """The name of the scan's file."""
        return self.path.name

    @property
    def prepared(self) -> PreparedAif:
        """The AIF, with the frames that were fitted."""
        return self.analysis.prepared

    def title(self, name: str) -> str:
        """Return the title of a map."""
        return map_title(name, self.requested.hematocrit)

    def unit(self, name: str) -> str:
        """Return the unit of a map."""
        return self.record["units"][name]
