"""Is this mask the lumen of one vessel, and did the scanner record its peak?"""

from itertools import product

import numpy as np

from ..support.arrays import roughness
from ..support.notes import Warn

REACH, MOST_STEPS = 7.0, 5  # mm and voxels within which a brighter lumen is looked for
FILLED = 0.85  # share of that lumen's peak which the mask's mean must reach
EVEN = 0.65  # and of its own brightest tenth, however far away: coils shade a long vessel
INFLOW = 0.72  # likewise, for the enhancement over the baseline
LUCK = 1.5  # noise SDs by which the largest of some samples exceeds their truth
RAISES = "Every flow is then too high"


def neighbourhood(voxels: np.ndarray, shape: tuple[int, ...], spacing: np.ndarray) -> np.ndarray:
    """Flat indices (voxel, neighbour) on a grid (z, y, x), with one slice on each side."""
    reach = np.clip(np.round(REACH / spacing), 1, MOST_STEPS).astype(int)
    reach[np.argmax(spacing)] = 1
    steps = np.array(list(product(*(range(-each, each + 1) for each in reach))))
    places = np.array(np.unravel_index(voxels, shape))[:, :, None] + steps.T[:, None]
    return np.ravel_multi_index(tuple(places), shape, "clip")


def review(
    curves: np.ndarray, nearby: np.ndarray, baseline: int, divided: bool, warn: Warn
) -> None:
    """`curves` (voxel, frame) is the mask's raw signal, and `nearby` the highest enhancement
    around each voxel at the AIF's peak. `divided` tells if the signal is divided by its baseline.
    """
    rest = curves[:, : max(baseline, 1)].mean(axis=1) * bool(baseline)
    rise = curves - rest[:, None]
    mean = rise.mean(axis=0)
    peak = rise[:, np.argmax(mean)]
    luck = LUCK * np.median(roughness(rise - mean))
    text = damage(curves, rest, int(np.argmax(mean)))
    if not text and peak.mean() > 0:
        text = dilution(peak, nearby - luck, rise.max(axis=1) - 1.5 * luck, luck)
    if not text and divided and (rest > 0).all():
        share = peak.mean() / rest.mean() / np.quantile((peak - luck / 2) / rest, 0.85)
        if 0 < share < INFLOW:
            text = (
                "Part of the artery is bright before the bolus, as from inflow in the first "
                f"slices, which lowers the AIF to {share:.0%}. {RAISES}. Draw the mask further "
                "downstream."
            )
    if text:
        warn("aif_mask", text)


def dilution(peak: np.ndarray, nearby: np.ndarray, own: np.ndarray, luck: float) -> str | None:
    mean, brightest = peak.mean(), np.quantile(peak, 0.9) - luck
    if mean < FILLED * nearby.mean() or mean < EVEN * brightest:
        return (
            "The AIF mask is too wide, or lies partly outside the lumen: by partial volume, its "
            f"peak is {mean / max(nearby.mean(), brightest):.0%} of the lumen's. {RAISES}. Draw it "
            "well inside the artery."
        )
    if mean < FILLED * own.mean():
        return (
            "The voxels of the AIF mask peak at different times, so it reaches beyond one artery's "
            f"lumen, into a vein or tissue. {RAISES}. Draw it inside the artery alone."
        )
    return None


def damage(curves: np.ndarray, rest: np.ndarray, peak: int) -> str | None:
    top = curves.max()
    ties = np.sum(curves == curves.max(axis=0), axis=0)  # in each frame
    at_top = np.sum(curves == top)
    if at_top >= max(4, 0.2 * len(curves), 4 * np.quantile(ties, 0.75)):
        return (
            f"The AIF's peak is clipped: {at_top} samples in the artery are at exactly {top:g}, "
            f"where the scanner's range ends. {RAISES}. Reconstruct with a lower scaling, or draw "
            "the mask where the artery is darker."
        )
    passing = curves[:, max(peak - 3, 0) : peak + 4]
    limit = 2 ** np.ceil(np.log2(max(top + 1, 256)))
    apart = (passing.max(axis=0) > 0.9 * limit) & (passing.min(axis=0) < 0.12 * limit)
    sunk = (passing.min(axis=1) < 0.6 * rest) & (passing.max(axis=1) > 1.5 * rest) & (rest > 0)
    far_below = (passing.min(axis=1) < -top / 2) & (rest > 0)
    if far_below.any() or (apart.any() and sunk.mean() > 0.1 and rest.min() > 0.03 * limit):
        return (
            "The artery's signal wraps round at its peak, as when integers overflow their type. "
            f"{RAISES}. Convert the scan again, to unsigned or floating-point values."
        )
    return None
