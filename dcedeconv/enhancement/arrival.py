"""Finding the bolus in the AIF, and counting the baseline frames before it."""

import numpy as np

from ..errors import InputError
from ..numerics.arrays import estimate_noise
from ..support.findings import Warn
from ..support.wording import count_noun

MIN_BOLUS_SNR = 6.0  # A bolus rises by this many noise SDs, which noise alone never does.
MIN_BOLUS_RISE = 0.02  # It also rises by this fraction of the baseline, which drift does not.
MIN_FIRST_BOLUS_HEIGHT = 0.2  # Below this fraction of the highest peak, it is a test bolus.
TROUGH_HEIGHT = 0.6  # Between two injections, the AIF falls below this fraction of the first.
MIN_TROUGH_FRAMES = 6  # A shorter dip is part of one injection.
MAX_SPIKE_NEIGHBOUR = 0.25  # A peak whose neighbours are below this fraction of it is a spike.
FOOT_SNR = 3.0  # The bolus has begun when the AIF rises by this many noise SDs.
FOOT_LIMITS = 0.003, 0.04  # That rise is kept between these fractions of the peak.
NEGLIGIBLE_HEIGHT = 0.1  # Below this fraction of the peak, a frame still counts as baseline.
START_FRAMES = 3  # The median of this many frames gives the level at the start or the end.


def peak_frame(aif: np.ndarray) -> int:
    """Return the brightest frame after the first, which can be bright before the steady state."""
    return int(np.argmax(aif[1:])) + 1


def first_peak(aif: np.ndarray) -> int:
    """Return the frame at which the first injection peaks. A second injection may be higher."""
    highest_peak = peak_frame(aif)
    rise = aif[: highest_peak + 1] - np.median(aif[:START_FRAMES])
    is_at_start = np.arange(highest_peak + 1) < START_FRAMES
    highest_so_far = np.maximum.accumulate(np.where(is_at_start, 0, rise))
    min_height = max(
        MIN_FIRST_BOLUS_HEIGHT * rise[highest_peak], MIN_BOLUS_SNR * estimate_noise(aif)
    )
    trough = np.flatnonzero((highest_so_far > min_height) & (rise < TROUGH_HEIGHT * highest_so_far))
    if trough.size < MIN_TROUGH_FRAMES:
        return highest_peak
    earlier = START_FRAMES + int(np.argmax(rise[START_FRAMES : trough[MIN_TROUGH_FRAMES - 1]]))
    limit = MAX_SPIKE_NEIGHBOUR * rise[earlier]
    is_spike = max(rise[earlier - 1], rise[earlier + 1]) < limit
    start_is_unsteady = rise[:START_FRAMES].max() > limit
    return highest_peak if is_spike or start_is_unsteady else earlier


def find_foot(aif: np.ndarray, peak: int, noise: float) -> int:
    """Return the first frame of the bolus, by walking back from half of its height."""
    floor = np.quantile(aif[:peak], 0.25, method="lower")
    height = abs(aif[peak] - floor)
    threshold = np.clip(FOOT_SNR * noise, FOOT_LIMITS[0] * height, FOOT_LIMITS[1] * height)
    foot = 1 + int(np.argmax(aif[1:] >= (floor + aif[peak]) / 2))
    while foot > 1:
        first = 1 if foot > 2 else 0  # Frame 0 is used only if there is no other.
        if not aif[foot - 1] - np.median(aif[first : foot - 1]) > threshold:
            break
        foot -= 1
    return foot


def count_baseline(aif: np.ndarray) -> int:
    """Count the frames before the bolus. The count is 0 if the curve starts inside the bolus."""
    peak = first_peak(aif)
    noise = float(estimate_noise(aif))
    count = find_foot(aif, peak, noise)
    level = np.median(aif[:count])
    height = aif[peak] - level
    fall_below_start = level - np.quantile(aif[peak:], 0.1)
    if fall_below_start > max(height / 2, MIN_BOLUS_SNR * noise):
        return 0
    if height <= max(MIN_BOLUS_SNR * noise, MIN_BOLUS_RISE * abs(level)):
        raise InputError(
            f"The AIF shows no bolus after a baseline. It rises by only {max(height, 0):.3g} from "
            f"a level of {level:.3g}, and the SD of its noise is {noise:.3g}.",
            "Check that the AIF comes from an artery, that the scan starts before the injection, "
            "and that the frames and slices are in the right order.",
            code="no_bolus",
        )
    return count


def runs_backwards(aif: np.ndarray) -> bool:
    """Tell whether the curve looks like a washout, then a bolus, and then a baseline."""
    peak = peak_frame(aif)
    noise = estimate_noise(aif)
    end_level = np.median(aif[-START_FRAMES:])
    height = aif[peak] - end_level
    peaks_late = aif.size / 2 < peak < aif.size - START_FRAMES
    if not peaks_late or height <= MIN_BOLUS_SNR * noise:
        return False
    excess_before_peak = np.quantile(aif[:peak], 0.1) - end_level
    ends_lower = excess_before_peak > max(NEGLIGIBLE_HEIGHT / 2 * height, FOOT_SNR * noise)
    dropout_level = min(end_level / 2, end_level - NEGLIGIBLE_HEIGHT * height)
    ends_without_dropout = aif[-START_FRAMES:].min() >= dropout_level
    climbs_slowly = np.median(aif[peak - peak // 3 : peak]) > np.median(aif[:START_FRAMES])
    return bool(ends_lower and ends_without_dropout and climbs_slowly)


def choose_baseline_length(
    aif: np.ndarray, given: int | None, is_concentration: bool, warn: Warn
) -> int:
    """Return the number of baseline frames: the `given` one after a check, or the one found."""
    if runs_backwards(aif):
        raise InputError(
            "The AIF ends with a bolus and a baseline, so the frames seem to be in reverse order.",
            "Put the frames in the order of time.",
            code="reversed_frames",
        )
    found = count_baseline(aif)
    if given is None and is_concentration:
        if found <= 1 and aif[0] > NEGLIGIBLE_HEIGHT * aif.max():
            warn(
                "aif_start",
                f"The AIF starts at {aif[0] / aif.max():.0%} of its peak, and not at 0. If the "
                "scan missed the start of the bolus, flow is wrong. Check the first frames.",
            )
            return 0
        return max(found, 1)
    if found < (1 if given else 2):
        raise InputError(
            "The AIF has no baseline before the bolus, so enhancement cannot be measured.",
            "If only the first frame is free of contrast agent, give --baseline-frames 1. If the "
            "curves are concentrations, give --signal concentration.",
            code="no_baseline",
        )
    if given is None:
        return found
    check_given_baseline(aif, given, found, warn)
    return given


def check_given_baseline(aif: np.ndarray, given: int, found: int, warn: Warn) -> None:
    """Stop or warn if the user's number of baseline frames includes part of the bolus."""
    peak = peak_frame(aif)
    remedy = f"Leave the option out to use the {count_noun(found, 'frame')} found before the bolus."
    if given > peak:
        raise InputError(
            "--baseline-frames includes the peak of the AIF.", remedy, code="baseline_too_long"
        )
    included_rise = aif[given - 1] - aif[found - 1]
    if given > found and included_rise > NEGLIGIBLE_HEIGHT * (aif[peak] - aif[found - 1]):
        warn(
            "baseline",
            f"--baseline-frames includes the start of the bolus, which distorts the AIF. {remedy}",
        )
