"""Checks that a series shows one bolus, with its frames in the order of time."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..numerics.arrays import MAX_FINITE, NORMAL_MAD, estimate_noise
from ..support.findings import Warn
from .gain import describe_gain_step
from .groups import MIN_TISSUE_BRIGHTNESS, average_by_variation, relative_changes

MIN_BOLUS_SNR = 10.0
MIN_BOLUS_FRACTION = 0.002  # The ventricles fill more than this fraction of a cardiac image.
MAX_CYCLE_FRAMES = 8  # This is the largest number of interleaved echoes that is looked for.
MIN_CYCLE_SWING = 0.025  # A cycle changes the whole image by this fraction.
MIN_CYCLE_SNR = 5.0  # It also exceeds this many SDs of the changes that do not repeat.
# The variance that a true cycle leaves, relative to what noise leaves.
MAX_UNEXPLAINED_BY_CYCLE = 0.88


class Disorder(NamedTuple):
    """A fault in the order of the frames."""

    cause: str
    remedy: str
    is_certain: bool


def check_frame_order(
    times: np.ndarray, frames: np.ndarray, sample: np.ndarray, warn: Warn, *, images: bool
) -> None:
    """Stop or warn if the frames are out of order, or if their gain changes.

    `sample` (frame, curve) is the signal at these `frames`. The few curves of a table prove less
    than `images` do, so they get a warning where images get an error.
    """
    has_content = np.any(sample != sample[:, :1], axis=1) | (
        sample.shape[1] < 2
    )  # a frame may be blank
    if has_content.sum() > 6:
        times = times[has_content]
        frames = frames[has_content]
        sample = sample[has_content]
    groups = average_by_variation(sample)
    if not groups.size:
        return
    most_varying = groups[-1] - np.median(groups[-1, :3])
    falls = (
        has_signal_drop(groups.mean(axis=0)) and most_varying[2:].max() < -most_varying.min() / 2
    )
    if falls and not has_bolus(sample):
        raise InputError(
            "The signal falls when the contrast agent arrives, as in T2*-weighted DSC-MRI. This "
            "program expects it to rise.",
            "Convert the signal to -log(S / S0), and give --signal concentration.",
            code="signal_falls",
        )
    gain_warning = describe_gain_step(sample, times, frames)
    for find in find_interleaved_echoes, find_alphabetical_order, find_return_to_baseline:
        if found := find(groups, frames):
            if found.is_certain and images:
                raise InputError(found.cause, found.remedy, code="frame_order")
            if (
                gain_warning and find is find_return_to_baseline
            ):  # A step down in gain looks like that too.
                break
            return warn("frame_order", f"{found.cause} {found.remedy}")
    if images and (cycle := find_image_cycle(sample[:, :: 1 + sample.shape[1] // 3000])):
        warn(
            "frame_order",
            f"The frames alternate between {cycle} different images, as they do when a converter "
            "mistakes parts of the slab for frames. The maps are then wrong. Convert the scan "
            "again, or give the DICOM folder itself.",
        )
    if gain_warning:
        warn("gain", gain_warning)


def has_bolus(sample: np.ndarray) -> bool:
    """Tell whether some curves of `sample` (frame, curve) double their signal for three frames.

    Bright fat that moves can rule the mean of an image, and hide such a bolus in it.
    """
    with np.errstate(all="ignore"):
        baseline = np.median(sample[:3], axis=0)
        lasting = np.minimum(np.minimum(sample[:-2], sample[1:-1]), sample[2:]).max(axis=0)
        limit = np.maximum(np.abs(baseline), MIN_BOLUS_SNR * estimate_noise(sample.T))
        return bool(np.mean(lasting - baseline > limit) > MIN_BOLUS_FRACTION)


def has_signal_drop(curve: np.ndarray) -> bool:
    """Tell whether a level start is followed by a smooth trough, and never by a rise."""
    baseline = np.median(curve[:3])
    depth = baseline - np.sort(curve)[2]  # two frames may be dropouts
    lowest = int(np.argmax(curve < baseline - 0.6 * depth))
    if not 3 <= lowest < curve.size - 3:
        return False
    steps = np.diff(curve[: lowest + 1])
    is_deep = depth > max(5 * estimate_noise(curve), 0.02 * abs(baseline))
    is_wide = np.all(curve[lowest : lowest + 3] < baseline - 0.1 * depth)
    starts_level = np.ptp(curve[1:3]) < 0.25 * depth
    never_rises = curve[2:].max() - baseline < depth / 2
    # A scan that starts after the bolus falls too, but from its first frames on.
    first_slope = (curve[2] - curve[0]) / 2
    is_sudden = np.argmin(steps) >= 2 and steps.min() < min(2.5 * first_slope, -depth / 30)
    return bool(is_deep and is_wide and starts_level and never_rises and is_sudden)


def find_interleaved_echoes(groups: np.ndarray, frames: np.ndarray) -> Disorder | None:
    """Look for a short cycle in the brightness of the whole image."""
    change = np.median(relative_changes(groups), axis=0)
    for cycle in range(2, min(MAX_CYCLE_FRAMES, change.size // 6) + 1):
        cycles = change[: change.size // cycle * cycle].reshape(-1, cycle)
        pattern = np.median(cycles, axis=0)
        scatter = np.median(np.abs(cycles - pattern)) / NORMAL_MAD
        top = np.argmax(np.abs(pattern))
        swing = abs(pattern[top])
        is_large = swing > max(MIN_CYCLE_SWING, MIN_CYCLE_SNR * scatter)
        is_regular = np.mean(cycles[:, top] * pattern[top] > swing**2 / 3) > 0.8
        if is_large and is_regular:
            return Disorder(
                f"The whole signal alternates in a cycle of {cycle} frames, so several echoes, or "
                "magnitude and phase images, seem to be interleaved.",
                "Keep only the magnitude of the first echo, and check the frame interval.",
                swing > 2 * MIN_CYCLE_SWING,
            )
    return None


def measure_roughness(groups: np.ndarray) -> float:
    """Return the sum of the squared changes from each frame to the next."""
    return float(np.sum(np.diff(groups) ** 2))


def find_alphabetical_order(groups: np.ndarray, frames: np.ndarray) -> Disorder | None:
    """Test whether the curves become smoother if an alphabetical order of the frames is undone."""
    for first in 0, 1:
        stored = sorted(range(frames.size), key=lambda k: str(k + first))
        if measure_roughness(groups[:, np.argsort(stored)]) < 0.5 * measure_roughness(groups):
            return Disorder(
                "The frames are in alphabetical order (1, 10, 11, 2), and not in the order of "
                "time.",
                "Merge them again in the order of their numbers, or give the 3D files themselves.",
                is_certain=True,
            )
    return None


def find_return_to_baseline(groups: np.ndarray, frames: np.ndarray) -> Disorder | None:
    """Look for frames without contrast agent directly after frames with it.

    A dropout is darker than those.
    """
    mean = groups.mean(axis=0)
    baselines = np.median(groups[:, :3], axis=1)
    if baselines.mean() > np.quantile(mean, 0.3):  # it does not start with its baseline
        baselines = groups[:, np.argsort(mean)[mean.size // 30]]
    rise = np.quantile(groups, 0.8, axis=1) - baselines
    enhances = rise[-1] > 0.1 * abs(baselines[-1])
    # Gain and dropouts change every group by one share; contrast does not.
    unequally = rise[-1] * abs(baselines[0]) >= 1.5 * rise[0] * abs(baselines[-1])
    if len(groups) < 3 or baselines.sum() == 0 or not (enhances and unequally):
        return None
    tolerance = np.maximum(0.2 * np.abs(rise), 0.04 * np.abs(baselines))
    is_unenhanced = np.all(np.abs(groups - baselines[:, None]) < tolerance[:, None], axis=0)
    is_enhanced = mean > baselines.mean() + 0.6 * rise.mean()
    found = np.flatnonzero(is_enhanced[:-1] & is_unenhanced[1:]) + 1
    after_a_plateau = found.size > 0 and is_enhanced[max(found[0] - 5, 0) : found[0]].all()
    if found.size < 2 and not after_a_plateau:
        return None
    return Disorder(
        f"The contrast agent vanishes suddenly at frame {frames[found[0]]}, so the frames are in "
        "the wrong order, or a second series or echo follows the first.",
        "Give one series, in the order of time.",
        found.size > 2,
    )


def find_image_cycle(sample: np.ndarray) -> int | None:
    """Return the length of a cycle in which most of the tissue repeats itself, if there is one.

    Breathing can repeat too, but changes only the borders of organs.
    """
    level = np.where(np.abs(sample).max(axis=0) < MAX_FINITE, sample, 0).mean(axis=0)
    steps = np.diff(
        sample[:, level > max(MIN_TISSUE_BRIGHTNESS * np.quantile(level, 0.9), 0)], axis=0
    )
    if not steps.size:
        return None
    for cycle in range(2, min(MAX_CYCLE_FRAMES, len(steps) // 6) + 1):
        cycles = steps[: len(steps) // cycle * cycle].reshape(-1, cycle, steps.shape[1])
        total, unexplained = (
            np.sum(each**2, axis=(0, 1)) for each in (cycles, cycles - cycles.mean(axis=0))
        )
        if np.sum(unexplained < MAX_UNEXPLAINED_BY_CYCLE * (1 - 1 / len(cycles)) * total) > max(
            total.size / 2, 50
        ):
            return cycle
    return None
