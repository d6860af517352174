"""Mean curves of a few groups of voxels, on which a whole series is judged.

Contrast raises the groups unequally, a change of gain or of echo scales them alike, and breathing
averages out of them.
"""

from itertools import pairwise

import numpy as np

from ..numerics.arrays import MAX_FINITE

# The borders between the groups.
GROUP_QUANTILES = 0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.87, 0.95, 0.99, 1
MIN_TISSUE_BRIGHTNESS = 0.2  # A voxel below this fraction of the bright tissue's signal is air.
EQUAL_GROUP_COUNT = 10


def average_by_variation(sample: np.ndarray) -> np.ndarray:
    """Average `sample` (frame, curve) in groups (group, frame), from the least to
    the most varying.
    """
    with np.errstate(all="ignore"):
        size = np.abs(sample).mean(axis=0)
        variation = sample.std(axis=0)
    usable = (size < MAX_FINITE) & (variation > 0)
    if usable.sum() > 10 * len(GROUP_QUANTILES):
        level = np.where(usable, sample, 0).mean(axis=0)
        tissue = usable & (level > MIN_TISSUE_BRIGHTNESS * np.quantile(level[usable], 0.9))
        usable = tissue if tissue.any() else usable
    order = np.flatnonzero(usable)[np.argsort(variation[usable] / size[usable])]
    edges = np.unique(np.floor(np.multiply(GROUP_QUANTILES, order.size)).astype(int))
    groups = [sample[:, order[start:end]].mean(axis=1) for start, end in pairwise(edges)]
    return np.reshape(groups, (-1, len(sample)))


def average_by_enhancement(sample: np.ndarray) -> np.ndarray:
    """Average `sample` (frame, curve) in groups (group, frame), from the least to the most
    enhancing.

    The curves are sorted after each frame's gain is divided out, so that a change of gain cannot
    affect their order.
    """
    with np.errstate(all="ignore"):
        size = np.abs(sample).mean(axis=0)
        usable = (size < MAX_FINITE) & (np.ptp(sample, axis=0) > 0)
        usable &= np.median(sample[:3], axis=0) > 0.03 * sample.max(axis=0)  # it has a baseline
    if usable.sum() > 10 * len(GROUP_QUANTILES):
        usable &= size > MIN_TISSUE_BRIGHTNESS * np.quantile(size[usable], 0.9)
    normalised = sample[:, usable] / size[usable]
    if normalised.shape[1] < 2:
        return np.empty((0, len(sample)))
    normalised /= np.maximum(np.median(normalised, axis=1, keepdims=True), 1e-9)
    early_frames = max(len(sample) // 8, 2)
    order = np.argsort(
        normalised[2 * early_frames :].mean(axis=0) - normalised[:early_frames].mean(axis=0)
    )
    parts = np.array_split(order, min(order.size, EQUAL_GROUP_COUNT))
    return np.array([sample[:, usable][:, part].mean(axis=1) for part in parts])


def relative_changes(groups: np.ndarray) -> np.ndarray:
    """Return the change from each frame to the next, relative to their mean. It never exceeds 2."""
    return 2 * np.diff(groups) / (np.abs(groups[:, 1:]) + np.abs(groups[:, :-1]) + 1e-300)
