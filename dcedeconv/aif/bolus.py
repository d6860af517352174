"""Locating the bolus in the artery's curve, which decides the usable frames and the baseline."""

import numpy as np

from ..enhancement.arrival import choose_baseline_length
from ..enhancement.dropouts import average_tissue, drop_bad_frames
from ..errors import InputError
from ..numerics.arrays import estimate_noise
from ..support.defaults import MIN_ARTERY_VOXELS
from ..support.findings import Finding, Warn
from ..support.wording import count_noun, format_ranges, name_frames
from .curves import AifOptions, ArterialCurve, Bolus, Frames

MIN_BASELINE_FRACTION = 0.03  # A baseline above this fraction of the bolus is real signal.
MIN_BASELINE_SNR = 4.0  # It must also exceed this many standard errors.
MAX_BRIGHT_START = 0.1  # The first frames may exceed the rest of the baseline by this fraction.


def locate_bolus(
    wanted: Frames, artery: ArterialCurve, tissue_sample: np.ndarray, options: AifOptions
) -> Bolus:
    """Choose the frames to fit among the `wanted` ones, and count those before the bolus.

    `tissue_sample` (frame, curve) is the signal of some voxels or regions outside the artery.
    """
    findings = []

    def remember(code: str, text: str) -> None:
        findings.append(Finding(code, text))

    check_artery_size(artery, remember)
    tissue = average_tissue(tissue_sample, wanted.kept)
    frames = choose_frames(wanted, artery.curve, tissue, options, remember)
    kept = frames.kept
    artery_has_baseline = has_baseline_signal(artery.curve[kept], frames.baseline)
    tissue_has_baseline = tissue is not None and has_baseline_signal(tissue[kept], frames.baseline)
    if tissue is not None and tissue_has_baseline:
        check_steady_baseline(tissue[kept], frames, remember)
    return Bolus(
        **vars(frames),
        artery=artery,
        tissue_sample=tissue_sample,
        has_baseline_signal=artery_has_baseline,
        is_from_scanner=artery_has_baseline or tissue_has_baseline,
        findings=tuple(findings),
    )


def check_artery_size(source: ArterialCurve, warn: Warn) -> None:
    """Warn if few voxels of the artery's mask could be used."""
    if unused := source.voxels.size - source.used_voxels:
        warn(
            "aif_voxels",
            f"The AIF leaves out {count_noun(unused, 'voxel')} of its mask, where the signal is "
            "constant or not finite. Check the outline of the mask in the report.",
        )
    if 0 < source.used_voxels < MIN_ARTERY_VOXELS:
        warn(
            "aif_voxels",
            f"The AIF is the mean of only {count_noun(source.used_voxels, 'voxel')}, so it may be "
            "noisy or too low. Draw a mask that covers more of the artery's lumen.",
        )


def check_steady_baseline(tissue: np.ndarray, frames: Frames, warn: Warn) -> None:
    """Warn if the first of the kept frames are all brighter than the rest of the baseline."""
    baseline = tissue[: frames.baseline]
    for count in range(baseline.size - 1, 0, -1):
        first, level = baseline[:count], baseline[count:].mean()
        limit = max(MAX_BRIGHT_START * abs(level), MIN_BASELINE_SNR * float(estimate_noise(tissue)))
        if first.mean() - level > limit and first.min() - baseline[count:].max() > limit / 2:
            bright = frames.kept[:count]
            warn(
                "unsteady",
                f"In {name_frames(bright)}, the tissue is {first.mean() / level - 1:.0%} brighter "
                "than in the rest of the baseline, perhaps because the signal has not reached its "
                "steady state. That lowers every enhancement, and the flow of tissue that enhances "
                f"weakly. Give --drop-frames {format_ranges(bright)} to leave that out.",
            )
            return


def choose_frames(
    wanted: Frames, blood: np.ndarray, tissue: np.ndarray | None, options: AifOptions, warn: Warn
) -> Frames:
    """Leave the bad frames out of the `wanted` ones, and count the baseline among the rest."""
    kept = wanted.kept
    missing = kept[~np.isfinite(blood[kept])]
    if missing.size:
        raise InputError(
            f"The AIF has no value in {count_noun(missing.size, 'frame')}.",
            f"Give --drop-frames {format_ranges(missing)} to leave out what is missing.",
            code="aif_not_finite",
        )
    if options.drops_bad_frames:
        kept = drop_bad_frames(wanted.times, kept, blood, tissue, options.baseline_frames, warn)
    given = options.baseline_frames and int(np.sum(kept < options.baseline_frames))
    if given == 0:
        raise InputError(
            "Every baseline frame is left out.",
            "Raise --baseline-frames, or drop fewer frames.",
            code="no_baseline",
        )
    baseline = choose_baseline_length(blood[kept], given, options.signal == "concentration", warn)
    return Frames(wanted.times, kept, baseline)


def has_baseline_signal(curve: np.ndarray, baseline: int) -> bool:
    """Tell whether a curve starts from a baseline signal, as opposed to starting from 0."""
    level = curve[:baseline].mean() if baseline else 0.0
    standard_error = estimate_noise(curve) / np.sqrt(max(baseline, 1))
    height = curve.max() - level
    return bool(abs(level) > max(MIN_BASELINE_FRACTION * height, MIN_BASELINE_SNR * standard_error))
