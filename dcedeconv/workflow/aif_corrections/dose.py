"""Comparing the AIF with the injected dose."""

from dataclasses import replace

import numpy as np

from ...aif.curves import PreparedAif
from ...quality.dose import check_dose, measure_late_concentration
from ...support.findings import Warn
from .context import AifContext


def convert_to_millimolar(prepared: PreparedAif, context: AifContext) -> np.ndarray | None:
    """Return the AIF in mM, or None if it cannot be converted.

    The conversion needs the sequence and the T1 of blood, but not the T1 of tissue.
    """
    is_given_in_millimolar = prepared.conversion == "concentration" and context.settings.dose
    if prepared.conversion == "millimolar" or is_given_in_millimolar:
        return prepared.aif
    calibration = context.calibration
    has_signal = prepared.has_baseline_signal and prepared.baseline_signal > 0
    if calibration.sequence is None or not has_signal:
        return None
    artery = prepared.artery
    sequence = calibration.sequence.at_b1(calibration.mean_b1(artery.voxels))
    return sequence.concentration(artery.curve / prepared.baseline_signal, calibration.t1_blood)


def compare_with_dose(prepared: PreparedAif, context: AifContext, warn: Warn) -> PreparedAif:
    """Test the size of the AIF against the injected dose.

    One to two minutes after the bolus, the contrast agent has mixed with the blood, so its
    concentration (the late level) is proportional to the dose. Returns the AIF with that level
    recorded, and with a larger uncertainty if the level is implausible.
    """
    settings = context.settings
    if settings.population_aif:
        return prepared
    concentration = convert_to_millimolar(prepared, context)
    level = None
    if concentration is not None:
        since_arrival = prepared.times[prepared.kept] - prepared.times[prepared.origin]
        level = measure_late_concentration(since_arrival, concentration[prepared.kept])
    if level is None:
        if settings.dose:
            warn(
                "unused_option",
                "--dose had no effect. Testing the AIF against it needs a concentration in mM, "
                "or a known pulse sequence, and a scan that lasts a minute after the bolus.",
            )
        return prepared
    was_converted_here = prepared.signal_model is not None and prepared.has_baseline_signal
    # Without a stated dose, only a concentration that this run computed can be called wrong.
    may_warn = bool(settings.dose or was_converted_here)
    added_sd = check_dose(level, settings.dose, may_warn, warn)
    return replace(prepared.with_added_uncertainty(added_sd), late_level=level)
