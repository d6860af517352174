"""A scan in memory, ready to be fitted: its signal, its AIF and its estimator."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..deconvolution.fit import Fit
from ..deconvolution.methods import build_model
from ..deconvolution.model import Model, screen
from ..enhancement.preparation import Preparation, mean_tissue, prepare, wanted_frames
from ..errors import InputError, blaming
from ..files.images.series import Signal
from ..files.inputs import Inputs
from ..motion.measure import Motion, measure_motion
from ..settings import Settings
from ..support.grids import finite
from ..support.notes import Warn, counted, ranges

if TYPE_CHECKING:
    from ..kinetics.models import Kinetic
    from ..pooling.pool import Pool

FEW_VOXELS = 5  # an artery with fewer gives a noisy AIF, prone to partial volume
SAMPLE_SAMPLES = 1_000_000  # voxels x frames behind the mean tissue curve
AIR = 0.15  # share of the bright tissue's signal
FIRST_PASS = 30.0  # s after the peak, from when enhancement changes slowly


@dataclass(frozen=True)
class Scan:
    inputs: Inputs
    signal: Signal
    prepared: Preparation
    model: Model
    pool: "Pool | None" = None
    kinetics: "Kinetic | None" = None

    def enhancement(self, voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Curves (voxel, kept frame), and the status of those that could not be converted."""
        frames = self.prepared.kept if self.prepared.dropped else slice(None)
        prepared = self.prepared
        if prepared.spgr and self.inputs.b1 is not None:
            prepared = replace(prepared, spgr=prepared.spgr.at_b1(self.inputs.b1[voxels]))
        return prepared.enhance(self.signal.at(voxels, frames), self.inputs.t1_at(voxels))

    def fit(self, voxels: np.ndarray) -> Fit:
        return self.fit_curves(voxels)[0]

    def fit_curves(self, voxels: np.ndarray) -> tuple[Fit, np.ndarray]:
        """The fit, and the curves (voxel, kept frame) behind it, which may be pooled."""
        if self.pool:
            fit, curves = self.pool.fit(voxels)
            return self._completed(
                fit, curves, self.pool.curves[voxels] if self.kinetics else None
            ), curves
        curves, status = self.enhancement(voxels)
        return self._completed(self.model.fit(curves, unusable=status), curves), curves

    def fit_mean(self, curve: np.ndarray) -> Fit:
        return self._completed(self.model.fit(curve), curve)

    def _completed(self, fit: Fit, curves: np.ndarray, own: np.ndarray | None = None) -> Fit:
        if self.kinetics is None:
            return fit
        from ..kinetics.beside import with_kinetics

        return with_kinetics(fit, self.kinetics, curves, own)

    def blocks(self, voxels: np.ndarray) -> list[np.ndarray]:
        """The split depends on the data alone, so that results do not depend on the jobs."""
        size = (self.pool or self.model).block_size
        return [voxels[start : start + size] for start in range(0, voxels.size, size)]

    def in_body(self) -> np.ndarray:
        """Which voxels are brighter than air, once the bolus has passed."""
        image = finite(self.signal.frame(int(self.prepared.kept[-1])))
        return image > AIR * np.quantile(image[:: 1 + image.size // 100_000], 0.9)

    def motion(self, warn: Warn) -> Motion:
        grid, times, kept = self.inputs.series.grid, self.prepared.times, self.prepared.kept
        late = kept[times[kept] > times[self.prepared.peak] + FIRST_PASS]
        frames = self.signal.stored.reshape(-1, *grid.shape[::-1])
        return measure_motion(
            frames, times, self.prepared.aif, kept, late, grid.spacing[::-1], warn
        )


def sampled_voxels(signal: Signal) -> np.ndarray:
    frames, voxels = signal.stored.shape
    count = min(voxels, SAMPLE_SAMPLES // frames)
    return np.sort(np.random.default_rng(0).choice(voxels, count, replace=False))


def prepare_scan(inputs: Inputs, signal: Signal, settings: Settings, warn: Warn) -> Scan:
    wanted = wanted_frames(settings, len(signal.stored))
    tissue = mean_tissue(signal.at(np.setdiff1d(sampled_voxels(signal), inputs.artery)), wanted)
    with blaming(f"{inputs.series.path} with {settings.aif_mask or settings.aif or '--auto-aif'}"):
        blood = inputs.aif
        if blood is None:
            blood = mean_blood(signal, inputs.artery, wanted, warn)
        spgr = inputs.spgr
        if spgr and inputs.b1 is not None and inputs.artery.size:
            spgr = spgr.at_b1(artery_b1(inputs.b1[inputs.artery], settings))
        prepared = prepare(inputs.timing.times, blood, tissue, settings, spgr, warn)
        prepared = replace(prepared, spgr=inputs.spgr)
        return Scan(inputs, signal, prepared, build_model(prepared, settings))


def artery_b1(b1: np.ndarray, settings: Settings) -> float:
    if not b1.any():
        raise InputError(f"{settings.b1} has no value in the artery. Give a map that covers it.")
    return float(b1[b1 > 0].mean())


def mean_blood(signal: Signal, artery: np.ndarray, wanted: np.ndarray, warn: Warn) -> np.ndarray:
    total, count, blank = np.zeros(len(signal.stored)), 0, np.ones(wanted.size, bool)
    for part in np.array_split(artery, 1 + artery.size * total.size // SAMPLE_SAMPLES):
        curves = signal.at(part)
        usable = screen(curves[wanted].T) == 0
        blank &= ~np.isfinite(curves[wanted]).any(axis=1)
        with np.errstate(all="ignore"):
            total += curves[:, usable].sum(axis=1)
        count += int(usable.sum())
    if count == 0:
        remedy = "Check that the mask is on the artery."
        if blank.any() and not blank.all():
            remedy = f"Leave out the empty frames with --drop-frames {ranges(wanted[blank])}."
        raise InputError(f"the AIF shows no bolus: every voxel is constant or has NaN. {remedy}")
    if count < artery.size:
        warn(
            f"The AIF leaves out {counted(artery.size - count, 'voxel')} of its mask with constant "
            "or non-finite signal. Check the mask's outline in the report."
        )
    if count < FEW_VOXELS:
        warn(
            f"The AIF is the mean of only {counted(count, 'voxel')}, so it may be noisy or too "
            "low. Mark more of the artery's lumen."
        )
    return total / count
