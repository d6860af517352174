"""Choosing the conversion from signal to enhancement, and applying it to the artery's curve."""

import numpy as np

from ..enhancement.arrival import first_peak
from ..enhancement.calibration import Calibration
from ..enhancement.signal_models import HOW_TO_CONVERT, SIGNAL_MODELS
from ..errors import InputError
from ..quality.bolus import check_artery_leads, check_bolus
from ..support.findings import Warn, ignore_finding
from .conversion import (
    BEFORE_SATURATION_CORRECTION,
    ArterialSignal,
    accept_as_converted,
    convert_aif,
)
from .curves import AifOptions, Bolus, PreparedAif

MAX_ORDER_CURVES = 3000  # The order of enhancement is judged on at most this many curves.


def convert_bolus(
    bolus: Bolus, calibration: Calibration, options: AifOptions, warn: Warn
) -> PreparedAif:
    """Convert the artery's curve to the AIF, and check its shape."""
    for finding in bolus.findings:
        warn(finding.code, finding.text)
    source = bolus.artery
    sequence = calibration.sequence
    has_baseline = bolus.has_baseline_signal
    conversion = choose_conversion(options, has_baseline and bolus.baseline > 1, warn)
    uses_sequence = options.signal in SIGNAL_MODELS
    model = None
    if sequence and (uses_sequence or has_baseline):
        model = sequence.at_b1(calibration.mean_b1(source.voxels))
    is_t1_known = options.is_t1_blood_given or (options.is_t1_blood_measured and has_baseline)
    artery = ArterialSignal(bolus, source.curve, model, calibration.t1_blood, is_t1_known)
    is_converted = source.is_external and not has_baseline and conversion != "difference"
    if conversion == "concentration" or is_converted:
        converted = accept_as_converted(artery, conversion, warn)
        if model and conversion == "millimolar" and not options.is_relaxivity_given:
            warn(
                "relaxivity",
                f"The relaxivity was assumed to be {model.relaxivity:g} /(mM s). The AIF is given "
                "in mM, so every flow and volume is inversely proportional to that value. Give "
                "--relaxivity for your contrast agent and field strength.",
            )
    else:
        explains_itself = uses_sequence or not options.is_automatic
        converted = convert_aif(artery, conversion, warn if explains_itself else ignore_finding)
        if has_baseline and sequence is None and not options.is_automatic:
            warn(
                "semi_quantitative",
                "The signal was not converted to concentration. In MRI the signal of the artery "
                "saturates, so flow is then semi-quantitative and tends to be too high. To convert "
                f"it, give {HOW_TO_CONVERT}.",
            )

    linear = converted.linear_aif
    prepared = PreparedAif(
        **vars(bolus),
        aif=bolus.fill_gaps(converted.aif),
        conversion=conversion,
        signal_model=sequence if uses_sequence else None,
        t1_blood=calibration.t1_blood,
        max_enhancement=converted.max_enhancement,
        uncertainty=source.uncertainty if converted.uncertainty is None else converted.uncertainty,
        uncorrected={} if linear is None else {BEFORE_SATURATION_CORRECTION: linear},
    )
    check_aif(prepared, warn)
    return prepared


def choose_conversion(options: AifOptions, has_baseline: bool, warn: Warn) -> str:
    """Return the name of the conversion, which follows from --signal and from the data."""
    if options.signal == "concentration" and has_baseline:
        warn(
            "offset",
            "The concentration is not 0 before the bolus, so the baseline of each curve was "
            "subtracted. If the curves are raw signal, leave out --signal concentration.",
        )
        return "difference"
    if options.signal in SIGNAL_MODELS:
        return "millimolar" if options.has_tissue_t1 else "desaturated"
    return options.signal


def check_aif(prepared: PreparedAif, warn: Warn) -> None:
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
    sample = prepared.tissue_sample
    sample = sample[kept, :: 1 + sample.shape[1] // MAX_ORDER_CURVES]
    check_artery_leads(aif, sample, prepared.artery.is_external, warn)
