"""Frames to leave out, judged once for the whole scan from the AIF and the mean tissue signal."""

import numpy as np

from ..errors import InputError
from ..settings import Settings
from ..support.arrays import roughness
from ..support.notes import Warn, counted, ranges
from .arrival import count_baseline, peak_frame
from .screening import screen

FEWEST_FRAMES = 7
REACH = 7  # frames compared on each side, so that runs of up to four bad frames are seen
NOISES = 6.0
SHARED_LOSS = 0.05  # share of the signal lost in artery and tissue alike
TISSUE_LOSS = 0.25  # in tissue alone; breathing moves a region's mean by less
ARTERY_LOSS = 0.5  # in the artery alone
TROUGH = 30.0  # s after the peak, in which the signal dips of itself between two passes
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


def wanted_frames(settings: Settings, count: int) -> np.ndarray:
    """The frames that --drop-frames leaves."""
    kept = np.flatnonzero(~listed_frames(settings.drop_frames, count))
    if kept.size < FEWEST_FRAMES:
        remedy = "Drop fewer frames." if kept.size < count else "Give the whole dynamic series."
        raise InputError(
            f"it has {counted(kept.size, 'frame')} to fit, and needs {FEWEST_FRAMES}. {remedy}"
        )
    if (settings.baseline_frames or 0) >= count:
        raise InputError(f"it has only {count} frames. Lower --baseline-frames.")
    return kept


def surroundings(curve: np.ndarray) -> np.ndarray:
    """The least signal to expect at each frame, judged from the frames on both sides.

    A bolus only adds signal, so its first pass never lies below this, however short it is. Nor
    do the first two frames, which have no past to compare with.
    """
    expected = curve.copy()
    for k in range(2, curve.size):
        before = curve[max(k - REACH, 0) : k]
        after = curve[k + 1 : k + 1 + REACH]
        # At the end of the scan, allow for a washout that goes on at its recent pace.
        ahead = np.median(after) if after.size > 3 else np.median(before) - washout(before)
        expected[k] = min(np.median(before), ahead)
    expected[2:] = np.maximum(expected[2:], resting_level(curve))  # for longer runs
    return expected


def washout(recent: np.ndarray) -> float:
    return max(-float(np.median(np.diff(recent))), 0) * recent.size


def resting_level(curve: np.ndarray) -> float:
    """The signal before contrast, if the curve seems to start there."""
    level = min(np.median(curve[:3]), np.median(curve[:REACH]))
    return level if level <= np.median(curve) else -np.inf


def neighbours(curve: np.ndarray) -> np.ndarray:
    return np.r_[curve[:2], np.minimum(curve[1:-2], curve[3:]), curve[-1]]


def loss(curve: np.ndarray, expected: np.ndarray | float, noises: float = NOISES) -> np.ndarray:
    """The share of the expected signal that is missing, or 0 if noise can explain it."""
    lost = np.maximum(expected - curve, 0)
    scale = np.maximum(np.abs(expected), 0.1 * np.ptp(curve) + 1e-300)
    return np.where(lost > noises * roughness(curve), lost / scale, 0)


def find_dropouts(times: np.ndarray, aif: np.ndarray, tissue: np.ndarray | None) -> np.ndarray:
    """A boolean for each frame."""
    since_peak = times - times[peak_frame(aif)]
    trough = (since_peak > 0) & (since_peak < TROUGH)
    around = surroundings(aif)
    dropped = loss(aif, np.where(trough, resting_level(aif), around)) > ARTERY_LOSS
    if tissue is not None:
        level, beside = surroundings(tissue), neighbours(tissue)
        around = np.maximum(around, neighbours(aif))
        for in_artery, in_tissue in (NOISES, NOISES), (NOISES / 2, 2 * NOISES):
            lost = loss(tissue, level, in_tissue) > np.where(trough, TISSUE_LOSS, SHARED_LOSS)
            sudden = loss(tissue, beside, in_tissue) > 2 * SHARED_LOSS
            dropped |= (lost | sudden) & (loss(aif, around, in_artery) > SHARED_LOSS)
        alone = np.where(trough, beside, np.maximum(level, beside))
        dropped |= loss(tissue, alone, 2 * NOISES) > TISSUE_LOSS
        dropped |= find_flashes(times, aif, tissue)
    return dropped


def find_flashes(times: np.ndarray, aif: np.ndarray, tissue: np.ndarray) -> np.ndarray:
    """Single frames at which tissue is far brighter than on both sides, away from the bolus."""
    raised = aif > np.median(aif[:3]) + max(NOISES * roughness(aif), 0.01 * np.ptp(aif))
    lasting = np.flatnonzero(raised[1:-1] & raised[2:]) + 1
    if lasting.size == 0:
        return np.zeros(aif.size, bool)
    away = (times < times[lasting[0] - 1]) | (times > times[lasting[0]] + 2 * TROUGH)
    return away & (loss(-tissue, neighbours(-tissue), 2 * NOISES) > TISSUE_LOSS)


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


def find_outliers(tissue: np.ndarray) -> np.ndarray:
    """Frames far darker or brighter than those around, judged before there is an AIF."""
    dark = loss(tissue, surroundings(tissue), 2 * NOISES) > TISSUE_LOSS
    return dark | (loss(-tissue, neighbours(-tissue), 2 * NOISES) > TISSUE_LOSS)


def without_bad_frames(
    times: np.ndarray,
    kept: np.ndarray,
    blood: np.ndarray,
    tissue: np.ndarray | None,
    baseline_frames: int | None,
    warn: Warn,
) -> np.ndarray:
    def curves() -> tuple[np.ndarray, np.ndarray | None]:
        return blood[kept], None if tissue is None else tissue[kept]

    blank = (blood[kept] == 0) & (tissue is not None and tissue[kept] == 0)
    if blank.any() and not blank[:3].any() and np.sum(~blank) >= FEWEST_FRAMES:
        warn("blank", f"Frames {ranges(kept[blank])} are blank, so the fit leaves them out.")
        kept = kept[~blank]
    lost = find_dropouts(times[kept], *curves())
    if lost.any() and np.sum(~lost) >= FEWEST_FRAMES:
        warn(
            "dropouts",
            f"The signal drops out or flashes in {counted(lost.sum(), 'frame')} "
            f"({ranges(kept[lost])}), which the fit leaves out. --no-auto-drop keeps them.",
        )
        kept = kept[~lost]
    baseline = count_baseline(blood[kept])
    if baseline_frames:
        baseline = min(baseline, int(np.sum(kept < baseline_frames)))
    unsteady = find_unsteady(*curves(), baseline)
    if unsteady.any():
        warn(
            "unsteady",
            f"The signal is not in the steady state in {counted(unsteady.sum(), 'frame')} "
            f"({ranges(kept[unsteady])}), which the fit leaves out. --no-auto-drop keeps them.",
        )
    return kept[~unsteady]


def mean_tissue(signal: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
    """The mean of the curves (frame, curve) that are finite and vary over the `wanted` frames."""
    usable = screen(signal[wanted].T) == 0
    with np.errstate(all="ignore"):
        return signal[:, usable].mean(axis=1) if usable.any() else None
