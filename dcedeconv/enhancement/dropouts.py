"""Frames to leave out, judged once for the whole scan from the AIF and the mean tissue signal."""

import numpy as np

from ..errors import InputError
from ..noise import roughness

REACH = 7  # frames compared on each side, so that runs of up to four bad frames are seen
NOISES = 6.0
SHARED_LOSS = 0.05  # share of the signal lost in artery and tissue alike
TISSUE_LOSS = 0.25  # in tissue alone; breathing moves a region's mean by less
ARTERY_LOSS = 0.5  # in the artery alone; the trough after the first pass is shallower
UNSTEADY = 0.03  # share by which a frame at the start differs from the rest of the baseline


def listed_frames(text: str | None, count: int) -> np.ndarray:
    """A list such as 0,40-42,200- as a boolean for each frame."""
    chosen = np.zeros(count, bool)
    for part in filter(None, (text or "").split(",")):
        first, dash, last = part.partition("-")
        if max(int(first), int(last or 0)) >= count:
            raise InputError(
                f"--drop-frames names {part}, but the frames are numbered 0 to {count - 1}."
            )
        chosen[int(first) : count if dash and not last else int(last or first) + 1] = True
    return chosen


def loss(curve: np.ndarray, noises: float) -> np.ndarray:
    """The share of signal by which each frame lies below its neighbours on both sides.

    A bolus only adds signal, so its first pass scores 0 however short it is. So do the first two
    frames, which have no past to compare with, and any loss within `noises` SDs of the noise.
    """
    expected = curve.copy()
    for k in range(2, curve.size):
        before = curve[max(k - REACH, 0) : k]
        after = curve[k + 1 : k + 1 + REACH]
        # At the end of the scan, allow for a washout that goes on at its recent pace.
        ahead = np.median(after) if after.size > 3 else np.median(before) - washout(before)
        expected[k] = min(np.median(before), ahead)
    start = np.median(curve[:3]) if curve[:3].min() <= np.median(curve) else -np.inf
    expected[2:] = np.maximum(expected[2:], min(start, np.median(curve[:REACH])))  # long runs
    lost = expected - curve
    scale = np.maximum(np.abs(expected), 0.1 * np.ptp(curve) + 1e-300)
    return np.where(lost > noises * roughness(curve), lost / scale, 0)


def washout(recent: np.ndarray) -> float:
    return max(-float(np.median(np.diff(recent))), 0) * recent.size


def find_dropouts(aif: np.ndarray, tissue: np.ndarray | None) -> np.ndarray:
    """A boolean for each frame."""
    dropped = loss(aif, NOISES) > ARTERY_LOSS
    if tissue is not None:
        in_tissue = loss(tissue, NOISES)
        dropped |= in_tissue > TISSUE_LOSS
        dropped |= (in_tissue > SHARED_LOSS) & (loss(aif, NOISES / 2) > SHARED_LOSS)
    return dropped


def find_unsteady(aif: np.ndarray, tissue: np.ndarray | None, baseline: int) -> np.ndarray:
    """Which of the first two frames differ from the rest of the baseline, for each frame."""
    unsteady = np.zeros(aif.size, bool)
    early = min(baseline - 2, 2)
    for curve in (aif, tissue):
        if curve is not None and early > 0:
            rest = curve[early:baseline]
            level = np.median(rest)
            noise = max(float(roughness(curve)), float(rest.std(ddof=1)))
            limit = max(NOISES * noise, UNSTEADY * max(abs(level), np.ptp(curve) / 2))
            unsteady[:early] |= np.abs(curve[:early] - level) > limit
    return unsteady
