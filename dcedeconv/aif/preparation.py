"""What is decided once for a scan: its usable frames, its baseline and its AIF."""

import numpy as np

from ..enhancement.arrival import choose_baseline_length, first_peak
from ..enhancement.dropouts import average_tissue, drop_bad_frames
from ..enhancement.signal_models import SignalModel
from ..errors import InputError
from ..quality.bolus import check_artery_leads, check_bolus
from ..support.arrays import estimate_noise
from ..support.defaults import MIN_ARTERY_VOXELS
from ..support.findings import Warn, ignore_finding
from ..support.wording import count_noun, format_ranges
from .conversion import (
    BEFORE_SATURATION_CORRECTION,
    ArterialSignal,
    accept_as_converted,
    convert_aif,
)
from .curves import AifOptions, ArterialCurve, Frames, PreparedAif

MIN_BASELINE_FRACTION = 0.03  # A baseline above this fraction of the bolus is real signal.
MIN_BASELINE_SNR = 4.0  # It must also exceed this many standard errors.
MAX_ORDER_CURVES = 3000  # The order of enhancement is judged on at most this many curves.


def prepare_frames_and_aif(
    frames: Frames,
    source: ArterialCurve,
    sample: np.ndarray,
    options: AifOptions,
    model: SignalModel | None,
    warn: Warn,
) -> PreparedAif:
    """Choose the frames and the baseline, convert the AIF, and check its shape.

    `frames` keeps the frames that the user wants, and its baseline is not yet known. `sample`
    (frame, curve) is the signal of some voxels or regions outside the artery. `model` is the
    sequence if it is known, even if the options do not ask to convert with it.
    """
    check_artery_size(source, warn)
    tissue = average_tissue(sample, frames.kept)
    frames = choose_frames(frames, source.curve, tissue, options, warn)
    kept = frames.kept
    has_baseline = has_baseline_signal(source.curve[kept], frames.baseline)
    tissue_has_baseline = tissue is not None and has_baseline_signal(tissue[kept], frames.baseline)
    conversion = choose_conversion(options, has_baseline and frames.baseline > 1, warn)

    is_used = options.signal == "spgr"
    artery_model = model.at_b1(source.b1) if model and (is_used or has_baseline) else None
    artery = ArterialSignal(frames, source.curve, artery_model, options.t1_blood)
    is_converted = source.is_external and not has_baseline and conversion != "difference"
    if conversion == "concentration" or is_converted:
        converted = accept_as_converted(artery, conversion, warn)
    else:
        explains_itself = not options.is_automatic or conversion not in ("difference", "relative")
        converted = convert_aif(artery, conversion, warn if explains_itself else ignore_finding)
        if has_baseline and model is None and not options.is_automatic:
            warn(
                "semi_quantitative",
                "The signal was not converted to concentration. In MRI the signal of the artery "
                "saturates, so flow is then semi-quantitative and tends to be too high. For a "
                "spoiled gradient echo, give --signal spgr with --tr and --flip-angle.",
            )

    linear = converted.linear_aif
    prepared = PreparedAif(
        **vars(frames),
        aif=frames.fill_gaps(converted.aif),
        conversion=conversion,
        signal_model=model if is_used else None,
        has_baseline_signal=has_baseline,
        is_from_scanner=has_baseline or tissue_has_baseline,
        max_enhancement=converted.max_enhancement,
        uncertainty=source.uncertainty if converted.uncertainty is None else converted.uncertainty,
        uncorrected={} if linear is None else {BEFORE_SATURATION_CORRECTION: linear},
        function=None if has_baseline else source.function,
    )
    check_aif(prepared, sample, warn)
    return prepared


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


def choose_conversion(options: AifOptions, has_baseline: bool, warn: Warn) -> str:
    """Return the name of the conversion, which follows from --signal and from the data."""
    if options.signal == "concentration" and has_baseline:
        warn(
            "offset",
            "The concentration is not 0 before the bolus, so the baseline of each curve was "
            "subtracted. If the curves are raw signal, leave out --signal concentration.",
        )
        return "difference"
    if options.signal == "spgr" and not options.has_tissue_t1:
        return "desaturated"
    return options.signal


def has_baseline_signal(curve: np.ndarray, baseline: int) -> bool:
    """Tell whether a curve starts from a baseline signal, as opposed to starting from 0."""
    level = curve[:baseline].mean() if baseline else 0.0
    standard_error = estimate_noise(curve) / np.sqrt(max(baseline, 1))
    height = curve.max() - level
    return bool(abs(level) > max(MIN_BASELINE_FRACTION * height, MIN_BASELINE_SNR * standard_error))


def check_aif(prepared: PreparedAif, sample: np.ndarray, warn: Warn) -> None:
    """Check that the converted AIF looks like a bolus that arrives before the tissue enhances."""
    kept = prepared.kept
    aif = prepared.aif[kept]
    if not (aif[prepared.baseline :] > 0).any():
        raise InputError(
            "The AIF never rises above 0.",
            "If the curves are raw signal, give --signal difference.",
            code="no_bolus",
        )
    peak = first_peak(aif)
    if aif[peak] <= 0 or not prepared.baseline:
        peak = int(np.argmax(aif))
    check_bolus(prepared.times[kept], kept, aif, prepared.baseline, peak, warn)
    check_artery_leads(aif, sample[kept, :: 1 + sample.shape[1] // MAX_ORDER_CURVES], warn)
