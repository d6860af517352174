"""Can this AIF be a bolus in an artery, and was it sampled finely enough?"""

import numpy as np

from ..support.arrays import LARGEST, roughness
from ..support.notes import Warn, counted

LATE_PEAK = 90.0  # s after arrival; even a slow injection peaks sooner
QUICKEST_RISE = 0.7  # s; a mouse's bolus takes over a second
COARSEST = 15.0  # s between frames; a first pass is shorter
LONGEST_GAP = 20.0, 3.0  # times the usual interval, and times the whole scan before it
TEST_BOLUS = 0.05  # share of the peak
NOTCH = 0.7, 0.12, 20.0  # least height of both horns and least depth, as shares; most seconds apart


def run_around(above: np.ndarray, frame: int) -> slice:
    """The unbroken run of True that holds `frame`."""
    breaks = np.r_[-1, np.flatnonzero(~above), above.size]
    return slice(breaks[breaks < frame][-1] + 1, breaks[breaks > frame][0])


def review(
    times: np.ndarray,
    frames: np.ndarray,
    aif: np.ndarray,
    baseline: int,
    peak: int,
    warn: Warn,
) -> None:
    """`aif` is an enhancement at these `frames`.

    `baseline` counts frames, and `peak` is that of the first injection.
    """
    shape = aif / aif[peak]
    start = run_around(shape > 0.1, peak).start
    review_sampling(times, frames, start, peak, warn)
    if text := test_bolus(shape, frames, baseline):
        warn("test_bolus", text)
    if text := damaged_peak(times, shape, start, peak):
        warn("aif_peak", text)
    plateau = np.median(shape[peak:][times[peak:] < times[peak] + LATE_PEAK])
    passing = times[run_around(shape >= 0.2 + 0.8 * min(plateau, 0.5), peak)].size
    if passing < 3:
        warn(
            "first_pass",
            f"The first pass of the bolus covers only {counted(passing, 'frame')}, with frames "
            f"{np.diff(times)[max(peak - 1, 0)]:.3g} s apart, so its peak may be missed and flow "
            "biased. Compare only with scans of the same protocol.",
        )


def review_order(aif: np.ndarray, sample: np.ndarray, warn: Warn) -> None:
    """`sample` is signal (frame, curve). What keeps no contrast, as the lungs, may come first."""
    peak = int(np.argmax(aif > 0.5 * aif.max()))
    start = run_around(aif > 0.1 * aif.max(), peak).start
    if start <= 2:
        return
    with np.errstate(all="ignore"):
        rises = sample - np.median(sample[: max(start // 2, 3)], axis=0)
        lasting = rises[peak:].mean(axis=0) > rises[start - 1 : peak + 1].mean(axis=0)
        tissue = lasting & (np.abs(rises).max(axis=0) < LARGEST)
    rise = rises[:, tissue].sum(axis=1)
    if rise[start - 1] > max(0.1 * rise.max(), 5 * roughness(rise)):
        warn(
            "aif_late",
            "Tissue enhances before the AIF does, so the AIF may come from a vein or from tissue. "
            "Draw the mask in the artery that feeds the region.",
        )


def review_sampling(
    times: np.ndarray, frames: np.ndarray, start: int, peak: int, warn: Warn
) -> None:
    steps, foot = np.diff(times), max(start - 1, 0)
    if start and (rise := times[peak] - times[foot]) < QUICKEST_RISE:
        warn(
            "interval",
            f"The bolus rises in {rise:.2g} s, which no circulation can do. The frame interval, "
            f"{np.median(steps):.3g} s, may be the sequence's TR, or in minutes or another unit. "
            "Flow scales with it: give the true one with --dt or --times.",
        )
    if (step := np.median(steps[foot : peak + 1])) > COARSEST:
        warn(
            "coarse_frames",
            f"Frames are {step:.3g} s apart as the bolus passes, which is too coarse to see its "
            "first pass, so flow is unreliable. Check the interval; volume is less affected.",
        )
    gaps = (steps > LONGEST_GAP[0] * np.median(steps)) & (
        steps > LONGEST_GAP[1] * (times[:-1] - times[0])
    )
    for k in np.flatnonzero(gaps[peak:])[:1] + peak:
        warn(
            "time_gap",
            f"The times jump from {times[k]:g} to {times[k + 1]:g} s at frame {frames[k + 1]}, a "
            "gap far longer than the scan before it. Correct that time if it is mistyped, or leave "
            "the late frames out with --drop-frames.",
        )


def test_bolus(shape: np.ndarray, frames: np.ndarray, baseline: int) -> str | None:
    """The last frames of the baseline are left aside: they may hold the foot of the bolus."""
    early = shape[: max(baseline - 1, 0)]
    if early.size < 4:
        return None
    rise = early - np.median(early[:3])
    least = max(TEST_BOLUS, 6 * roughness(shape), 6 * roughness(early))
    top = int(np.argmax(rise))
    if rise[top] < least or top < 2 or np.sum(rise[top - 1 : top + 2] > rise[top] / 4) < 2:
        return None
    clean = frames[run_around(rise > rise[top] / 10, top).start]
    return (
        f"The AIF rises within its baseline, at frame {frames[top]}, as from a test bolus. That "
        f"contrast agent is taken for the baseline. Give --baseline-frames {max(clean, 1)} to "
        "count it as part of the AIF."
    )


def damaged_peak(times: np.ndarray, shape: np.ndarray, start: int, peak: int) -> str | None:
    top = times[run_around(shape > 0.97, peak)]
    if times[peak] - times[start] > LATE_PEAK:
        return (
            f"The AIF peaks {times[peak] - times[start]:.0f} s after it starts to rise, which is "
            "more like tissue than an artery. Check the mask and the frame times."
        )
    if top.size >= 3 and top[-1] - top[0] >= 0.8 * (top[0] - times[max(start - 1, 0)]):
        return (
            "The AIF has a flat top, as when the signal saturates or is clipped, and flow is then "
            "too high. Draw the mask in another part of the artery, or try --signal spgr."
        )
    near = shape[np.abs(times - times[peak]) <= NOTCH[2]]
    horns = np.minimum(np.maximum.accumulate(near), np.maximum.accumulate(near[::-1])[::-1])
    later = shape[peak:]
    # Pulsation is a share of the signal, so the tail shows how much of it to expect at the peak.
    noise = roughness(later) / max(np.median(later), 0.2) if later.size > 5 else 0
    if np.any((horns > NOTCH[0]) & (horns - near > max(NOTCH[1], 4.5 * noise))):
        return (
            "The AIF dips in the middle of its peak, as from T2* loss or wrapped integers at the "
            "highest concentration, and flow is then too high. Draw the mask where the bolus is "
            "more dispersed, or use a shorter echo time or a lower dose."
        )
    return None
