"""Blood that has only just entered the slab is too bright, which makes the AIF too low.

Its baseline then tells nothing of its ceiling, M sin(flip), so that is taken from the tissue
around it. docs/reference/signal.md has the method.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..enhancement.signal import Spgr
from ..files.images.flip_angles import FlipAngles
from ..files.images.nifti import Grid
from ..files.images.series import Signal
from ..support.arrays import roughness
from .conversion import with_aif
from .values import Blood, Preparation

AROUND = 9.0, 50.0  # mm from the artery: clear of its wall, and under the same coil
MOST_LOOKED_AT, FEWEST = 20_000, 30  # voxels
WATERY = 0.6  # s; a shorter T1 is partly fat
USUAL_T1 = 1.0  # s, which stands in for a map in the guard alone
DENSEST = 0.75  # quantile of the tissue's ceilings: blood has more protons than most tissue
PROTONS = 0.7, 1.5  # bounds on blood's over that tissue's, if the flip angles are to be believed
WEIGHTED = 0.55  # share of its ceiling that still blood must have in the image of the least angle
DOUBTS = {"flip angles": 0.04, "tissue": 0.12, "assumed T1": 0.2}  # SD of the log of the ceiling
MOST_FILLED = 0.92  # share of the ceiling; a peak above it says next to nothing of concentration
CORRECTED = "Before inflow is allowed for"


@dataclass(frozen=True)
class Inflow:
    brightness: float  # the artery's baseline, over that of blood in the steady state
    judged_by: str  # a key of DOUBTS
    pulses: float | None = None  # that the blood has met, if the AIF was corrected

    @property
    def evident(self) -> bool:
        return bool(np.log(self.brightness) > max(2 * DOUBTS[self.judged_by], 0.12))


def surroundings(artery: np.ndarray, grid: Grid) -> np.ndarray:
    """Flat indices of voxels that lie `AROUND` the artery."""
    mm = np.transpose(np.unravel_index(artery, grid.shape, "F")) * grid.spacing
    low = np.maximum((mm.min(axis=0) - AROUND[1]) / grid.spacing, 0).astype(int)
    high = np.minimum((mm.max(axis=0) + AROUND[1]) / grid.spacing + 1, grid.shape).astype(int)
    count = int(np.prod(high - low))
    chosen = np.random.default_rng(0).choice(count, min(count, MOST_LOOKED_AT), replace=False)
    places = low + np.transpose(np.unravel_index(chosen, high - low))
    some, others = mm[:: 1 + len(mm) // 200], places * grid.spacing
    squares = np.min(np.vecdot(some, some) - 2 * others @ some.T, axis=1) + np.vecdot(
        others, others
    )
    near = (squares >= AROUND[0] ** 2) & (squares <= AROUND[1] ** 2)
    return np.sort(np.ravel_multi_index(tuple(places[near].T), grid.shape, order="F"))


def measure(
    signal: Signal,
    grid: Grid,
    blood: Blood,
    prepared: Preparation,
    spgr: Spgr,
    t1_blood: float,
    t1: np.ndarray | None,
    b1: np.ndarray | None,
    images: FlipAngles | None,
) -> Inflow | None:
    """None if too little enhancing tissue lies around the artery to judge by."""
    voxels, before = surroundings(blood.voxels, grid), prepared.kept[: prepared.baseline]
    frames = prepared.kept[prepared.kept > prepared.peak][:40]
    if voxels.size < FEWEST or frames.size < 3:
        return None
    with np.errstate(all="ignore"):
        rest, own = signal.at(voxels, before).mean(axis=0), blood.curve[before].mean()
        later, peak = signal.at(voxels, frames), signal.at(voxels, np.array([prepared.peak]))[0]
        enhances = later.mean(axis=0) - rest > np.maximum(0.1 * rest, roughness(later.T))
        tissue = enhances & (rest > 0) & (peak - rest < (blood.curve[prepared.peak] - own) / 2)
    rates = np.full(voxels.size, 1 / USUAL_T1) if t1 is None else 1 / t1[voxels].clip(0.01)
    gains = np.ones(voxels.size) if b1 is None else b1[voxels]
    tissue &= (rates < 1 / WATERY) & (gains > 0)
    if tissue.sum() < FEWEST:
        return None
    voxels, rates, gains = voxels[tissue], rates[tissue], gains[tissue]
    ceilings = rest[tissue] / spgr.at_b1(gains).share(rates)
    ceiling, judged_by = np.quantile(ceilings, DENSEST), "assumed T1" if t1 is None else "tissue"
    if images and (protons := magnetisations(images, blood, 1 / t1_blood, voxels, rates, gains)):
        measured = protons[0] * np.nanmedian(ceilings / protons[1])
        if PROTONS[0] < measured / ceiling < PROTONS[1]:
            ceiling, judged_by = measured, "flip angles"
    return Inflow(float(own / ceiling / spgr.at_b1(blood.b1).share(1 / t1_blood)), judged_by)


def magnetisations(
    images: FlipAngles,
    blood: Blood,
    rate: float,
    voxels: np.ndarray,
    rates: np.ndarray,
    gains: np.ndarray,
) -> tuple[float, np.ndarray] | None:
    """M of the artery and of those voxels, from the least angle, at which inflow matters little."""
    least, angles = int(np.argmin(images.angles)), images.angles * blood.b1
    echoes, seen = Spgr(images.tr, angles, 1), images.images[:, blood.voxels].mean(axis=1)  # type: ignore[arg-type]
    if echoes.share(rate)[least] < WEIGHTED or not np.all(seen > 0):
        return None
    shapes = np.sin(np.radians(angles)) * echoes.share(rate, np.geomspace(1, 1e4, 80)[:, None])
    best = shapes[np.argmin(np.var(np.log(seen / shapes), axis=1))]
    echo = Spgr(images.tr[least], images.angles[least] * gains, 1)
    unit = np.sin(np.radians(echo.flip_angle)) * echo.share(rates)
    return seen[least] / best[least], np.maximum(images.images[least, voxels], 1e-30) / unit


def corrected(
    inflow: Inflow, blood: Blood, prepared: Preparation, spgr: Spgr, t1_blood: float
) -> tuple[Inflow, Preparation] | None:
    """None if the AIF would then reach its ceiling, so that the ceiling must be wrong."""
    doubt, excess = DOUBTS[inflow.judged_by], np.log(inflow.brightness)
    if excess <= doubt:
        return inflow, prepared
    echo, rest = spgr.at_b1(blood.b1), blood.curve[prepared.kept[: prepared.baseline]].mean()
    # What chance could explain is taken off, so that a scan without inflow is left all but alone.
    steady, excess = echo.share(1 / t1_blood), excess * (1 - (doubt / excess) ** 4)
    shares = blood.curve / rest * steady * np.exp(excess)
    if (filled := shares[prepared.kept].max()) > MOST_FILLED:
        return None
    fresh = steady * np.expm1(excess) / (1 - steady)
    pulses = np.log(fresh) / np.log(
        np.exp(-echo.tr / t1_blood) * np.cos(np.radians(echo.flip_angle))
    )
    rates = np.geomspace(0.01, 5 / echo.tr, 4000)
    aif = (np.interp(shares, echo.share(rates, pulses), rates) - 1 / t1_blood) / echo.relaxivity
    earlier = prepared.earlier | {CORRECTED: prepared.aif}
    result = replace(with_aif(prepared, aif), doubt=doubt / (1 - filled), earlier=earlier)
    return replace(inflow, pulses=float(pulses)), result
