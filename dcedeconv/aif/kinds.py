"""What the search for an artery measures: kinds of first pass, and when tissue enhances."""

from dataclasses import dataclass

import numpy as np

from ..support.arrays import roughness

MOST_KINDS = 10  # of curve, each a vessel or a tissue with its own timing
SAME_KIND = 0.13  # RMS share by which two first passes of one vessel differ, besides noise
PASS = 25.0  # s after a peak, up to which curves are compared
LATE = 35.0, 80.0  # s after it, when the bolus has mixed
CLEAR = 10.0  # noise SDs by which a voxel of an artery enhances
ONSET = 0.15  # share of its early enhancement at which tissue has begun to enhance
CORE = 0.85  # share of the lumen's peak; a lower voxel is partly wall
FEWEST = 3  # voxels


@dataclass(frozen=True, eq=False)
class Kind:
    """Candidates whose first passes are alike."""

    rows: np.ndarray
    sizes: np.ndarray  # the peak enhancement of each
    height: float  # that of the brightest
    half: float  # s, when half of it is reached
    rise: float  # s from then to the peak
    late: float  # the enhancement once the bolus has mixed
    rest: float  # the signal before contrast

    @property
    def sharpness(self) -> float:
        return self.height / max(self.late, 0.2 * self.height)


def resting(curves: np.ndarray) -> np.ndarray:
    return np.median(curves[:, :3], axis=1)


def crossing(times: np.ndarray, curve: np.ndarray, level: float, before: int) -> float:
    """When the curve last rises through `level` ahead of the frame `before`."""
    below = np.flatnonzero(curve[:before] < level)
    if below.size == 0:
        return float(times[0])
    pair = slice(below[-1], below[-1] + 2)
    return float(np.interp(level, curve[pair], times[pair]))


def late_level(times: np.ndarray, rise: np.ndarray, peak: int) -> np.ndarray:
    since = times - times[peak]
    late = (since >= min(LATE[0], 0.8 * since[-1])) & (
        since <= max(LATE[1], since[min(peak + 3, since.size - 1)])
    )
    return rise[..., late if late.any() else [-1]].mean(axis=-1)


def first_peak(times: np.ndarray, curve: np.ndarray) -> int:
    """The top of the first bolus, even if a second injection is higher."""
    start = int(np.argmax(curve >= 0.6 * curve.max()))
    return start + int(np.argmax(curve[start:][times[start : curve.size] <= times[start] + PASS]))


def sort_into_kinds(times: np.ndarray, curves: np.ndarray) -> list[Kind]:
    """Each kind is gathered round the highest curve that is left."""
    rest = resting(curves)
    rise = curves - rest[:, None]
    noise = float(np.median(roughness(rise[:: 1 + len(rise) // 500])))
    mean = rise.mean(axis=0)
    # Urine may be brighter later on, and a spike of one frame is no bolus.
    end = max(np.searchsorted(times, times[np.argmax(mean > 0.3 * mean.max())] + LATE[0]) + 2, 4)
    heights = np.minimum(rise[:, 1:-1], 4 * rise[:, 2:])[:, :end].max(axis=1)
    left = np.flatnonzero(heights > CLEAR * noise)
    foot = times[max(int(np.argmax(mean > 0.05 * mean.max())) - 2, 0)]
    kinds: list[Kind] = []
    for _ in range(3 * MOST_KINDS):
        if left.size < FEWEST or len(kinds) == MOST_KINDS:
            break
        seed = left[np.argmax(heights[left])]
        peak = first_peak(times, rise[seed, : end + 1])
        near = (times <= times[peak] + PASS) | (np.arange(times.size) <= peak + 2)
        near[: peak - 1] &= times[: peak - 1] >= foot - PASS / 2
        early, shape = rise[:, near][left], rise[seed]
        energy = np.vecdot(early, early)
        for _ in range(2):
            unit = shape[near] / np.linalg.norm(shape[near])
            size = early @ unit
            unlike = energy - size**2 - 2 * noise**2 * unit.size
            alike = (unlike < (SAME_KIND * size) ** 2) & (size > 0) | (left == seed)
            top = left[alike & (size >= CORE * np.sort(size[alike])[-min(FEWEST, alike.sum())])]
            shape = rise[top].mean(axis=0)
        peak = first_peak(times, shape[: end + 1])
        if alike.sum() >= FEWEST:
            half = crossing(times, shape, shape[peak] / 2, peak)
            late, sizes = float(late_level(times, shape, peak)), size[alike] * unit.max()
            timing = half, times[peak] - half
            kinds.append(Kind(left[alike], sizes, shape[peak], *timing, late, rest[top].mean()))
        # The rim of a vessel is mixed with tissue, and must not pass for another vessel.
        left = left[~alike & (unlike > (1.6 * SAME_KIND * size) ** 2)]
    return kinds


def tissue_onset(times: np.ndarray, sample: np.ndarray, earliest: float) -> float:
    """When the voxels that keep their contrast agent start to enhance. Vessels and lungs do not."""
    first = max(int(np.searchsorted(times, earliest - 5)), 2)
    rise = sample - sample[:, 1:first].mean(axis=1, keepdims=True)
    end = min(int(np.searchsorted(times, earliest + 50)), times.size - 1)
    kept = rise[:, max(end - 2, 0) : end + 1].mean(axis=1)
    noise = np.median(roughness(rise[:: 1 + len(rise) // 500]))
    tissue = (kept > 0.7 * rise[:, : end + 1].max(axis=1)) & (kept > 3 * noise)
    if not tissue.any():
        return np.inf
    typical = np.median(rise[tissue, : end + 1] / kept[tissue, None], axis=0)  # spares moving edges
    return crossing(times, typical, ONSET * typical.max(), int(np.argmax(typical)))
