"""Finding the artery among the voxels that enhance most. docs/artery.md describes the method."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..support.arrays import roughness

MOST_KINDS = 10  # of curve, each a vessel or a tissue with its own timing
SAME_KIND = 0.13  # RMS share by which two first passes of one vessel differ, besides noise
PASS = 25.0  # s after a peak, up to which curves are compared
LATE = 35.0, 80.0  # s after it, when the bolus has mixed
SHARP = 1.35  # least peak over late enhancement of an artery, even in a saturating signal
CLEAR = 10.0  # noise SDs by which a voxel of an artery enhances
SLOWEST_RISE = 35.0  # s from half of the peak to the peak
ONSET = 0.15  # share of its early enhancement at which tissue has begun to enhance
PLAINLY_SHARP = 2.3  # a blunter curve may be a kidney's, so it must meet the second of each pair:
LEAD = -0.2, 0.45  # by which it leads that moment, as a share of its rise; veins come later
BRIGHT = 0.55, 0.85  # its peak, over the highest beyond the lungs; coils shade an artery
NARROW = 0.15, 0.6  # share of its voxels that lie in cross-sections no wider than an aorta
LUNGS = 2.5, 16.0  # s from the right side of the heart to the left
SHARP_AFTER_LUNGS = 0.6  # share of its sharpness that a bolus keeps; in kidneys it keeps less
TWIN = 0.8  # the share from which it is plainly the same bolus
WIDEST = 10.5  # mm, the SD across a lumen of 42 mm
CORE = 0.85  # share of the lumen's peak; a lower voxel is partly wall
INFLOW = 1.35  # a baseline this many times the lumen's darker part is unsaturated blood, or fat
FEWEST = 3  # voxels
NONE = (
    "no artery stands out: {}. Draw a mask in the artery, and give --aif-mask. If none is in "
    "view, give --population-aif."
)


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

    @property
    def blunt(self) -> int:
        return int(self.sharpness < PLAINLY_SHARP)


def find_artery(
    times: np.ndarray,
    curves: np.ndarray,
    places: np.ndarray,
    sample: np.ndarray,
    spacing: np.ndarray,
    along: int,
) -> np.ndarray:
    """The rows of `curves` (candidate, frame) that are the lumen of a systemic artery.

    `places` (axis, candidate) are their indices, and the axis `along` runs from foot to head.
    `sample` (voxel, frame) is the raw signal of voxels from all over the scan.
    """
    kinds = sort_into_kinds(times, curves)
    vessels = [kind for kind in kinds if kind.sharpness >= SHARP and kind.rise <= SLOWEST_RISE]
    if not vessels:
        raise InputError(NONE.format("no voxels show the sharp first pass of a bolus"))
    onset = tissue_onset(times, sample, min(kind.half for kind in vessels))

    def lumen(kind: Kind, widest: float = WIDEST) -> np.ndarray:
        return lumen_of(kind, curves, places, spacing, along, widest)

    # A vein can repeat an artery too, but is never as wide as a ventricle.
    twins = [pair for pair in permutations(vessels, 2) if is_twin(*pair, onset)]
    ventricles = {right: left for right, left in twins if lumen(left).size < FEWEST}
    left_heart = list(ventricles.values())
    upstream = [kind for kind in vessels if any(feeds(kind, other, onset) for other in vessels)]
    upstream += list(ventricles)
    others = [kind for kind in kinds if kind not in upstream]
    brightest = max(kind.height for kind in others)
    arterial = [
        kind
        for kind in others
        if kind in vessels
        and (kind in left_heart or onset - kind.half > LEAD[kind.blunt] * kind.rise)
        and kind.height > BRIGHT[kind.blunt] * brightest
    ]
    arterial.sort(key=lambda kind: -kind.height * np.sqrt(kind.sharpness))
    for kind in arterial:
        # What comes after a brighter bolus is fed by it, even if that one has no lumen here.
        later = kind.half - arterial[0].half > LUNGS[0]
        if later and kind.sharpness <= 0.8 * arterial[0].sharpness:
            continue
        if (rows := lumen(kind, np.inf if kind in left_heart else WIDEST)).size >= FEWEST:
            return rows
    cause = "what enhances first is not shaped like one" if arterial else "tissue enhances first"
    raise InputError(NONE.format(cause))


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


def feeds(first: Kind, second: Kind, onset: float) -> bool:
    """Whether `first` lies before the lungs: blood follows it, still ahead of the tissue."""
    share = second.late / max(first.late, 1e-30)
    is_blood = max(share, share * first.rest / max(second.rest, 1e-30)) > 0.8
    follows = LUNGS[0] < second.half - first.half < LUNGS[1]
    sharp = second.sharpness > max(1.5, SHARP_AFTER_LUNGS * first.sharpness)
    return follows and is_blood and sharp and onset - second.half > 0.5


def is_twin(first: Kind, second: Kind, onset: float) -> bool:
    """Whether `second` repeats `first` as the left ventricle does the right, and no organ does."""
    gap, like = second.half - first.half, TWIN * first.sharpness
    alike = second.sharpness > like and second.height > 0.6 * first.height
    return alike and 4 < gap < LUNGS[1] and onset - first.half > 0.6 * gap


def lumen_of(
    kind: Kind,
    curves: np.ndarray,
    places: np.ndarray,
    spacing: np.ndarray,
    along: int,
    widest: float,
) -> np.ndarray:
    """The core of the kind's largest part whose cross-sections have an SD of at most `widest`."""
    bright = kind.sizes > 0.6 * kind.height
    rows, sizes = kind.rows[bright], kind.sizes[bright]
    at = places[:, rows] - places[:, rows].min(axis=1, keepdims=True)
    image = np.zeros(at.max(axis=1) + 1, bool)
    image[tuple(at)] = True
    across = np.zeros((3, 3, 3), bool)
    np.moveaxis(across, along, 0)[1] = True
    section = ndimage.label(image, across)[0][tuple(at)] - 1
    count = np.bincount(section)
    spread = [
        np.bincount(section, mm**2) / count - (np.bincount(section, mm) / count) ** 2
        for mm in at * spacing[:, None]
    ]
    narrow = (np.max(spread, axis=0) <= widest**2)[section]
    if narrow.mean() < NARROW[kind.blunt]:
        return rows[:0]
    image[tuple(at[:, ~narrow])] = False
    part = ndimage.label(image, np.ones((3, 3, 3)))[0][tuple(at)]
    inside = part == 1 + np.argmax(np.bincount(part, sizes**2)[1:])
    rows, sizes = rows[inside], sizes[inside]
    core = rows[
        sizes >= min(CORE * np.quantile(sizes, 0.9), np.sort(sizes)[-min(FEWEST, sizes.size)])
    ]
    rest = resting(curves[core])
    steady = core[rest <= INFLOW * np.quantile(rest, 0.25) + 0.01 * kind.height]
    return steady if steady.size >= max(FEWEST, core.size / 4) else core
