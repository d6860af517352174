"""Estimating the transmit field B1 from the T1 of fat.

Where the true flip angle is b times the nominal one, a T1 that is fitted with the nominal angles is
b^2 times the true T1. This is called the *apparent* T1. Fat has the same true T1 everywhere, so

    log(apparent T1 of fat) = constant + 2 log b = an offset for each slice + a smooth field.

The offsets describe the profile of the excited slab. The constant is not taken from a textbook,
because fat reads differently with each sequence. It is chosen so that the median b in the body is
1, which is what the scanner's own calibration aims at.

The idea is that of Sung, Saranathan, Daniel and Hargreaves (Magn Reson Med 2013), who found
the fat with Dixon images. Here fat is recognised by its short and uniform T1.
All images in this file are shaped (slice, row, column).
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.smooth_field import SmoothField
from ..support.findings import Reason
from .slab import measure_slab_profile

MAX_FAT_T1_S = 0.6  # Fat has about 0.3 s, and a high B1 can almost double its apparent T1.
MAX_MEDIAN_FAT_T1_S = 0.48  # Tissue with a longer T1 is not fat. It may be white matter.
MAX_LOCAL_SD = 0.25  # Of log T1 among neighbours. At a border, fat is mixed with water.
MAX_EXCESS = 0.3  # A voxel whose log T1 lies this far above the field is partly water.
ROUNDS = 10
SMOOTHING_MM = 12.0  # The SD of the window in which the fat is averaged.
MIN_SLICE_VOXELS = 50  # A slice with less fat gets no offset of its own.
MIN_NEAR_FRACTION = 0.65  # This fraction of the body must have fat in its window.
MIN_FAT_BRIGHTNESS = 0.4  # Relative to the water around it, in the image of proton density.
MIN_WATER_RATIO = 1.6  # The other tissue must have this many times the T1 of the fat.
MIN_SPREAD = 0.01  # A smaller spread of log T1 is only noise.
MAX_SPREAD_RATIO = 0.97  # The correction must narrow the spread of that tissue's T1 to this.
MAX_EVEN_DEVIATION = 0.02  # B1 is even if it differs from 1 by less than this, on average.

TOO_LITTLE_FAT = Reason(
    "no_fat", "too little of the body lies near fat, as in the brain or in a phantom"
)
NOT_CONFIRMED = Reason(
    "not_confirmed", "the estimate would not make the T1 of the other tissue more uniform"
)
FAT_IS_SUPPRESSED = Reason("fat_suppressed", "the signal of fat is suppressed")


@dataclass(frozen=True)
class FatB1:
    """A B1 map that has passed its tests."""

    b1: np.ndarray  # The true divided by the nominal flip angle.
    fat_t1: float  # The T1 of the fat after the correction, in seconds.
    fat_fraction: float  # Of the body's voxels.
    spread_ratio: float  # The spread of the other tissue's log T1, after over before.


def estimate_b1_from_fat(
    t1: np.ndarray, protons: np.ndarray, enhances: np.ndarray, spacing: np.ndarray
) -> FatB1 | Reason:
    """Return the B1 map, or the reason why these images cannot give one.

    `t1` is the apparent T1 in seconds, and is 0 outside the body. `protons` is the image at the
    lowest flip angle. `enhances` marks the voxels that take up contrast agent, as fat hardly does.
    `spacing` is the size of a voxel in mm.
    """
    body = t1 > 0
    if not body.any():
        return TOO_LITTLE_FAT
    log_t1 = np.log(t1, out=np.zeros_like(t1), where=body)
    profile = np.log(measure_slab_profile(t1.reshape(len(t1), -1)))
    is_short = log_t1 - profile[:, None, None] < np.log(MAX_FAT_T1_S)
    is_uniform = mark_uniform(log_t1, body)
    fat = is_uniform & is_short & ~enhances
    if fat.sum() < MIN_SLICE_VOXELS:
        return TOO_LITTLE_FAT

    smoother = SmoothField(t1.shape, spacing, SMOOTHING_MM)
    cells = smoother.locate(fat)
    offsets, field, is_pure = fit_fat(log_t1[fat], np.nonzero(fat)[0], cells, profile, smoother)
    fat[fat] = is_pure
    log_fat_t1 = smoother.at_voxels(field) + offsets.astype(np.float32)[:, None, None]
    typical = np.median(select_central_slices(log_fat_t1, body))
    near_fraction = smoother.is_covered(cells[is_pure]).ravel()[smoother.locate(body)].mean()
    if near_fraction < MIN_NEAR_FRACTION or typical > np.log(MAX_MEDIAN_FAT_T1_S):
        return TOO_LITTLE_FAT

    # The other tissue took no part in the estimate, so it can test the outcome.
    water = is_uniform & (log_t1 - log_fat_t1 > np.log(MIN_WATER_RATIO))
    if water.sum() < MIN_SLICE_VOXELS:
        return Reason("no_water", "all tissue has the same T1, as in a phantom")
    if np.median(protons[fat]) < MIN_FAT_BRIGHTNESS * np.median(protons[water]):
        return FAT_IS_SUPPRESSED
    log_b1 = (log_fat_t1 - typical) / 2
    before = measure_spread(log_t1[water])
    after = measure_spread((log_t1 - 2 * log_b1)[water])
    if after > MAX_SPREAD_RATIO * before:
        if np.abs(log_b1[body]).mean() > MAX_EVEN_DEVIATION:
            return NOT_CONFIRMED
        log_b1[:] = 0  # The fat shows an even B1, and the small variation is not confirmed.
        after = before
    return FatB1(
        b1=np.exp(log_b1),
        fat_t1=float(np.exp(typical)),
        fat_fraction=float(fat.sum() / body.sum()),
        spread_ratio=after / before,
    )


def fit_fat(
    log_t1: np.ndarray,
    slices: np.ndarray,
    cells: np.ndarray,
    profile: np.ndarray,
    smoother: SmoothField,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit the model to the candidates for fat, which lie in these `slices` and `cells`.

    Returns the offset of each slice, the smooth field, and which candidates are pure fat. The
    offsets start from the `profile`. Only long T1 is rejected, since nothing that stands still has
    a shorter T1 than fat.
    """
    offsets = profile.copy()
    # An organ with a short T1 must not pass for fat in a high B1, so the lower half starts.
    is_pure = log_t1 - offsets[slices] <= np.median(log_t1 - offsets[slices])
    for _ in range(ROUNDS):
        levelled = log_t1 - offsets[slices]
        field = smoother.average(cells[is_pure], levelled[is_pure])
        excess = levelled - field.ravel()[cells]
        is_pure = excess < MAX_EXCESS
        counts = np.bincount(slices[is_pure], minlength=offsets.size)
        sums = np.bincount(slices[is_pure], excess[is_pure], offsets.size)
        offsets += np.where(counts >= MIN_SLICE_VOXELS, sums / np.maximum(counts, 1), 0)
    return offsets, field, is_pure


def mark_uniform(log_t1: np.ndarray, body: np.ndarray) -> np.ndarray:
    """Mark the voxels whose eight neighbours in the slice are in the body and have a similar T1."""

    def average_neighbours(image: np.ndarray) -> np.ndarray:
        padded = np.pad(image, [(0, 0), (1, 1), (1, 1)], "edge")
        rows = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
        return (rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]) / 9

    variance = average_neighbours(log_t1**2) - average_neighbours(log_t1) ** 2
    return (variance < MAX_LOCAL_SD**2) & (average_neighbours((~body).astype(np.float32)) == 0)


def select_central_slices(image: np.ndarray, body: np.ndarray) -> np.ndarray:
    """Return the values in the central half of the slices that show the body."""
    filled = np.flatnonzero(body.any(axis=(1, 2)))
    central = filled[filled.size // 4 : filled.size - filled.size // 4]
    return image[central][body[central]]


def measure_spread(values: np.ndarray) -> float:
    """Return the mean distance from the median. It is never 0, so that it can be divided by."""
    return float(np.mean(np.abs(values - np.median(values)))) + MIN_SPREAD
