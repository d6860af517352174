"""Finding the left ventricle in a first pass through the heart. See docs/organs/heart.md.

In such scans the signal of blood often saturates, so it has no sharp peak, and fat under the coil
can be brighter than the blood. The ventricles are therefore recognised by their shape and their
timing. Each is a wide pool that fills all at once. The right one fills first, and the left one,
which lies beside it, fills after the bolus has passed the lungs.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..numerics.arrays import estimate_noise
from .artery import MAX_LUNG_TRANSIT_S, MIN_LUNG_TRANSIT_S
from .clusters import MIN_PEAK_OVER_FLICKER

BLUR_MM = 2.5  # The SD of the smoothing, which also bridges the trabeculae.
MIN_RISE_OVER_BASELINE = 1.0  # Blood at least doubles its signal. Fat does not.
ARRIVAL_TOLERANCE_S = 1.2  # The voxels of a pool fill within this time of its centre.
MIN_POOL_RADIUS_MM = 7.0  # Moving edges and the myocardium are thinner than such a circle.
MIN_HEIGHT_RATIO = 0.3  # The coil and the lungs leave the left ventricle this much of the right.
MAX_GAP_MM = 35.0  # Between the circles in the two ventricles. It includes the septum.
MIN_LEFT_RADIUS_MM = 10.0
# Both hold the same blood in the end, so their relative enhancement then differs by less than this
# factor. An organ that follows the aorta keeps more of the contrast agent, or gets less.
MAX_LATE_RATIO = 1.35
LATE_FRACTION = 0.15  # The end of the scan is this fraction of its frames.
CORE_RADIUS_FRACTION = 0.75  # The AIF keeps this far inside the wall, which breathing moves.


class Pool(NamedTuple):
    """The largest circle in a slice whose voxels enhance at about one time."""

    slice: int
    centre: np.ndarray  # The row and the column, in mm.
    radius: float  # In mm.
    arrival: float  # When half of the height is reached, in seconds.
    height: float  # The peak enhancement.
    late_ratio: float  # The signal at the end of the scan, divided by the baseline.


def find_left_ventricle(
    times: np.ndarray, images: np.ndarray, spacing: np.ndarray
) -> np.ndarray | None:
    """Return a mask (slice, row, column) of the left ventricle's core, or None if there is none.

    `images` are shaped (frame, slice, row, column), and `spacing` gives a pixel's two sides in mm.
    """
    pairs = []
    heights = []
    for index in range(images.shape[1]):
        height, arrival, late_ratio = map_bolus(times, images[:, index], spacing)
        heights.append(height)
        pools = find_pools(index, times, height, arrival, late_ratio, spacing)
        pairs += [
            (right, left) for right in pools for left in pools if is_heart(right, left, pools)
        ]
    if not pairs:
        return None
    # The lungs are wide too, but much darker, and so are the organs that fill after the aorta.
    _, left = max(pairs, key=lambda pair: np.prod([pool.radius * pool.height**2 for pool in pair]))
    rows, columns = (
        np.indices(images.shape[2:]) * spacing[:, None, None] - left.centre[:, None, None]
    )
    core = np.hypot(rows, columns) <= CORE_RADIUS_FRACTION * left.radius
    mask = np.zeros(images.shape[1:], bool)
    height = heights[left.slice]
    mask[left.slice] = core & (
        height >= np.quantile(height[core], 0.3)
    )  # Without papillary muscle.
    return mask


def map_bolus(
    times: np.ndarray, frames: np.ndarray, spacing: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each pixel's peak enhancement, when it reaches half of that, and its late ratio.

    The time is NaN where the pixel shows no bolus.
    """
    smooth = ndimage.gaussian_filter(frames, (0, *BLUR_MM / spacing))
    flicker = estimate_noise(np.moveaxis(smooth, 0, -1))
    smooth = ndimage.median_filter(smooth, (3, 1, 1), mode="mirror")  # One bad frame is no bolus.
    baseline = np.median(smooth[:3], axis=0)
    rise = smooth - baseline
    height = rise.max(axis=0)
    shows_bolus = height > np.maximum(
        MIN_PEAK_OVER_FLICKER * flicker, MIN_RISE_OVER_BASELINE * baseline
    )
    after = np.argmax(rise >= height / 2, axis=0).clip(1)
    low, high = (np.take_along_axis(rise, frame[None], 0)[0] for frame in (after - 1, after))
    with np.errstate(all="ignore"):
        arrival = times[after] - (high - height / 2) / (high - low) * np.diff(times)[after - 1]
        late_ratio = np.median(smooth[-1 - int(LATE_FRACTION * times.size) :], axis=0) / baseline
    return height, np.where(shows_bolus, arrival, np.nan), late_ratio


def find_pools(
    index: int,
    times: np.ndarray,
    height: np.ndarray,
    arrival: np.ndarray,
    late_ratio: np.ndarray,
    spacing: np.ndarray,
) -> list[Pool]:
    """Return the pools of one slice: for each time, the circle that holds the most enhancement."""
    tolerance = max(ARRIVAL_TOLERANCE_S, float(np.median(np.diff(times))))
    min_pixels = np.pi * MIN_POOL_RADIUS_MM**2 / spacing.prod()
    pools = []
    for time in np.arange(times[0], times[-1], tolerance / 2):
        fills_now = np.abs(arrival - time) <= tolerance
        if fills_now.sum() < min_pixels:
            continue
        # The smoothing spreads a bright pool's timing into its dark surroundings.
        fills_now &= (
            height
            > ndimage.maximum_filter(
                height * fills_now, 1 + 2 * np.ceil(3 * BLUR_MM / spacing).astype(int)
            )
            / 2
        )
        radii = ndimage.distance_transform_edt(np.pad(fills_now, 1), spacing)[1:-1, 1:-1]
        scores = radii * height**2 * (radii >= MIN_POOL_RADIUS_MM)
        if scores.any():
            centre = np.unravel_index(np.argmax(scores), scores.shape)
            pools.append(
                Pool(
                    index,
                    np.multiply(centre, spacing),
                    radii[centre],
                    arrival[centre],
                    height[centre],
                    late_ratio[centre],
                )
            )
    return pools


def is_heart(right: Pool, left: Pool, pools: list[Pool]) -> bool:
    """Tell whether two of a slice's `pools` can be the right and the left ventricle."""
    first = min(pool.arrival for pool in pools if pool.height >= right.height / 2)
    return bool(
        right.arrival - first < MIN_LUNG_TRANSIT_S
        and MIN_LUNG_TRANSIT_S < left.arrival - right.arrival < MAX_LUNG_TRANSIT_S
        and MIN_HEIGHT_RATIO < left.height / right.height < 1 / MIN_HEIGHT_RATIO
        and np.linalg.norm(left.centre - right.centre) < right.radius + MAX_GAP_MM + left.radius
        and left.radius >= MIN_LEFT_RADIUS_MM
        and right.late_ratio / MAX_LATE_RATIO < left.late_ratio < right.late_ratio * MAX_LATE_RATIO
    )
