"""Finding the bolus in the AIF, and judging whether the AIF is fit for use."""

import numpy as np

from ..errors import InputError
from ..support.arrays import roughness
from ..support.notes import Warn, counted

BOLUS_NOISES = 6.0  # a bolus stands this far above the noise, which its own maximum never does
BOLUS_SHARE = 0.02  # and this far above the baseline signal, which drift does not
FOOT = 0.003, 0.04  # bounds on the foot of the bolus (3 noise SDs), as shares of its height
LATE_PEAK = 90.0  # s after arrival; even a slow injection peaks sooner


def peak_frame(aif: np.ndarray) -> int:
    """The first frame is never the peak: out of the steady state, it can be the brightest."""
    return int(np.argmax(aif[1:])) + 1


def count_baseline(aif: np.ndarray) -> int:
    """Frames before the bolus: 0 if the curve starts high, and 1 if it rises at once."""
    peak, noise = peak_frame(aif), float(roughness(aif))
    floor = np.quantile(aif[:peak], 0.25, method="lower")
    count = 1 + int(np.argmax(aif[1:] >= (floor + aif[peak]) / 2))
    foot = np.clip(3 * noise, *(share * abs(aif[peak] - floor) for share in FOOT))
    while count > 1 and aif[count - 1] - np.median(aif[int(count > 2) : count - 1]) > foot:
        count -= 1
    level = np.median(aif[:count])
    height, fall = aif[peak] - level, level - np.quantile(aif[peak:], 0.1)
    if fall > max(height / 2, BOLUS_NOISES * noise):
        return 0
    if height <= max(BOLUS_NOISES * noise, BOLUS_SHARE * abs(level)):
        raise InputError(
            f"the AIF shows no bolus after a baseline: it rises by {max(height, 0):.3g} from "
            f"{level:.3g}, with a noise SD of {noise:.3g}. Check that it comes from an artery, "
            "and that the scan starts before the injection."
        )
    return count


def baseline_length(aif: np.ndarray, given: int | None, converted: bool, warn: Warn) -> int:
    """The number of baseline frames: the `given` one, once checked, or the one found."""
    found, peak = count_baseline(aif), peak_frame(aif)
    if given is None and converted:
        if found < 2 and aif[0] > 0.1 * aif.max():
            warn(
                "The AIF starts above 0. If the scan missed the start of the bolus, flow is wrong."
            )
            return 0
        return max(found, 1)
    if found < (1 if given else 2):
        raise InputError(
            "the AIF has no baseline before the bolus, so enhancement cannot be measured. If the "
            "first frame is free of contrast and the next is not, give --baseline-frames 1. If "
            "the curves are concentrations, give --signal concentration."
        )
    if given is None:
        return found
    if given > peak:
        raise InputError(
            "--baseline-frames takes in the peak of the AIF. Lower it, or leave it out to use "
            f"the {counted(found, 'frame')} found before the bolus."
        )
    if given > found and aif[given - 1] - aif[found - 1] > 0.1 * (aif[peak] - aif[found - 1]):
        warn(
            "--baseline-frames takes in the start of the bolus, which distorts the AIF. "
            f"The baseline seems to last {counted(found, 'frame')}: lower the option."
        )
    return given


def run_around(above: np.ndarray, frame: int) -> slice:
    """The unbroken run of True that holds `frame`."""
    breaks = np.r_[-1, np.flatnonzero(~above), above.size]
    return slice(breaks[breaks < frame][-1] + 1, breaks[breaks > frame][0])


def review(times: np.ndarray, aif: np.ndarray, tissue: np.ndarray | None, warn: Warn) -> None:
    """Warn of what makes flow doubtful. `aif` is an enhancement, `tissue` a mean raw signal."""
    peak = int(np.argmax(aif))
    shape = aif / aif[peak]
    start = run_around(shape > 0.1, peak).start
    top = times[run_around(shape > 0.97, peak)]
    if times[peak] - times[start] > LATE_PEAK:
        warn(
            f"The AIF peaks {times[peak] - times[start]:.0f} s after it starts to rise, which is "
            "more like tissue than an artery. Check the mask and the frame times."
        )
    elif top.size >= 3 and top[-1] - top[0] >= 0.8 * (top[0] - times[max(start - 1, 0)]):
        warn(
            "The AIF has a flat top, as when the signal saturates, and flow is then too high. "
            "Draw the mask in another part of the artery, or try --signal spgr."
        )
    plateau = np.median(shape[peak:][times[peak:] < times[peak] + LATE_PEAK])
    passing = times[run_around(shape >= 0.2 + 0.8 * min(plateau, 0.5), peak)].size
    if passing < 3:
        warn(
            f"The first pass of the bolus covers only {counted(passing, 'frame')}, so its peak may "
            "be missed and flow biased. Compare only with scans of the same protocol."
        )
    if tissue is not None and start > 2:
        rise = tissue - np.median(tissue[: max(start // 2, 3)])
        if rise[start - 1] > max(0.1 * rise.max(), 5 * roughness(tissue)):
            warn(
                "Tissue enhances before the AIF does, so the AIF may come from a vein or from "
                "tissue. Draw the mask in the artery that feeds the region."
            )
