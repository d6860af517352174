"""A run in progress: what its steps are given, and what they hand on."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..aif.inflow import Inflow
from ..aif.sources import Source
from ..aif.values import Blood, Preparation
from ..analysis import Analysis
from ..auto import Choices
from ..deconvolution.fit import Fit
from ..display import Range
from ..files.images.output import Spool
from ..files.images.series import Signal
from ..files.inputs import Inputs
from ..maps import MAPS
from ..motion.measure import Motion
from ..settings import Settings
from ..support.grids import finite
from ..support.machine import Helper
from ..support.notes import Warnings
from ..support.parallel import Crew

if TYPE_CHECKING:
    from ..pooling.pool import Pool
    from .motion import Correction
    from .regions import Summary

Maps = dict[str, np.ndarray]  # flat, in the file's order of voxels
Reader = Callable[[np.ndarray, np.ndarray], None]  # sees voxels and their curves as they are fitted
AIR = 0.15  # share of the bright tissue's signal


@dataclass
class Work:
    choices: Choices  # with the settings as they were requested
    settings: Settings  # as resolved
    inputs: Inputs
    source: Source
    staging: Path  # files written here are published if every step ends well
    crew: Crew
    helper: Helper
    cleanup: ExitStack
    warn: Warnings
    stamps: dict[str, object]  # of each input, from before it was read

    # What the steps hand on, in their order.
    signal: Signal = field(init=False)
    checksums: "Future[list[dict[str, Any]]]" = field(init=False)
    blood: Blood = field(init=False)
    motion: Motion = field(init=False)  # before any correction
    correction: "Correction | None" = None
    t1: np.ndarray | float | None = None
    prepared: Preparation = field(init=False)
    inflow: Inflow | None = None
    analysis: Analysis = field(init=False)
    pool: "Pool | None" = None
    readers: list[Reader] = field(default_factory=list)
    coefficients: np.ndarray = field(init=False)  # (voxel, term), on the classes' common basis
    maps: Maps = field(default_factory=dict)
    ranges: dict[str, Range] = field(default_factory=dict)  # in which maps are shown
    shown_slice: int = 0  # that stands for the scan, as `View` counts
    spools: dict[str, Spool] = field(default_factory=dict)
    classes: "list[Summary]" = field(default_factory=list)
    regions: "list[Summary]" = field(default_factory=list)
    record: dict[str, Any] = field(init=False)  # run.json, which only the report reads
    pending: list[Future] = field(default_factory=list)  # files that are being written

    def add_maps(self, **maps: np.ndarray) -> None:
        found = self.maps | maps
        self.maps = {name: found[name] for name in sorted(found, key=list(MAPS).index)}

    def unit(self, name: str) -> str:
        return MAPS[name].unit.format(self.prepared.unit)

    def enhancement(
        self, voxels: np.ndarray, frames: np.ndarray | slice | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Curves (voxel, frame), and the status of those that could not be converted.

        The frames are the kept ones, or any others that start with the baseline.
        """
        if frames is None:
            frames = self.prepared.kept if self.prepared.dropped else slice(None)
        t1 = self.t1[voxels].astype(float) if isinstance(self.t1, np.ndarray) else self.t1
        b1 = 1.0 if self.inputs.b1 is None else self.inputs.b1[voxels]
        known = None if t1 is None else t1 * (b1 > 0)
        return self.prepared.enhance(self.signal.at(voxels, frames), known, b1)

    def fit(self, voxels: np.ndarray) -> tuple[Fit, np.ndarray]:
        """The fit, and the curves (voxel, kept frame) behind it, which may be pooled."""
        if self.pool:
            fit, curves = self.pool.fit(voxels)
            own = self.pool.curves(voxels) if self.analysis.kinetics else None
            return self.analysis.completed(fit, curves, own), curves
        curves, status = self.enhancement(voxels)
        return self.analysis.fit(curves, status), curves

    def blocks(self, voxels: np.ndarray) -> list[np.ndarray]:
        """The split depends on the data alone, so that results do not depend on the jobs."""
        size = (self.pool or self.analysis.model).block_size
        return [voxels[start : start + size] for start in range(0, voxels.size, size)]

    def in_body(self, frame: int) -> np.ndarray:
        """Which voxels are brighter than air."""
        image = finite(self.signal.frame(frame))
        return image > AIR * np.quantile(image[:: 1 + image.size // 100_000], 0.9)
