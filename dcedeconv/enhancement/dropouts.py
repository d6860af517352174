"""Finding the frames to leave out. They are judged once, from the AIF and the mean tissue signal.

A frame is compared with the signal that its surroundings lead one to expect. Its *loss* is the
fraction of that signal which is missing.
"""

from statistics import median

import numpy as np

from ..numerics.arrays import estimate_noise
from ..support.defaults import MIN_FRAMES
from ..support.findings import Warn
from ..support.wording import name_frames
from .arrival import START_FRAMES, count_baseline, peak_frame
from .screening import screen_curves

WINDOW_FRAMES = 7  # Frames compared on each side, so that runs of four bad frames are seen.
LOSS_SNR = 6.0  # A loss of fewer noise SDs than this is ignored.
MIN_SHARED_LOSS = 0.05  # A frame is bad if both the artery and the tissue lose this fraction.
MIN_TISSUE_LOSS = 0.25  # The limit for the tissue alone. Breathing changes its mean by less.
MIN_ARTERY_LOSS = 0.5  # The limit for the artery alone.
TROUGH_DURATION_S = 30.0  # For this long after the peak, a dip between two passes is normal.
MIN_UNSTEADY_CHANGE = 0.03  # An early frame is unsteady if it differs by this fraction.
MAX_UNSTEADY_FRAMES = 2
MAX_LUNG_TRANSIT_S = 16.0  # For this long before the peak, the right heart may enhance and fade.


def expect_from_window(curve: np.ndarray) -> np.ndarray:
    """Return the lowest signal to expect at each frame, judged from the frames on both sides.

    It is the lower of two medians: that of the frames before, and that of the frames after. A
    bolus only adds signal, so even a very short first pass never lies below this. The first two
    frames have too few frames before them, so their own signal is returned.
    """
    expected = curve.copy()
    samples = curve.tolist()  # For so few values, Python's median is faster than numpy's.
    for frame in range(2, curve.size):
        before = samples[max(frame - WINDOW_FRAMES, 0) : frame]
        after = samples[frame + 1 : frame + 1 + WINDOW_FRAMES]
        if len(after) > WINDOW_FRAMES // 2:
            level_after = median(after)
        else:  # At the end of the scan, assume that the washout continues at its recent rate.
            recent_fall = max(-median(np.diff(before)), 0) * len(before)
            level_after = median(before) - recent_fall
        expected[frame] = min(median(before), level_after)
    # A run of bad frames that fills the window still shows against the baseline.
    expected[2:] = np.maximum(expected[2:], estimate_baseline_level(curve))
    return expected


def expect_from_neighbours(curve: np.ndarray) -> np.ndarray:
    """Return the lower of the two neighbouring frames, for each frame that has both."""
    return np.r_[curve[:2], np.minimum(curve[1:-2], curve[3:]), curve[-1]]


def estimate_baseline_level(curve: np.ndarray) -> float:
    """Return the signal before contrast, or -inf if the curve does not seem to start with it."""
    level = min(np.median(curve[:START_FRAMES]), np.median(curve[:WINDOW_FRAMES]))
    return level if level <= np.median(curve) else -np.inf


def measure_loss(
    curve: np.ndarray, expected: np.ndarray | float, min_snr: float = LOSS_SNR
) -> np.ndarray:
    """Return each frame's loss, or 0 where the missing signal is under `min_snr` noise SDs."""
    missing = np.maximum(expected - curve, 0)
    scale = np.maximum(np.abs(expected), 0.1 * np.ptp(curve) + 1e-300)  # A curve may start at 0.
    return np.where(missing > min_snr * estimate_noise(curve), missing / scale, 0)


def find_bright_frames(tissue: np.ndarray) -> np.ndarray:
    """Mark the single frames in which the tissue is far brighter than on both sides."""
    return measure_loss(-tissue, expect_from_neighbours(-tissue), 2 * LOSS_SNR) > MIN_TISSUE_LOSS


