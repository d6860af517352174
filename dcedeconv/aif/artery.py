"""Finding the artery among the voxels that enhance most; see docs/reference/auto.md."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..errors import InputError
from .kinds import CORE, FEWEST, Kind, resting, sort_into_kinds, tissue_onset

SHARP = 1.35  # least peak over late enhancement of an artery, even in a saturating signal
SLOWEST_RISE = 35.0  # s from half of the peak to the peak
PLAINLY_SHARP = 2.3  # a blunter curve may be a kidney's, so more is asked of it
LUNGS = 2.5, 16.0  # s from the right side of the heart to the left
SHARP_AFTER_LUNGS = 0.6  # share of its sharpness that a bolus keeps; in kidneys it keeps less
TWIN = 0.8  # the share from which it is plainly the same bolus
WIDEST = 10.5  # mm, the SD across a lumen of 42 mm
INFLOW = 1.35  # a baseline this many times the lumen's darker part is unsaturated blood, or fat
NONE = (
    "no artery stands out: {}. Draw a mask in the artery, and give --aif-mask. If none is in "
    "view, give --population-aif."
)


class Demands(NamedTuple):
    lead: float  # by which it precedes the tissue, as a share of its rise; veins come later
    height: float  # its peak, over the highest beyond the lungs; coils shade an artery
    narrow: float  # share of its voxels that lie in cross-sections no wider than an aorta


def demands(kind: Kind) -> Demands:
    return Demands(0.45, 0.85, 0.6) if kind.sharpness < PLAINLY_SHARP else Demands(-0.2, 0.55, 0.15)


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
    arterial = []
    for kind in others:
        early = kind in left_heart or onset - kind.half > demands(kind).lead * kind.rise
        bright = kind.height > demands(kind).height * brightest
        if kind in vessels and early and bright:
            arterial.append(kind)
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
    if narrow.mean() < demands(kind).narrow:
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
