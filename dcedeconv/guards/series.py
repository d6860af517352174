"""Can this series be one bolus? Judged on the mean curves of a few groups of voxels.

The groups run from the voxels that change least to those that change most. Contrast raises them
unequally, a change of gain or of echo scales them alike, and breathing averages out of them.
"""

from itertools import pairwise

import numpy as np

from ..errors import InputError
from ..support.arrays import LARGEST, NORMAL_MAD, roughness
from ..support.notes import Warn

EDGES = 0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.87, 0.95, 0.99, 1  # quantiles between the groups
BRIGHT = 0.2  # share of the bright tissue's signal below which a voxel is air
LONGEST_CYCLE = 8  # echoes
CYCLE = 0.025, 5.0  # swing of the whole image, and that in SDs of what does not repeat
QUIET = 4, 10  # so many of so many equal groups enhance least
REPEATS = 0.88  # most that a true cycle leaves of the changes, over what it leaves of noise
STEP = 0.03  # smallest change of gain that is reported
ALONE = 3.0  # a change of gain is this many times the changes before and after
LASTING = 7  # frames over which a step holds; a shorter one is a dropout


def group_curves(sample: np.ndarray) -> np.ndarray:
    """(group, frame), from the signal (frame, curve) of some voxels or regions."""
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


def review(
    times: np.ndarray, frames: np.ndarray, sample: np.ndarray, warn: Warn, *, images: bool
) -> None:
    """`sample` (frame, curve) is the signal at these `frames`.

    A table's few curves prove less than `images` do, so they mostly get a warning and no error.
    """
    shown = np.any(sample != sample[:, :1], axis=1) | (sample.shape[1] < 2)  # a frame may be blank
    if shown.sum() > 6:
        times, frames, sample = times[shown], frames[shown], sample[shown]
    groups = group_curves(sample)
    if not groups.size:
        return
    liveliest = groups[-1] - np.median(groups[-1, :3])
    if falls(groups.mean(axis=0)) and liveliest[2:].max() < -liveliest.min() / 2:
        raise InputError(
            "the signal falls when the contrast agent arrives, as in T2*-weighted DSC, and DCE "
            "needs it to rise. Convert it to -log(S / S0), and give --signal concentration."
        )
    step = gain_step(sample, times, frames)
    for find in alternation, alphabetical, returns:
        if found := find(groups, frames):
            text, certain = found
            if certain and images:
                raise InputError(text)
            if step and find is returns:  # a step down looks like that too
                break
            return warn("frame_order", text[0].upper() + text[1:])
    if images and (cycle := takes_turns(sample[:, :: 1 + sample.shape[1] // 3000])):
        warn(
            "frame_order",
            f"The frames alternate between {cycle} different images, as when a converter takes "
            "parts of the slab for frames. Convert the scan again, or give the DICOM folder.",
        )
    if step:
        warn("gain", step)


def falls(curve: np.ndarray) -> bool:
    """Whether a level start is followed by a smooth trough and not by a rise."""
    rest = np.median(curve[:3])
    depth = rest - np.sort(curve)[2]  # two frames may be dropouts
    lowest = int(np.argmax(curve < rest - 0.6 * depth))
    if not 3 <= lowest < curve.size - 3 or depth <= max(5 * roughness(curve), 0.02 * abs(rest)):
        return False
    wide = np.all(curve[lowest : lowest + 3] < rest - 0.1 * depth)
    level = np.ptp(curve[1:3]) < 0.25 * depth
    # A scan that starts after the bolus falls too, but from its first frames on.
    steepest = int(np.argmin(np.diff(curve[: lowest + 1])))
    sudden = steepest >= 2 and np.diff(curve)[steepest] < min(
        2.5 * (curve[2] - curve[0]) / 2, -depth / 30
    )
    return bool(wide and level and sudden and curve[2:].max() - rest < depth / 2)


def changes(groups: np.ndarray) -> np.ndarray:
    """From each frame to the next: the log of the ratio where that is near 1, and never above 2."""
    return 2 * np.diff(groups) / (np.abs(groups[:, 1:]) + np.abs(groups[:, :-1]) + 1e-300)


def alternation(groups: np.ndarray, frames: np.ndarray) -> tuple[str, bool] | None:
    change = np.median(changes(groups), axis=0)
    for cycle in range(2, min(LONGEST_CYCLE, change.size // 6) + 1):
        turns = change[: change.size // cycle * cycle].reshape(-1, cycle)
        pattern = np.median(turns, axis=0)
        scatter = np.median(np.abs(turns - pattern)) / NORMAL_MAD
        top = np.argmax(np.abs(pattern))
        swing, regular = (
            abs(pattern[top]),
            np.mean(turns[:, top] * pattern[top] > pattern[top] ** 2 / 3),
        )
        if swing > max(CYCLE[0], CYCLE[1] * scatter) and regular > 0.8:
            return (
                f"the whole signal alternates in a cycle of {cycle} frames, so echoes, or "
                "magnitude and phase, are interleaved. Keep the magnitude of the first echo alone, "
                "and check the frame interval.",
                swing > 2 * CYCLE[0],
            )
    return None


def unevenness(groups: np.ndarray) -> float:
    return float(np.sum(np.diff(groups) ** 2))


def alphabetical(groups: np.ndarray, frames: np.ndarray) -> tuple[str, bool] | None:
    for first in 0, 1:
        stored = sorted(range(frames.size), key=lambda k: str(k + first))
        if unevenness(groups[:, np.argsort(stored)]) < 0.5 * unevenness(groups):
            return (
                "the frames are in alphabetical order (1, 10, 11, 2), not that of time. Merge "
                "them again by number, or give the 3D files themselves.",
                True,
            )
    return None


def returns(groups: np.ndarray, frames: np.ndarray) -> tuple[str, bool] | None:
    """Frames without contrast, straight after frames with it. A dropout is darker than those."""
    mean = groups.mean(axis=0)
    rest = np.median(groups[:, :3], axis=1)
    if rest.mean() > np.quantile(mean, 0.3):  # it does not start with its baseline
        rest = groups[:, np.argsort(mean)[mean.size // 30]]
    rise = np.quantile(groups, 0.8, axis=1) - rest
    # Gain and dropouts change every group by one share; contrast does not.
    if len(groups) < 3 or rise[-1] <= max(0.1 * abs(rest[-1]), 0) or rest.sum() == 0:
        return None
    if rise[-1] * abs(rest[0]) < 1.5 * rise[0] * abs(rest[-1]):
        return None
    slack = np.maximum(0.2 * np.abs(rise), 0.04 * np.abs(rest))
    plain = np.all(np.abs(groups - rest[:, None]) < slack[:, None], axis=0)
    raised = mean > rest.mean() + 0.6 * rise.mean()
    found = np.flatnonzero(raised[:-1] & plain[1:]) + 1
    if found.size < 2 and not (found.size and raised[max(found[0] - 5, 0) : found[0]].all()):
        return None
    return (
        f"the contrast agent vanishes at once at frame {frames[found[0]]}, so the frames are in "
        "the wrong order, or a second series or echo follows the first. Put one series in the "
        "order of time.",
        found.size > 2,
    )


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
    parts = np.array_split(order, min(order.size, QUIET[1]))
    return np.array([sample[:, usable][:, part].mean(axis=1) for part in parts])


def gain_step(sample: np.ndarray, times: np.ndarray, frames: np.ndarray) -> str | None:
    """A lasting jump by one factor. Tissue that does not enhance shows it at any time."""
    if len(groups := quiet_groups(sample)) < 2:
        return None
    change = changes(groups[: QUIET[0]])
    common = np.median(change, axis=0)
    size, pace = np.abs(common), np.abs(common) / np.diff(times)
    uniform = np.ptp(change, axis=0) < 0.6 * size
    large = size > max(STEP, 6 * np.median(size) / NORMAL_MAD)
    for k in np.flatnonzero((large & uniform)[2:-3]) + 2:  # the first two may be unsteady
        near = slice(max(k - LASTING, 0), k + LASTING)
        alone = pace[k] > ALONE * max(pace[k - 1], pace[k + 1])
        undone = np.any(uniform[near] & (common[near] / common[k] < -0.6))  # as dropouts are
        held = np.sum(common[k - 1 : k + 3]) / common[k] > 0.5
        if alone and held and not undone:
            factor = (2 + common[k]) / max(2 - common[k], 1e-3)
            return (
                f"The whole signal jumps by a factor of {factor:.3g} at "
                f"frame {frames[k + 1]}, as when the gain or the scaling changes between series. "
                "Flow and volume are then wrong. Rescale the frames, or leave those on one side "
                "out with --drop-frames."
            )
    return None


def takes_turns(sample: np.ndarray) -> int | None:
    """The cycle in which most of the tissue repeats itself. Breathing moves only the borders so."""
    level = np.where(np.abs(sample).max(axis=0) < LARGEST, sample, 0).mean(axis=0)
    steps = np.diff(sample[:, level > max(BRIGHT * np.quantile(level, 0.9), 0)], axis=0)
    if not steps.size:
        return None
    for cycle in range(2, min(LONGEST_CYCLE, len(steps) // 6) + 1):
        turns = steps[: len(steps) // cycle * cycle].reshape(-1, cycle, steps.shape[1])
        whole, left = (np.sum(each**2, axis=(0, 1)) for each in (turns, turns - turns.mean(axis=0)))
        if np.sum(left < REPEATS * (1 - 1 / len(turns)) * whole) > max(whole.size / 2, 50):
            return cycle
    return None