def find_shared_dropouts(aif: np.ndarray, tissue: np.ndarray, in_trough: np.ndarray) -> np.ndarray:
    """Mark the frames in which the artery and the tissue lose signal together."""
    expected_aif = np.maximum(expect_from_window(aif), expect_from_neighbours(aif))
    from_window = expect_from_window(tissue)
    from_neighbours = expect_from_neighbours(tissue)
    min_tissue_loss = np.where(in_trough, MIN_TISSUE_LOSS, MIN_SHARED_LOSS)
    dropped = np.zeros(aif.size, bool)
    # Strong evidence in the tissue makes up for weaker evidence in the noisier artery.
    for artery_snr, tissue_snr in (LOSS_SNR, LOSS_SNR), (LOSS_SNR / 2, 2 * LOSS_SNR):
        tissue_is_low = measure_loss(tissue, from_window, tissue_snr) > min_tissue_loss
        tissue_dips = measure_loss(tissue, from_neighbours, tissue_snr) > 2 * MIN_SHARED_LOSS
        artery_is_low = measure_loss(aif, expected_aif, artery_snr) > MIN_SHARED_LOSS
        dropped |= (tissue_is_low | tissue_dips) & artery_is_low
    return dropped


def find_tissue_dropouts(tissue: np.ndarray, in_trough: np.ndarray) -> np.ndarray:
    """Mark the frames in which the tissue loses much signal, whatever the artery does."""
    from_neighbours = expect_from_neighbours(tissue)
    from_both = np.maximum(expect_from_window(tissue), from_neighbours)
    expected = np.where(in_trough, from_neighbours, from_both)
    return measure_loss(tissue, expected, 2 * LOSS_SNR) > MIN_TISSUE_LOSS


def find_flashes(times: np.ndarray, aif: np.ndarray, tissue: np.ndarray) -> np.ndarray:
    """Mark the single bright frames that lie outside the first passes of the bolus."""
    min_rise = max(LOSS_SNR * estimate_noise(aif), 0.01 * np.ptp(aif))
    is_raised = aif > np.median(aif[:START_FRAMES]) + min_rise
    stays_raised = np.flatnonzero(is_raised[1:-1] & is_raised[2:]) + 1
    if stays_raised.size == 0:
        return np.zeros(aif.size, bool)
    arrival = stays_raised[0]
    outside_bolus = (times < times[arrival - 1]) | (times > times[arrival] + 2 * TROUGH_DURATION_S)
    return outside_bolus & find_bright_frames(tissue)


def find_dropouts(times: np.ndarray, aif: np.ndarray, tissue: np.ndarray | None) -> np.ndarray:
    """Mark the frames whose signal is suddenly far too low, or far too high.

    `aif` is the artery's signal, and `tissue` is the mean signal of the tissue, if it is known.
    The *trough* is the time just after the AIF's peak. There the signal normally dips until the
    bolus returns, so a frame must lose more signal to be marked.
    """
    since_peak = times - times[peak_frame(aif)]
    in_trough = (since_peak > 0) & (since_peak < TROUGH_DURATION_S)
    expected_aif = np.where(in_trough, estimate_baseline_level(aif), expect_from_window(aif))
    dropped = measure_loss(aif, expected_aif) > MIN_ARTERY_LOSS
    if tissue is not None:
        dropped |= find_shared_dropouts(aif, tissue, in_trough)
        # The mean of a heart dips between the passes through its right and its left side.
        before_peak = (since_peak <= 0) & (since_peak > -MAX_LUNG_TRANSIT_S)
        is_heart_dip = before_peak & (tissue > estimate_baseline_level(tissue))
        dropped |= find_tissue_dropouts(tissue, in_trough) & ~is_heart_dip
        dropped |= find_flashes(times, aif, tissue)
    return dropped


