"""A run in progress: what its steps are given, and what they hand on."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..aif.curves import Bolus, PreparedAif
from ..core.grid import Grid
from ..core.signal import Signal
from ..deconvolution.fit import Fit
from ..enhancement.calibration import Calibration
from ..files.images.output import Spool
from ..files.inputs import Inputs
from ..maps import MAPS, map_title
from ..motion.measure import Motion
from ..numerics.arrays import as_slice
from ..numerics.grids import as_finite
from ..runtime.parallel import ThreadPool
from ..settings import Settings
from ..support.defaults import MIN_BODY_BRIGHTNESS
from ..support.findings import Findings
from .aif_sources import AifSource
from .analysis import Analysis
from .choices import Choices
from .display import Range
from .finished import Maps, MotionCorrection, RegionSummary

if TYPE_CHECKING:
    from ..pooling.pool import SpatialAverage

CurveObserver = Callable[[np.ndarray, np.ndarray], None]  # Sees voxels and their fitted curves.


@dataclass
class RunState:
    """Everything that the steps of one run share. Each step reads some fields and sets others."""

    choices: Choices  # These are final. They include the settings as they were requested.
    inputs: Inputs
    source: AifSource
    signal: Signal  # Motion correction replaces this and the bolus.
    bolus: Bolus
    checksums: list[dict[str, Any]]  # Of the inputs.
    stamps: dict[str, object]  # The change stamp of each input, from before it was read.
    staging: Path  # Files that are written here are published if every step succeeds.
    threads: ThreadPool
    cleanup: ExitStack
    warn: Findings

    # The steps set these fields, in this order.
    motion: Motion = field(init=False)  # As measured before any correction.
    correction: MotionCorrection | None = None
    calibration: Calibration = field(init=False)
    prepared: PreparedAif = field(init=False)
    analysis: Analysis = field(init=False)
    is_heart: bool = False  # Then most enhancing voxels are blood or lung, and not tissue.
    pool: "SpatialAverage | None" = None
    observers: list[CurveObserver] = field(default_factory=list)
    coefficients: np.ndarray = field(init=False)  # Shaped (voxel, term), for the tissue classes.
    maps: Maps = field(default_factory=dict)
    ranges: dict[str, Range] = field(default_factory=dict)  # The display range of each map.
    shown_slice: int = 0  # The slice that stands for the scan, as `SliceView` counts.
    spools: dict[str, Spool] = field(default_factory=dict)  # The 4D outputs.
    classes: list[RegionSummary] = field(default_factory=list)
    regions: list[RegionSummary] = field(default_factory=list)

    @property
    def settings(self) -> Settings:
        """The settings, with the choices of --auto filled in."""
        return self.choices.settings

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
        signal = self.signal.at(voxels, frames, self.signal.precision)
        calibration = self.calibration
        return self.prepared.enhance(signal, calibration.t1_at(voxels), calibration.b1_at(voxels))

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
