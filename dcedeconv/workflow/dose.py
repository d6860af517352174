"""Comparing the AIF of a scan or a table with the injected dose."""

from dataclasses import replace

import numpy as np

from ..aif.curves import ArterialCurve, PreparedAif
from ..enhancement.signal_models import SignalModel
from ..quality.dose import check_dose, measure_late_concentration
from ..settings import Settings
from ..support.defaults import DEFAULT_BLOOD_T1_S
from ..support.findings import Warn


def aif_in_millimolar(
    prepared: PreparedAif, artery: ArterialCurve, model: SignalModel | None, settings: Settings
) -> np.ndarray | None:
    """Return the AIF in mM, or None if it cannot be converted.

    The conversion needs the sequence and the T1 of blood, but not the T1 of tissue.
    """
    if prepared.conversion == "spgr" or (prepared.conversion == "concentration" and settings.dose):
        return prepared.aif
    baseline = artery.curve[prepared.kept_baseline].mean() if prepared.has_baseline_signal else 0
    if model is None or baseline <= 0:
        return None
    t1 = settings.t1_blood or DEFAULT_BLOOD_T1_S
    return model.at_b1(artery.b1).concentration(artery.curve / baseline, t1)


def compare_with_dose(
    prepared: PreparedAif,
    artery: ArterialCurve,
    model: SignalModel | None,
    settings: Settings,
    warn: Warn,
) -> PreparedAif:
    """Test the size of the AIF against the injected dose.

    One to two minutes after the bolus, the contrast agent has mixed with the blood, so its
    concentration (the late level) is proportional to the dose. Returns the AIF with that level
    recorded, and with a larger uncertainty if the level is implausible.
    """
    if settings.population_aif:
        return prepared
    concentration = aif_in_millimolar(prepared, artery, model, settings)
    level = None
    if concentration is not None:
        since_arrival = prepared.times[prepared.kept] - prepared.times[prepared.origin]
        level = measure_late_concentration(since_arrival, concentration[prepared.kept])
    if level is None:
        if settings.dose:
            warn(
                "unused_option",
                "--dose had no effect. Testing the AIF against it needs a concentration in mM, "
                "or a known spoiled gradient echo, and a scan that lasts a minute after the "
                "bolus.",
            )
        return prepared
    was_converted_here = prepared.signal_model is not None and prepared.has_baseline_signal
    # Without a stated dose, only a concentration that this run computed can be called wrong.
    may_warn = bool(settings.dose or was_converted_here)
    added_sd = check_dose(level, settings.dose, may_warn, warn)
    return replace(prepared.with_added_uncertainty(added_sd), late_level=level)