def find_unsteady(aif: np.ndarray, tissue: np.ndarray | None, baseline: int) -> np.ndarray:
    """Mark those of the first frames that differ from the rest of the baseline."""
    unsteady = np.zeros(aif.size, bool)
    tested = min(baseline - 2, MAX_UNSTEADY_FRAMES)  # Two baseline frames must remain.
    for curve in (aif, tissue):
        if curve is not None and tested > 0:
            rest = curve[tested:baseline]
            level = np.median(rest)
            noise = max(float(estimate_noise(curve)), float(rest.std(ddof=1)))
            scale = max(abs(level), np.ptp(curve) / 2)
            limit = max(LOSS_SNR * noise, MIN_UNSTEADY_CHANGE * scale)
            unsteady[:tested] |= np.abs(curve[:tested] - level) > limit
    if tissue is not None:
        unsteady[: count_bright_start(tissue[:baseline], estimate_noise(tissue))] = True
    return unsteady


def count_bright_start(baseline: np.ndarray, noise: np.ndarray) -> int:
    """Count a longer run of first frames that are all clearly brighter than the other baseline."""
    for count in range(baseline.size - START_FRAMES, MAX_UNSTEADY_FRAMES, -1):
        rest = baseline[count:]
        limit = max(
            LOSS_SNR * max(float(noise), rest.std(ddof=1)),
            MIN_UNSTEADY_CHANGE * abs(np.median(rest)),
        )
        if baseline[:count].min() - np.median(rest) > limit:
            return count
    return 0


def find_outliers(tissue: np.ndarray) -> np.ndarray:
    """Mark the frames that are far darker or brighter than their surroundings, without an AIF."""
    is_dark = measure_loss(tissue, expect_from_window(tissue), 2 * LOSS_SNR) > MIN_TISSUE_LOSS
    return is_dark | find_bright_frames(tissue)


def drop_bad_frames(
    times: np.ndarray,
    kept: np.ndarray,
    blood: np.ndarray,
    tissue: np.ndarray | None,
    baseline_frames: int | None,
    warn: Warn,
) -> np.ndarray:
    """Return the indices `kept` without the frames that are blank, drop out or are unsteady.

    `times`, the artery's signal `blood` and the mean `tissue` signal cover all frames.
    """

    def kept_curves() -> tuple[np.ndarray, np.ndarray | None]:
        return blood[kept], None if tissue is None else tissue[kept]

    remedy = "The fit leaves out such frames. To keep them, give --no-auto-drop."
    is_blank = (blood[kept] == 0) & (tissue is not None and tissue[kept] == 0)
    starts_at_zero = is_blank[:START_FRAMES].any()  # Then the curves are concentrations.
    if is_blank.any() and not starts_at_zero and np.sum(~is_blank) >= MIN_FRAMES:
        warn("blank", f"The signal is 0 everywhere in {name_frames(kept[is_blank])}. {remedy}")
        kept = kept[~is_blank]

    drops_out = find_dropouts(times[kept], *kept_curves())
    if drops_out.any() and np.sum(~drops_out) >= MIN_FRAMES:
        warn(
            "dropouts",
            f"The signal suddenly drops or rises in {name_frames(kept[drops_out])}. {remedy}",
        )
        kept = kept[~drops_out]

    baseline = count_baseline(blood[kept])
    if baseline_frames:
        baseline = min(baseline, int(np.sum(kept < baseline_frames)))
    unsteady = find_unsteady(*kept_curves(), baseline)
    if unsteady.any():
        warn(
            "unsteady",
            f"The signal has not reached its steady state in {name_frames(kept[unsteady])}. "
            f"{remedy}",
        )
    return kept[~unsteady]


def average_tissue(signal: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
    """Average the curves (frame, curve) that are finite and vary over the `wanted` frames."""
    usable = screen_curves(signal[wanted].T) == 0
    with np.errstate(all="ignore"):
        return signal[:, usable].mean(axis=1) if usable.any() else None
