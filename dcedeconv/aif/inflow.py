"""Measuring and correcting inflow enhancement in the artery.

Blood that has just entered the slab has met few RF pulses, so its baseline is too bright and
the AIF comes out too low. The fully relaxed signal of blood, M0 sin(flip angle), is therefore
taken from the tissue around the artery. The method is described in docs/reference/signal.md.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.grid import Grid
from ..core.signal import Signal
from ..enhancement.calibration import Calibration
from ..enhancement.flip_angles import FlipAngleImages
from ..enhancement.signal_models import SpoiledGradientEcho
from ..enhancement.t1 import MIN_T1_S
from ..numerics.arrays import estimate_noise
from .curves import ArterialCurve, Bolus, PreparedAif

MIN_REFERENCE_DISTANCE_MM = 9.0  # The reference tissue lies clear of the artery's wall.
MAX_REFERENCE_DISTANCE_MM = 50.0  # It also lies under the same part of the coil.
MAX_CANDIDATE_VOXELS = 20_000
MIN_REFERENCE_VOXELS = 30
MAX_LATE_FRAMES = 40  # Enhancement is judged on this many frames after the peak.
MIN_LATE_FRAMES = 3
MIN_REFERENCE_ENHANCEMENT = 0.1  # As a fraction of the baseline.
MIN_NONFAT_T1_S = 0.6  # Tissue with a shorter T1 is partly fat, and has a different M0.
TYPICAL_TISSUE_T1_S = 1.0  # Without a T1 map this detects inflow, but does not correct it.
BLOOD_M0_QUANTILE = 0.75  # Blood has a higher proton density than most tissue.
# The flip-angle images are believed if they give blood an M0 within these multiples of that.
MIN_M0_RATIO = 0.7
MAX_M0_RATIO = 1.5
MIN_RELAXED_FRACTION = 0.55  # Steady-state blood must reach this at the lowest flip angle.
# The SD of the logarithm of blood's M0, by the source of the estimate.
M0_UNCERTAINTY = {"flip angles": 0.04, "tissue": 0.12, "assumed T1": 0.2}
MIN_EVIDENT_INFLOW = 0.12  # A smaller logarithm of the brightness is never reported.
MAX_RELATIVE_PEAK = 0.92  # A peak nearer to full relaxation says little about concentration.
BEFORE_INFLOW_CORRECTION = "Before the inflow correction"


@dataclass(frozen=True)
class Inflow:
    """The inflow enhancement of an artery. The fields are keys of run.json."""

    brightness: float  # The artery's baseline, divided by that of steady-state blood.
    judged_by: str  # The source of blood's M0, which is a key of `M0_UNCERTAINTY`.
    pulses: float | None = None  # The RF pulses that the blood has met, if the AIF was corrected.

    @property
    def is_evident(self) -> bool:
        """Whether the artery is brighter than the uncertainty of M0 can explain."""
        limit = max(2 * M0_UNCERTAINTY[self.judged_by], MIN_EVIDENT_INFLOW)
        return bool(np.log(self.brightness) > limit)


@dataclass(frozen=True)
class CalibratedScan:
    """A scan of a spoiled gradient echo, with all that is known of its T1 and its B1."""

    signal: Signal
    grid: Grid
    sequence: SpoiledGradientEcho
    calibration: Calibration


class ReferenceTissue(NamedTuple):
    """Enhancing tissue near the artery. Each field has one value for each voxel."""

    voxels: np.ndarray
    r1: np.ndarray  # In 1/s.
    b1: np.ndarray
    m0: np.ndarray  # In the unit of the scan.


def estimate_inflow(scan: CalibratedScan, bolus: Bolus) -> Inflow | None:
    """Estimate how much brighter the artery's baseline is than that of steady-state blood.

    Returns None if there is too little enhancing tissue near the artery.
    """
    artery = bolus.artery
    tissue = select_reference_tissue(scan, bolus)
    if tissue is None:
        return None
    m0, source = estimate_blood_m0(scan, artery, tissue)
    sequence = scan.sequence.at_b1(scan.calibration.mean_b1(artery.voxels))
    steady_state = m0 * sequence.unit_signal(1 / scan.calibration.t1_blood)
    return Inflow(float(bolus.baseline_signal / steady_state), source)


def find_voxels_around(artery: np.ndarray, grid: Grid) -> np.ndarray:
    """Return flat indices of a sample of the voxels at the reference distance from the artery."""
    artery_mm = np.transpose(np.unravel_index(artery, grid.shape, "F")) * grid.spacing
    low = np.maximum((artery_mm.min(axis=0) - MAX_REFERENCE_DISTANCE_MM) / grid.spacing, 0).astype(
        int
    )
    high = (artery_mm.max(axis=0) + MAX_REFERENCE_DISTANCE_MM) / grid.spacing + 1
    box_shape = np.minimum(high, grid.shape).astype(int) - low
    count = int(np.prod(box_shape))
    chosen = np.random.default_rng(0).choice(count, min(count, MAX_CANDIDATE_VOXELS), replace=False)
    candidates = low + np.transpose(np.unravel_index(chosen, box_shape))
    candidates_mm = candidates * grid.spacing
    artery_mm = artery_mm[:: 1 + len(artery_mm) // 200]  # Some voxels suffice for the distance.
    cross_terms = np.full(len(candidates), np.inf)
    for point in artery_mm:
        np.minimum(cross_terms, point @ point - candidates_mm @ (2 * point), out=cross_terms)
    squared_distance = cross_terms + np.vecdot(candidates_mm, candidates_mm)
    is_near = (squared_distance >= MIN_REFERENCE_DISTANCE_MM**2) & (
        squared_distance <= MAX_REFERENCE_DISTANCE_MM**2
    )
    return np.sort(np.ravel_multi_index(tuple(candidates[is_near].T), grid.shape, order="F"))


def select_reference_tissue(scan: CalibratedScan, bolus: Bolus) -> ReferenceTissue | None:
    """Select the voxels near the artery that enhance, and are neither fat nor another vessel."""
    voxels = find_voxels_around(bolus.artery.voxels, scan.grid)
    late_frames = bolus.kept[bolus.kept > bolus.peak][:MAX_LATE_FRAMES]
    if voxels.size < MIN_REFERENCE_VOXELS or late_frames.size < MIN_LATE_FRAMES:
        return None
    with np.errstate(all="ignore"):
        baseline = scan.signal.at(voxels, bolus.kept_baseline).mean(axis=0)
        late = scan.signal.at(voxels, late_frames)
        min_rise = np.maximum(MIN_REFERENCE_ENHANCEMENT * baseline, estimate_noise(late.T))
        enhances = (late.mean(axis=0) - baseline > min_rise) & (baseline > 0)
        rise_at_peak = scan.signal.at(voxels, np.array([bolus.peak]))[0] - baseline
        is_no_vessel = rise_at_peak < bolus.rise[bolus.peak] / 2
    if scan.calibration.t1_map is None:
        r1 = np.full(voxels.size, 1 / TYPICAL_TISSUE_T1_S)
    else:
        r1 = 1 / scan.calibration.t1_map[voxels].clip(MIN_T1_S)
    b1 = np.broadcast_to(scan.calibration.b1_at(voxels), voxels.shape)
    chosen = enhances & is_no_vessel & (r1 < 1 / MIN_NONFAT_T1_S) & (b1 > 0)
    if chosen.sum() < MIN_REFERENCE_VOXELS:
        return None
    m0 = baseline[chosen] / scan.sequence.at_b1(b1[chosen]).unit_signal(r1[chosen])
    return ReferenceTissue(voxels[chosen], r1[chosen], b1[chosen], m0)


def estimate_blood_m0(
    scan: CalibratedScan, artery: ArterialCurve, tissue: ReferenceTissue
) -> tuple[float, str]:
    """Return the M0 of blood in the scan's unit, and the source of that value."""
    from_tissue = np.quantile(tissue.m0, BLOOD_M0_QUANTILE)
    images = scan.calibration.flip_angle_images
    blood_m0 = fit_blood_m0(images, artery, scan.calibration) if images else None
    if images and blood_m0 is not None:
        # The tissue gives the factor between the scale of those images and that of the scan.
        from_images = blood_m0 * np.nanmedian(tissue.m0 / compute_tissue_m0(images, tissue))
        if MIN_M0_RATIO < from_images / from_tissue < MAX_M0_RATIO:
            return from_images, "flip angles"
    return from_tissue, "assumed T1" if scan.calibration.t1_map is None else "tissue"


