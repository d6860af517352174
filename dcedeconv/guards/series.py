"""Can this series be one bolus, with its frames in order?"""

import numpy as np

from ..errors import InputError
from ..support.arrays import LARGEST, NORMAL_MAD, roughness
from ..support.notes import Warn
from .gain import gain_step
from .groups import BRIGHT, changes, group_curves

LONGEST_CYCLE = 8  # echoes
CYCLE = 0.025, 5.0  # swing of the whole image, and that in SDs of what does not repeat
REPEATS = 0.88  # most that a true cycle leaves of the changes, over what it leaves of noise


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
    if not 3 <= lowest < curve.size - 3:
        return False
    steps = np.diff(curve[: lowest + 1])
    deep = depth > max(5 * roughness(curve), 0.02 * abs(rest))
    wide = np.all(curve[lowest : lowest + 3] < rest - 0.1 * depth)
    starts_level = np.ptp(curve[1:3]) < 0.25 * depth
    never_rises = curve[2:].max() - rest < depth / 2
    # A scan that starts after the bolus falls too, but from its first frames on.
    first_slope = (curve[2] - curve[0]) / 2
    sudden = np.argmin(steps) >= 2 and steps.min() < min(2.5 * first_slope, -depth / 30)
    return bool(deep and wide and starts_level and never_rises and sudden)


def alternation(groups: np.ndarray, frames: np.ndarray) -> tuple[str, bool] | None:
    change = np.median(changes(groups), axis=0)
    for cycle in range(2, min(LONGEST_CYCLE, change.size // 6) + 1):
        turns = change[: change.size // cycle * cycle].reshape(-1, cycle)
        pattern = np.median(turns, axis=0)
        scatter = np.median(np.abs(turns - pattern)) / NORMAL_MAD
        top = np.argmax(np.abs(pattern))
        swing = abs(pattern[top])
        large = swing > max(CYCLE[0], CYCLE[1] * scatter)
        regular = np.mean(turns[:, top] * pattern[top] > swing**2 / 3) > 0.8
        if large and regular:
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
    enhances = rise[-1] > 0.1 * abs(rest[-1])
    # Gain and dropouts change every group by one share; contrast does not.
    unequally = rise[-1] * abs(rest[0]) >= 1.5 * rise[0] * abs(rest[-1])
    if len(groups) < 3 or rest.sum() == 0 or not (enhances and unequally):
        return None
    slack = np.maximum(0.2 * np.abs(rise), 0.04 * np.abs(rest))
    plain = np.all(np.abs(groups - rest[:, None]) < slack[:, None], axis=0)
    raised = mean > rest.mean() + 0.6 * rise.mean()
    found = np.flatnonzero(raised[:-1] & plain[1:]) + 1
    after_a_plateau = found.size > 0 and raised[max(found[0] - 5, 0) : found[0]].all()
    if found.size < 2 and not after_a_plateau:
        return None
    return (
        f"the contrast agent vanishes at once at frame {frames[found[0]]}, so the frames are in "
        "the wrong order, or a second series or echo follows the first. Put one series in the "
        "order of time.",
        found.size > 2,
    )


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
