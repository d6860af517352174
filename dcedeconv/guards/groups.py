"""Mean curves of a few groups of voxels, on which a whole series is judged.

Contrast raises the groups unequally, a change of gain or of echo scales them alike, and breathing
averages out of them.
"""

from itertools import pairwise

import numpy as np

from ..support.arrays import LARGEST

EDGES = 0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.87, 0.95, 0.99, 1  # quantiles between the groups
BRIGHT = 0.2  # share of the bright tissue's signal below which a voxel is air
EQUAL_GROUPS = 10


def group_curves(sample: np.ndarray) -> np.ndarray:
    """(group, frame), from the signal (frame, curve) of some voxels: the liveliest come last."""
    with np.errstate(all="ignore"):
        size, swing = np.abs(sample).mean(axis=0), sample.std(axis=0)
    usable = (size < LARGEST) & (swing > 0)
    if usable.sum() > 10 * len(EDGES):
        level = np.where(usable, sample, 0).mean(axis=0)
        tissue = usable & (level > BRIGHT * np.quantile(level[usable], 0.9))
        usable = tissue if tissue.any() else usable
    order = np.flatnonzero(usable)[np.argsort(swing[usable] / size[usable])]
    edges = np.unique(np.floor(np.multiply(EDGES, order.size)).astype(int))
    groups = [sample[:, order[start:end]].mean(axis=1) for start, end in pairwise(edges)]
    return np.reshape(groups, (-1, len(sample)))


def quiet_groups(sample: np.ndarray) -> np.ndarray:
    """Mean curves (group, frame), from the voxels that enhance least to those that enhance most.

    They are sorted with each frame's gain taken out, so that a step cannot sort them.
    """
    with np.errstate(all="ignore"):
        size = np.abs(sample).mean(axis=0)
        usable = (size < LARGEST) & (np.ptp(sample, axis=0) > 0)
        usable &= np.median(sample[:3], axis=0) > 0.03 * sample.max(axis=0)  # it has a baseline
    if usable.sum() > 10 * len(EDGES):
        usable &= size > BRIGHT * np.quantile(size[usable], 0.9)
    shares = sample[:, usable] / size[usable]
    if shares.shape[1] < 2:
        return np.empty((0, len(sample)))
    shares /= np.maximum(np.median(shares, axis=1, keepdims=True), 1e-9)
    third = max(len(sample) // 8, 2)
    order = np.argsort(shares[2 * third :].mean(axis=0) - shares[:third].mean(axis=0))
    parts = np.array_split(order, min(order.size, EQUAL_GROUPS))
    return np.array([sample[:, usable][:, part].mean(axis=1) for part in parts])


def changes(groups: np.ndarray) -> np.ndarray:
    """From each frame to the next: the log of the ratio where that is near 1, and never above 2."""
    return 2 * np.diff(groups) / (np.abs(groups[:, 1:]) + np.abs(groups[:, :-1]) + 1e-300)
