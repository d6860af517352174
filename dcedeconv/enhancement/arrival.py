"""Finding the bolus in the AIF."""

import numpy as np

from ..errors import InputError
from ..support.arrays import roughness
from ..support.notes import Warn, counted

BOLUS_NOISES = 6.0  # a bolus stands this far above the noise, which its own maximum never does
BOLUS_SHARE = 0.02  # and this far above the baseline signal, which drift does not
FIRST_BOLUS = 0.2  # share of the highest peak; anything less before it is a test bolus
BETWEEN_BOLUSES = 6  # frames, at least; a shorter dip belongs to one pass
FOOT = 0.003, 0.04  # bounds on the foot of the bolus (3 noise SDs), as shares of its height


def peak_frame(aif: np.ndarray) -> int:
    """The first frame is never the peak: out of the steady state, it can be the brightest."""
    return int(np.argmax(aif[1:])) + 1


def first_peak(aif: np.ndarray) -> int:
    """The peak of the first injection, which a second one may exceed."""
    peak = peak_frame(aif)
    rise = aif[: peak + 1] - np.median(aif[:3])
    highest = np.maximum.accumulate(np.where(np.arange(peak + 1) < 3, 0, rise))
    least = max(FIRST_BOLUS * rise[peak], BOLUS_NOISES * roughness(aif))
    passed = np.flatnonzero((highest > least) & (rise < 0.6 * highest))
    if passed.size < BETWEEN_BOLUSES:
        return peak
    first = 3 + int(np.argmax(rise[3 : passed[BETWEEN_BOLUSES - 1]]))
    is_spike = max(rise[first - 1], rise[first + 1]) < rise[first] / 4
    return peak if is_spike or rise[:3].max() > rise[first] / 4 else first


def count_baseline(aif: np.ndarray) -> int:
    """Frames before the bolus: 0 if the curve starts high, and 1 if it rises at once."""
    peak, noise = first_peak(aif), float(roughness(aif))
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
            "that the scan starts before the injection, and the order of its frames and slices."
        )
    return count


def runs_backwards(aif: np.ndarray) -> bool:
    peak, end = peak_frame(aif), np.median(aif[-3:])
    height = aif[peak] - end
    if not aif.size / 2 < peak < aif.size - 3 or height <= BOLUS_NOISES * roughness(aif):
        return False
    higher = np.quantile(aif[:peak], 0.1) - end
    return bool(
        higher > max(0.05 * height, 3 * roughness(aif))
        and aif[-3:].min() >= min(end / 2, end - 0.1 * height)
        and np.median(aif[peak - peak // 3 : peak]) > np.median(aif[:3])
    )


def baseline_length(aif: np.ndarray, given: int | None, converted: bool, warn: Warn) -> int:
    """The number of baseline frames: the `given` one, once checked, or the one found."""
    if runs_backwards(aif):
        raise InputError(
            "the AIF ends with a bolus and a baseline, so the frames seem to be in reverse order. "
            "Put them in the order of time."
        )
    found, peak = count_baseline(aif), peak_frame(aif)
    if given is None and converted:
        if found < 2 and aif[0] > 0.1 * aif.max():
            warn(
                "aif_start",
                "The AIF starts above 0. If the scan missed the start of the bolus, flow is wrong.",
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
            "baseline",
            "--baseline-frames takes in the start of the bolus, which distorts the AIF. "
            f"The baseline seems to last {counted(found, 'frame')}: lower the option.",
        )
    return given
