"""What is decided once for a scan: its usable frames, its baseline and its AIF."""

import numpy as np

from ..enhancement import arrival
from ..enhancement.dropouts import mean_tissue, wanted_frames, without_bad_frames
from ..enhancement.signal import Spgr
from ..errors import InputError
from ..guards import bolus
from ..settings import Settings
from ..support.arrays import roughness
from ..support.notes import Warn, counted, ranges
from .conversion import converted
from .values import Blood, Preparation

FEW_VOXELS = 5  # an artery with fewer gives a noisy AIF, prone to partial volume
OFFSET = 0.03  # a baseline above this share of the bolus is signal, not a residue of noise


def prepare(
    times: np.ndarray,
    source: Blood,
    sample: np.ndarray,
    settings: Settings,
    spgr: Spgr | None,
    warn: Warn,
) -> Preparation:
    """`sample` is the signal (frame, curve) of some voxels or regions outside the artery.

    `spgr` is the sequence, if it is known, even where the settings convert nothing with it.
    """
    blood, kept = source.curve, wanted_frames(settings, times.size)
    tissue = mean_tissue(sample, kept)
    if unused := source.voxels.size - source.used:
        warn(
            "aif_voxels",
            f"The AIF leaves out {counted(unused, 'voxel')} of its mask with constant "
            "or non-finite signal. Check the mask's outline in the report.",
        )
    if 0 < source.used < FEW_VOXELS:
        warn(
            "aif_voxels",
            f"The AIF is the mean of only {counted(source.used, 'voxel')}, so it may be noisy or "
            "too low. Mark more of the artery's lumen.",
        )
    if (missing := kept[~np.isfinite(blood[kept])]).size:
        raise InputError(
            f"the AIF has no value at {counted(missing.size, 'frame')}. "
            f"Leave them out with --drop-frames {ranges(missing)}."
        )
    if not settings.no_auto_drop:
        kept = without_bad_frames(times, kept, blood, tissue, settings.baseline_frames, warn)
    given = settings.baseline_frames and int(np.sum(kept < settings.baseline_frames))
    if given == 0:
        raise InputError("every baseline frame is dropped. Raise --baseline-frames, or drop fewer.")
    kind = settings.signal
    baseline = arrival.baseline_length(blood[kept], given, kind == "concentration", warn)
    raw = has_offset(blood[kept], baseline)
    if kind == "concentration" and raw and baseline > 1:
        warn(
            "offset",
            "The concentration is not 0 before the bolus, so each curve's baseline was "
            "subtracted. If these are raw signals, leave out --signal concentration.",
        )
        kind = "difference"

    if kind == "spgr" and settings.t1 is None and not settings.vfa:
        kind = "desaturated"
    scanned = raw or (tissue is not None and has_offset(tissue[kept], baseline))
    used = spgr if settings.signal == "spgr" else None
    found = Preparation(times, blood, kept, baseline, kind, used, raw, scanned)
    found = converted(found, source, spgr and spgr.at_b1(source.b1), settings, warn)
    aif = found.aif
    if not (aif[kept[baseline:]] > 0).any():
        raise InputError("the AIF never rises above 0. Use --signal difference for raw signal.")
    peak = arrival.first_peak(aif[kept])
    if aif[kept[peak]] <= 0 or not baseline:
        peak = int(np.argmax(aif[kept]))
    bolus.review(times[kept], kept, aif[kept], baseline, peak, warn)
    bolus.review_order(aif[kept], sample[kept, :: 1 + sample.shape[1] // 3000], warn)
    return found


def has_offset(blood: np.ndarray, baseline: int) -> bool:
    """Whether the curve rests on a baseline signal, as opposed to starting from 0."""
    level = blood[:baseline].mean() if baseline else 0.0
    noise = roughness(blood) / np.sqrt(max(baseline, 1))
    return bool(abs(level) > max(OFFSET * (blood.max() - level), 4 * noise))
