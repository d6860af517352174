"""Checks that the AIF mask covers the lumen of one vessel, and that its peak was recorded."""

from itertools import product

import numpy as np

from ..numerics.arrays import estimate_noise
from ..support.findings import Warn

SEARCH_RADIUS_MM = 7.0  # A brighter lumen is searched for within this distance of the mask.
MAX_SEARCH_RADIUS_VOXELS = 5  # The search never reaches further than this.
MIN_FRACTION_OF_LUMEN = 0.85  # The mean of the mask must reach this fraction of that lumen's peak.
MIN_FRACTION_OF_BRIGHTEST = 0.65  # The same for its own brightest tenth, which the coil may favour.
MIN_FRACTION_WITH_INFLOW = 0.72  # The same for the relative enhancement, which inflow lowers.
NOISE_BIAS_SDS = 1.5  # The largest of some noisy samples exceeds its true value by this many SDs.


def find_neighbours(voxels: np.ndarray, shape: tuple[int, ...], spacing: np.ndarray) -> np.ndarray:
    """Return flat indices (voxel, neighbour) on a grid (z, y, x), reaching one
    slice to each side.
    """
    reach = np.clip(np.round(SEARCH_RADIUS_MM / spacing), 1, MAX_SEARCH_RADIUS_VOXELS).astype(int)
    reach[np.argmax(spacing)] = 1
    steps = np.array(list(product(*(range(-each, each + 1) for each in reach))))
    places = np.array(np.unravel_index(voxels, shape))[:, :, None] + steps.T[:, None]
    return np.ravel_multi_index(tuple(places), shape, "clip")


def check_artery_mask(
    curves: np.ndarray, nearby: np.ndarray, baseline: int, divided: bool, warn: Warn
) -> None:
    """Warn if the artery's signal is clipped, or is diluted by tissue or by inflow.

    `curves` (voxel, frame) is the signal in the mask. `nearby` is the highest enhancement around
    each voxel at the AIF's peak. `divided` tells whether the conversion divides by the baseline.
    """
    baselines = curves[:, : max(baseline, 1)].mean(axis=1) * bool(baseline)
    rise = curves - baselines[:, None]
    mean = rise.mean(axis=0)
    peak = rise[:, np.argmax(mean)]
    noise_bias = NOISE_BIAS_SDS * np.median(estimate_noise(rise - mean))
    problem = describe_clipping(curves, baselines, int(np.argmax(mean)))
    if not problem and peak.mean() > 0:
        problem = describe_partial_volume(
            peak, nearby - noise_bias, rise.max(axis=1) - 1.5 * noise_bias, noise_bias
        )
    if not problem and divided and (baselines > 0).all():
        fraction = (
            peak.mean() / baselines.mean() / np.quantile((peak - noise_bias / 2) / baselines, 0.85)
        )
        if 0 < fraction < MIN_FRACTION_WITH_INFLOW:
            problem = (
                "Part of the artery is bright before the bolus, probably because of inflow in "
                f"the first slices. This lowers the AIF to {fraction:.0%} of its true height, so "
                "every flow is too high. Draw the mask further downstream."
            )
    if problem:
        warn("aif_mask", problem)


def describe_partial_volume(
    peak: np.ndarray, nearby: np.ndarray, own_peaks: np.ndarray, noise_bias: float
) -> str | None:
    """Return a warning's text if the mask includes voxels that are not pure arterial blood.

    The arrays give each voxel's enhancement at the AIF's peak, the highest enhancement around it,
    and its own peak.
    """
    mean = peak.mean()
    brightest = np.quantile(peak, 0.9) - noise_bias
    if mean < MIN_FRACTION_OF_LUMEN * nearby.mean() or mean < MIN_FRACTION_OF_BRIGHTEST * brightest:
        return (
            "The AIF mask is too wide, or lies partly outside the lumen. Because of partial "
            f"volume, the AIF reaches only {mean / max(nearby.mean(), brightest):.0%} of the peak "
            "in the lumen, so every flow is too high. Draw the mask well inside the artery."
        )
    if mean < MIN_FRACTION_OF_LUMEN * own_peaks.mean():
        return (
            "The voxels of the AIF mask peak at different times, so the mask reaches beyond the "
            "lumen of one artery, into a vein or tissue. Every flow is then too high. Draw the "
            "mask inside the artery only."
        )
    return None


def describe_clipping(curves: np.ndarray, baselines: np.ndarray, peak: int) -> str | None:
    """Return a warning's text if the artery's peak is clipped, or has overflowed
    its integer type.
    """
    top = curves.max()
    ties = np.sum(curves == curves.max(axis=0), axis=0)  # in each frame
    at_top = np.sum(curves == top)
    if at_top >= max(4, 0.2 * len(curves), 4 * np.quantile(ties, 0.75)):
        return (
            f"The peak of the AIF is clipped: {at_top} samples in the artery equal {top:g}, which "
            "seems to be the scanner's highest value. Every flow is then too high. Reconstruct "
            "the images with a lower scaling, or draw the mask where the artery is darker."
        )
    around_peak = curves[:, max(peak - 3, 0) : peak + 4]
    type_limit = 2 ** np.ceil(np.log2(max(top + 1, 256)))
    spans_type = (around_peak.max(axis=0) > 0.9 * type_limit) & (
        around_peak.min(axis=0) < 0.12 * type_limit
    )
    falls_below_baseline = (
        (around_peak.min(axis=1) < 0.6 * baselines)
        & (around_peak.max(axis=1) > 1.5 * baselines)
        & (baselines > 0)
    )
    far_below = (around_peak.min(axis=1) < -top / 2) & (baselines > 0)
    if far_below.any() or (
        spans_type.any()
        and falls_below_baseline.mean() > 0.1
        and baselines.min() > 0.03 * type_limit
    ):
        return (
            "The signal of the artery wraps around at its peak, as it does when integers "
            "overflow. Every flow is then too high. Convert the scan again, to unsigned or "
            "floating-point values."
        )
    return None
