"""A run in progress: what its steps are given, and what they hand on."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..aif.curves import ArterialCurve, PreparedAif
from ..aif.inflow import Inflow
from ..core.grid import Grid
from ..core.signal import Signal
from ..deconvolution.fit import Fit
from ..files.images.output import Spool
from ..files.inputs import Inputs
from ..maps import MAPS, map_title
from ..motion.measure import Motion
from ..settings import Settings
from ..support.arrays import as_slice
from ..support.defaults import MIN_BODY_BRIGHTNESS
from ..support.findings import Findings
from ..support.grids import as_finite
from ..support.machine import BackgroundTasks
from ..support.parallel import ThreadPool
from .aif_sources import AifSource
from .analysis import Analysis
from .choices import Choices
from .display import Range
from .results import MotionCorrection, RegionSummary

if TYPE_CHECKING:
    from ..pooling.pool import SpatialAverage

Maps = dict[str, np.ndarray]  # Each map is flat, in the file's order of voxels.
CurveObserver = Callable[[np.ndarray, np.ndarray], None]  # Sees voxels and their fitted curves.


@dataclass
class RunState:
    """Everything that the steps of one run share. Each step reads some fields and sets others."""

    choices: Choices  # These include the settings as they were requested.
    settings: Settings  # With the choices of --auto filled in.
    inputs: Inputs
    source: AifSource
    staging: Path  # Files that are written here are published if every step succeeds.
    threads: ThreadPool
    background: BackgroundTasks
    cleanup: ExitStack
    warn: Findings
    stamps: dict[str, object]  # The change stamp of each input, from before it was read.

    labels: dict[str, str] = field(default_factory=dict)  # The id, subject and visit in a cohort.

    # The steps set these fields, in this order.
    signal: Signal = field(init=False)
    checksums: "Future[list[dict[str, Any]]]" = field(init=False)
    artery: ArterialCurve = field(init=False)
    motion: Motion = field(init=False)  # As measured before any correction.
    correction: MotionCorrection | None = None
    t1: np.ndarray | float | None = None
    prepared: PreparedAif = field(init=False)
    inflow: Inflow | None = None
    analysis: Analysis = field(init=False)
    pool: "SpatialAverage | None" = None
    observers: list[CurveObserver] = field(default_factory=list)
    coefficients: np.ndarray = field(init=False)  # Shaped (voxel, term), for the tissue classes.
    maps: Maps = field(default_factory=dict)
    ranges: dict[str, Range] = field(default_factory=dict)  # The display range of each map.
    shown_slice: int = 0  # The slice that stands for the scan, as `SliceView` counts.
    spools: dict[str, Spool] = field(default_factory=dict)  # The 4D outputs.
    classes: list[RegionSummary] = field(default_factory=list)
    regions: list[RegionSummary] = field(default_factory=list)
    record: dict[str, Any] = field(init=False)  # The content of run.json.
    pending: list[Future] = field(default_factory=list)  # The files that are being written.

    @property
    def grid(self) -> Grid:
        """The grid of the scan and of every map."""
        return self.inputs.series.grid

    def add_maps(self, **maps: np.ndarray) -> None:
        """Add maps to the result, which keeps them in the order of `MAPS`."""
        merged = self.maps | maps
        self.maps = {name: merged[name] for name in sorted(merged, key=list(MAPS).index)}

    def title(self, name: str) -> str:
        """Return the title of a map."""
        return map_title(name, self.settings.hematocrit)

    def unit(self, name: str) -> str:
        """Return the unit of a map."""
        return MAPS[name].unit.format(self.prepared.unit)

    def enhancement(
        self, voxels: np.ndarray, frames: np.ndarray | slice | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the curves (voxel, frame), and the status of those that cannot be converted.

        The frames are the kept ones by default. Other `frames` must start with the baseline.
        """
        if frames is None:
            kept = self.prepared.kept
            frames = as_slice(kept) or kept
        t1 = self.t1[voxels].astype(float) if isinstance(self.t1, np.ndarray) else self.t1
        b1 = 1.0 if self.inputs.b1 is None else self.inputs.b1[voxels]
        known_t1 = None if t1 is None else t1 * (b1 > 0)
        signal = self.signal.at(voxels, frames, self.signal.precision)
        return self.prepared.enhance(signal, known_t1, b1)

    def fit(self, voxels: np.ndarray) -> tuple[Fit, np.ndarray]:
        """Fit these voxels. Also return the curves (voxel, kept frame), averaged
        if --pool is on.
        """
        if self.pool:
            fit, curves = self.pool.fit(voxels)
            own_curves = self.pool.curves(voxels) if self.analysis.kinetics else None
            return self.analysis.add_further_maps(fit, curves, own_curves), curves
        curves, status = self.enhancement(voxels)
        return self.analysis.fit(curves, status), curves

    def blocks(self, voxels: np.ndarray) -> list[np.ndarray]:
        """Split voxels into blocks. The split does not depend on -j, so the results do not."""
        size = (self.pool or self.analysis.model).block_size
        return [voxels[start : start + size] for start in range(0, voxels.size, size)]

    def in_body(self, frame: int) -> np.ndarray:
        """Mark the voxels that are brighter than air in one frame."""
        image = as_finite(self.signal.frame(frame))
        bright_tissue = np.quantile(image[:: 1 + image.size // 100_000], 0.9)
        return image > MIN_BODY_BRIGHTNESS * bright_tissue
