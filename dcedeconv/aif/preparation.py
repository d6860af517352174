"""What is decided once for a scan: its usable frames, its baseline and its AIF."""

import numpy as np

from ..deconvolution.model import screen
from ..enhancement import arrival, dropouts
from ..enhancement.dropouts import FEWEST_FRAMES, wanted_frames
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
    tissue: np.ndarray | None,
    settings: Settings,
    spgr: Spgr | None,
    warn: Warn,
) -> Preparation:
    """`tissue` is the mean signal outside the artery, at every frame.

    `spgr` is the sequence, if it is known, even where the settings convert nothing with it.
    """
    blood, kept = source.curve, wanted_frames(settings, times.size)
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
        kept = without_bad_frames(times, kept, blood, tissue, settings, warn)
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
    aif, mean = found.aif, None if tissue is None else tissue[kept]
    if not (aif[kept[baseline:]] > 0).any():
        raise InputError("the AIF never rises above 0. Use --signal difference for raw signal.")
    peak = arrival.first_peak(aif[kept])
    if aif[kept[peak]] <= 0 or not baseline:
        peak = int(np.argmax(aif[kept]))
    bolus.review(times[kept], kept, aif[kept], mean, baseline, peak, warn)
    return found


def without_bad_frames(
    times: np.ndarray,
    kept: np.ndarray,
    blood: np.ndarray,
    tissue: np.ndarray | None,
    settings: Settings,
    warn: Warn,
) -> np.ndarray:
    def curves() -> tuple[np.ndarray, np.ndarray | None]:
        return blood[kept], None if tissue is None else tissue[kept]

    lost = dropouts.find_dropouts(times[kept], *curves())
    if lost.any() and np.sum(~lost) >= FEWEST_FRAMES:
        warn(
            "dropouts",
            f"The signal drops out or flashes in {counted(lost.sum(), 'frame')} "
            f"({ranges(kept[lost])}), which the fit leaves out. --no-auto-drop keeps them.",
        )
        kept = kept[~lost]
    baseline = arrival.count_baseline(blood[kept])
    if settings.baseline_frames:
        baseline = min(baseline, int(np.sum(kept < settings.baseline_frames)))
    unsteady = dropouts.find_unsteady(*curves(), baseline)
    if unsteady.any():
        warn(
            "unsteady",
            f"The signal is not in the steady state in {counted(unsteady.sum(), 'frame')} "
            f"({ranges(kept[unsteady])}), which the fit leaves out. --no-auto-drop keeps them.",
        )
    return kept[~unsteady]


def has_offset(blood: np.ndarray, baseline: int) -> bool:
    """Whether the curve rests on a baseline signal, as opposed to starting from 0."""
    level = blood[:baseline].mean() if baseline else 0.0
    noise = roughness(blood) / np.sqrt(max(baseline, 1))
    return bool(abs(level) > max(OFFSET * (blood.max() - level), 4 * noise))


def mean_tissue(signal: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
    """The mean of the curves (frame, curve) that are finite and vary over the `wanted` frames."""
    usable = screen(signal[wanted].T) == 0
    with np.errstate(all="ignore"):
        return signal[:, usable].mean(axis=1) if usable.any() else None
