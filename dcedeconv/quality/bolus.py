"""Checks that the AIF has the shape of an arterial bolus, and that it was sampled finely enough."""

import numpy as np

from ..numerics.arrays import MAX_FINITE, estimate_noise
from ..support.defaults import MIN_RISE_TIME_S
from ..support.findings import Warn
from ..support.wording import count_noun

MAX_TIME_TO_PEAK_S = 90.0  # Even a slow injection peaks sooner after its arrival.
MAX_FRAME_INTERVAL_S = 15.0  # A first pass is shorter than this.
MAX_GAP_IN_INTERVALS = 20.0  # A gap is suspect if it exceeds this many usual intervals,
MAX_GAP_IN_DURATIONS = 3.0  # and also this many times the duration of the scan before it.
MIN_TEST_BOLUS_HEIGHT = 0.05  # As a fraction of the peak.
MIN_FIRST_PASS_FRAMES = 3
BOLUS_START_HEIGHT = 0.1  # The bolus has started at this fraction of the peak.
FLAT_TOP_HEIGHT = 0.97  # Frames above this fraction of the peak belong to its top.
MIN_NOTCH_SIDE_HEIGHT = 0.7  # A notch in the peak has this fraction of the peak on both sides.
MIN_NOTCH_DEPTH = 0.12  # It is this fraction of the peak deep.
MAX_NOTCH_DISTANCE_S = 20.0  # It lies this close to the peak.


def find_run_around(above: np.ndarray, frame: int) -> slice:
    """Return the unbroken run of true values that contains `frame`."""
    breaks = np.r_[-1, np.flatnonzero(~above), above.size]
    return slice(breaks[breaks < frame][-1] + 1, breaks[breaks > frame][0])


def check_bolus(
    times: np.ndarray,
    frames: np.ndarray,
    aif: np.ndarray,
    baseline: int,
    peak: int,
    warn: Warn,
) -> None:
    """Warn about the timing and the shape of an AIF, which is an enhancement at these `frames`.

    `baseline` is the number of baseline frames, and `peak` is the index of the first injection's
    peak.
    """
    shape = aif / aif[peak]
    start = find_run_around(shape > BOLUS_START_HEIGHT, peak).start
    check_sampling(times, frames, start, peak, warn)
    if text := describe_test_bolus(shape, frames, baseline):
        warn("test_bolus", text)
    if text := describe_damaged_peak(times, shape, start, peak):
        warn("aif_peak", text)
    plateau = np.median(shape[peak:][times[peak:] < times[peak] + MAX_TIME_TO_PEAK_S])
    first_pass_frames = times[find_run_around(shape >= 0.2 + 0.8 * min(plateau, 0.5), peak)].size
    if first_pass_frames < MIN_FIRST_PASS_FRAMES:
        warn(
            "first_pass",
            f"The first pass of the bolus covers only {count_noun(first_pass_frames, 'frame')}, "
            "because the frames are too far apart. The true "
            "peak may be missed, which biases flow. Compare these values only with scans of the "
            "same protocol.",
        )