def fit_blood_m0(
    images: FlipAngleImages, artery: ArterialCurve, calibration: Calibration
) -> float | None:
    """Estimate the M0 of blood from the lowest flip angle, at which inflow matters little.

    Returns None if even that angle saturates blood too much.
    """
    lowest = int(np.argmin(images.angles))
    t1_blood = calibration.t1_blood
    angles = images.angles * calibration.mean_b1(artery.voxels)
    sequence = SpoiledGradientEcho(images.tr, angles)  # type: ignore[arg-type]
    measured = images.images[:, artery.voxels].mean(axis=1)
    if sequence.relative_signal(1 / t1_blood)[lowest] < MIN_RELAXED_FRACTION or not np.all(
        measured > 0
    ):
        return None
    pulse_counts = np.geomspace(1, 1e4, 80)[:, None]
    # The signal for M0 = 1, shaped (pulse count, angle).
    predicted = sequence.sine * sequence.relative_signal(1 / t1_blood, pulse_counts)
    best = predicted[np.argmin(np.var(np.log(measured / predicted), axis=1))]
    return measured[lowest] / best[lowest]


def compute_tissue_m0(images: FlipAngleImages, tissue: ReferenceTissue) -> np.ndarray:
    """Compute the M0 of the reference tissue from the image at the lowest flip angle."""
    image, sequence = images.lowest_angle()
    unit_signal = sequence.at_b1(tissue.b1).unit_signal(tissue.r1)
    return np.maximum(image[tissue.voxels], 1e-30) / unit_signal


