"""Finding each voxel's M0, so that a T1 which is out of place does not scale its concentration.

At small concentrations, the enhancement is proportional to M0, and hardly depends on T1. M0 follows
from the baseline signal S0 and T1, as S0 = M0 sin(flip angle) g(T1). But if the patient breathed
between the images, a voxel of the kidney may have the T1 of fat, and its M0 is then three times too
low. Proton density varies far less between tissues than T1 does. So M0 is found first, and the
conversion uses the *implied T1*, which is the T1 that gives S0 with that M0.

A T1 is in seconds, and is 0 where it is not known. Images are shaped (slice, row, column).
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import NORMAL_MAD
from ..numerics.smooth_field import SmoothField
from .signal_models import SignalModel
from .t1 import MAX_T1_S, MIN_T1_S

MIN_TISSUE_VOXELS = 200  # Fewer enhancing voxels give neither a scale nor a smooth field.
TYPICAL_T1_S = 1.0
# An image shows proton density if such tissue reaches this fraction of the fully relaxed signal.
MIN_RELAXED_FRACTION = 0.6
ALTERNATIONS = 4
SHADING_WINDOW_MM = 40.0
MAX_SHADING_RATIO = 1.5  # Between the scan and the flip-angle images, across the tissue.
M0_WINDOW_MM = 10.0
ROBUST_ROUNDS = 3
# The SD of log M0 around its smooth field. Proton density explains the first value, and from the
# second on the T1 map is taken to be out of place. Between the two, the results are blended.
SCATTER_LIMITS = 0.12, 0.2
MAX_PROTON_DEVIATION = 0.1  # A vessel or a lesion keeps this much of its own log M0.


@dataclass(frozen=True)
class Baseline:
    """The scan before the bolus."""

    signal: np.ndarray  # The mean of the baseline frames.
    enhances: np.ndarray  # True for the tissue that later takes up contrast agent.
    sequence: SignalModel  # At the nominal flip angle.
    b1: np.ndarray | float
    spacing: np.ndarray  # The size of a voxel in mm.

    def m0_from(self, t1: np.ndarray) -> np.ndarray:
        """Return the M0 that gives the baseline signal with this T1."""
        return self.signal / self.sequence.at_b1(self.b1).unit_signal(1 / t1)

    def implied_t1(self, m0: np.ndarray) -> np.ndarray:
        """Return the T1 that gives the baseline signal with this M0, or NaN if none does."""
        sequence = self.sequence.at_b1(self.b1)
        return 1 / sequence.relaxation_rate(self.signal / (m0 * sequence.sine))


def keep_plausible(t1: np.ndarray) -> np.ndarray:
    """Set T1 to 0 wherever it is outside the range of a fit."""
    return np.where((t1 > MIN_T1_S) & (t1 < MAX_T1_S), t1, 0).astype(np.float32)


@np.errstate(all="ignore")
def imply_t1_from_lowest_angle(
    baseline: Baseline, fitted_t1: np.ndarray, image: np.ndarray, sequence: SignalModel
) -> np.ndarray | None:
    """Take M0 from the `image` of the lowest flip angle, whose `sequence` is given too.

    Returns None if that image does not show proton density, or if a coil shades it differently
    from the scan. The fitted T1 is then the better basis.
    """
    relaxed = sequence.relative_signal(1 / TYPICAL_T1_S)
    of_scan = baseline.sequence.relative_signal(1 / TYPICAL_T1_S)
    if relaxed < MIN_RELAXED_FRACTION or of_scan > relaxed / 2:
        return None
    sequence = sequence.at_b1(baseline.b1)

    def m0_of_image(t1: np.ndarray) -> np.ndarray:
        return image / sequence.unit_signal(1 / t1)

    # The scanner may have scaled the two series differently.
    log_scales = np.log(baseline.m0_from(fitted_t1) / m0_of_image(fitted_t1))
    tissue = baseline.enhances & (fitted_t1 > 0) & np.isfinite(log_scales)
    if tissue.sum() < MIN_TISSUE_VOXELS:
        return None
    shading = fit_robust_field(log_scales, tissue, baseline.spacing, SHADING_WINDOW_MM)[tissue]
    if np.ptp(np.quantile(shading, [0.05, 0.95])) > np.log(MAX_SHADING_RATIO):
        return None
    scale = np.exp(np.median(log_scales[tissue]))
    t1 = np.where(fitted_t1 > 0, fitted_t1, np.float32(TYPICAL_T1_S))
    for _ in range(ALTERNATIONS):  # Even the lowest angle depends a little on T1.
        t1 = baseline.implied_t1(scale * m0_of_image(t1))
    return keep_plausible(t1)


@np.errstate(all="ignore")
def imply_t1_from_smooth_m0(baseline: Baseline, t1: np.ndarray) -> np.ndarray | None:
    """Smooth the M0 that a T1 map gives, over the tissue that enhances.

    Returns None if M0 is already as smooth as proton density is. The map is then in its place, and
    smoothing would only blur the true borders of vessels and lesions.
    """
    log_m0 = np.log(baseline.m0_from(t1))
    tissue = baseline.enhances & (t1 > 0) & np.isfinite(log_m0)
    if tissue.sum() < MIN_TISSUE_VOXELS:
        return None
    deviation = log_m0 - fit_robust_field(log_m0, tissue, baseline.spacing, M0_WINDOW_MM)
    scatter = np.median(np.abs(deviation[tissue])) / NORMAL_MAD
    weight = np.interp(scatter, SCATTER_LIMITS, [0, 1])
    if weight == 0:
        return None
    excess = deviation - deviation.clip(-MAX_PROTON_DEVIATION, MAX_PROTON_DEVIATION)
    implied = keep_plausible(baseline.implied_t1(np.exp(log_m0 - weight * excess)))
    return np.where(tissue & (implied > 0), implied, t1)


def fit_robust_field(
    image: np.ndarray, chosen: np.ndarray, spacing: np.ndarray, window_mm: float
) -> np.ndarray:
    """Return a smooth field that follows the `chosen` voxels. An outlier has limited influence."""
    smoother = SmoothField(image.shape, spacing, window_mm)
    cells = smoother.locate(chosen)
    values = image[chosen]
    field = smoother.average(cells, values)
    for _ in range(ROBUST_ROUNDS):
        expected = field.ravel()[cells]
        limit = np.median(np.abs(values - expected)) / NORMAL_MAD
        field = smoother.average(cells, np.clip(values, expected - limit, expected + limit))
    return smoother.at_voxels(field)