def check_artery_leads(aif: np.ndarray, sample: np.ndarray, is_external: bool, warn: Warn) -> None:
    """Warn if the tissue enhances before the AIF. `sample` is signal (frame, curve).

    Curves that keep no contrast agent, such as those of the lungs, may come first and are ignored.
    """
    peak = int(np.argmax(aif > 0.5 * aif.max()))
    start = find_run_around(aif > BOLUS_START_HEIGHT * aif.max(), peak).start
    if start <= 2:
        return
    with np.errstate(all="ignore"):
        rises = sample - np.median(sample[: max(start // 2, 3)], axis=0)
        late = rises[peak:].mean(axis=0)
        # The right heart and the lungs have passed their own peak before the AIF starts to rise.
        lasting = (late > rises[start - 1 : peak + 1].mean(axis=0)) & (
            late > rises[:start].max(axis=0)
        )
        tissue = lasting & (np.abs(rises).max(axis=0) < MAX_FINITE)
    rise = rises[:, tissue].sum(axis=1)
    if rise[start - 1] > max(0.1 * rise.max(), 5 * estimate_noise(rise)):
        cause = "come from a vein or from tissue"
        remedy = "Draw the mask in the artery that supplies the region."
        if is_external:
            cause = "have been recorded on another clock"
            remedy = "Give --align-aif to shift it to the arrival of the bolus in the tissue."
        warn(
            "aif_late",
            f"The tissue enhances before the AIF does, so the AIF may {cause}. Flow is then wrong. "
            f"{remedy}",
        )


def check_sampling(
    times: np.ndarray, frames: np.ndarray, start: int, peak: int, warn: Warn
) -> None:
    """Warn if the frame times are implausible, too coarse, or have a gap.

    `start` and `peak` are the indices at which the bolus starts and peaks.
    """
    steps = np.diff(times)
    foot = max(start - 1, 0)
    if start and (rise := times[peak] - times[foot]) < MIN_RISE_TIME_S:
        warn(
            "interval",
            f"The bolus rises in {rise:.2g} s, which is too fast for any circulation. The frame "
            f"interval of {np.median(steps):.3g} s may be the TR of the sequence, or may be in "
            "another unit. Flow is inversely proportional to it. Give the true interval with "
            "--dt, or the times with --times.",
        )
    if (step := np.median(steps[foot : peak + 1])) > MAX_FRAME_INTERVAL_S:
        warn(
            "coarse_frames",
            f"The frames are {step:.3g} s apart while the bolus passes. That is too coarse to "
            "record the first pass, so flow is unreliable. Volume is less affected. Check that "
            "the frame interval is right.",
        )
    gaps = (steps > MAX_GAP_IN_INTERVALS * np.median(steps)) & (
        steps > MAX_GAP_IN_DURATIONS * (times[:-1] - times[0])
    )
    for k in np.flatnonzero(gaps[peak:])[:1] + peak:
        warn(
            "time_gap",
            f"The frame times jump from {times[k]:g} to {times[k + 1]:g} s at frame "
            f"{frames[k + 1]}. This gap is far longer than the scan before it. If the time is "
            "mistyped, correct it. Otherwise leave out the late frames with --drop-frames.",
        )


def describe_test_bolus(shape: np.ndarray, frames: np.ndarray, baseline: int) -> str | None:
    """Return a warning's text if the AIF, scaled to a peak of 1, rises within its baseline.

    The last baseline frame is ignored, because it may hold the foot of the bolus.
    """
    early = shape[: max(baseline - 1, 0)]
    if early.size < 4:
        return None
    rise = early - np.median(early[:3])
    min_rise = max(MIN_TEST_BOLUS_HEIGHT, 6 * estimate_noise(shape), 6 * estimate_noise(early))
    top = int(np.argmax(rise))
    if rise[top] < min_rise or top < 2 or np.sum(rise[top - 1 : top + 2] > rise[top] / 4) < 2:
        return None
    first_enhanced_frame = frames[find_run_around(rise > rise[top] / 10, top).start]
    return (
        f"The AIF rises within its baseline, at frame {frames[top]}, probably because of a test "
        "bolus. That contrast agent is mistaken for baseline signal. Give --baseline-frames "
        f"{max(first_enhanced_frame, 1)} to count it as part of the AIF."
    )


def describe_damaged_peak(
    times: np.ndarray, shape: np.ndarray, start: int, peak: int
) -> str | None:
    """Return a warning's text if the peak of the AIF is late, flat or notched."""
    top_times = times[find_run_around(shape > FLAT_TOP_HEIGHT, peak)]
    if times[peak] - times[start] > MAX_TIME_TO_PEAK_S:
        return (
            f"The AIF peaks {times[peak] - times[start]:.0f} s after it starts to rise, which is "
            "typical of tissue and not of an artery. Flow is then wrong. Check the mask and the "
            "frame times."
        )
    if top_times.size >= 3 and top_times[-1] - top_times[0] >= 0.8 * (
        top_times[0] - times[max(start - 1, 0)]
    ):
        return (
            "The AIF has a flat top, which suggests that the signal saturates or is clipped. "
            "Flow is then too high. Draw the mask in another part of the artery, or use a lower "
            "dose or a higher flip angle in future scans."
        )
    near = shape[np.abs(times - times[peak]) <= MAX_NOTCH_DISTANCE_S]
    envelope = np.minimum(np.maximum.accumulate(near), np.maximum.accumulate(near[::-1])[::-1])
    tail = shape[peak:]
    # Pulsation is a share of the signal, so the tail shows how much of it to expect at the peak.
    noise = estimate_noise(tail) / max(np.median(tail), 0.2) if tail.size > 5 else 0
    if np.any(
        (envelope > MIN_NOTCH_SIDE_HEIGHT) & (envelope - near > max(MIN_NOTCH_DEPTH, 4.5 * noise))
    ):
        return (
            "The AIF dips in the middle of its peak, which suggests T2* signal loss or integer "
            "overflow at the highest concentration. Flow is then too high. Draw the mask where "
            "the bolus is more dispersed, or use a shorter echo time or a lower dose in future "
            "scans."
        )
    return None