def correct_aif_for_inflow(
    inflow: Inflow, scan: CalibratedScan, prepared: PreparedAif
) -> tuple[Inflow, PreparedAif] | None:
    """Convert the artery's signal again, as that of blood which has met only some RF pulses.

    Returns None if the peak would then be almost fully relaxed, which shows that M0 is wrong.
    """
    m0_uncertainty = M0_UNCERTAINTY[inflow.judged_by]
    log_brightness = np.log(inflow.brightness)
    if log_brightness <= m0_uncertainty:
        return inflow, prepared
    # What chance could explain is removed, so that a scan without inflow is hardly changed.
    log_brightness *= 1 - (m0_uncertainty / log_brightness) ** 4
    artery = prepared.artery
    t1_blood = scan.calibration.t1_blood
    sequence = scan.sequence.at_b1(scan.calibration.mean_b1(artery.voxels))
    steady_state = sequence.relative_signal(1 / t1_blood)
    relative_signal = (
        artery.curve / prepared.baseline_signal * steady_state * np.exp(log_brightness)
    )
    relative_peak = relative_signal[prepared.kept].max()
    if relative_peak > MAX_RELATIVE_PEAK:
        return None

    unsaturated_fraction = steady_state * np.expm1(log_brightness) / (1 - steady_state)
    decay_per_pulse = np.exp(-sequence.tr / t1_blood) * np.cos(np.radians(sequence.flip_angle))
    pulses = np.log(unsaturated_fraction) / np.log(decay_per_pulse)
    r1_table = np.geomspace(0.01, 5 / sequence.tr, 4000)  # This signal has no closed inverse.
    r1 = np.interp(relative_signal, sequence.relative_signal(r1_table, pulses), r1_table)
    corrected = replace(
        prepared,
        aif=prepared.fill_gaps((r1 - 1 / t1_blood) / sequence.relaxivity),
        uncertainty=m0_uncertainty / (1 - relative_peak),
        uncorrected=prepared.uncorrected | {BEFORE_INFLOW_CORRECTION: prepared.aif},
    )
    return replace(inflow, pulses=float(pulses)), corrected
