"""Choosing among several arteries that --auto-aif has found, and comparing their AIFs."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..aif.curves import Bolus, PreparedAif
from ..errors import InputError
from ..support.findings import Warn, ignore_finding
from .aif_corrections import AifContext, prepare_aif

# The first artery is the brightest, so another must be less uncertain by this factor to replace it.
MIN_UNCERTAINTY_RATIO = 1.2
MAX_DISAGREEMENT = 1.25  # Two AIFs disagree if their areas differ by more than this factor.
AREA_WINDOW_S = 60.0


def prepare_best_aif(bolus: Bolus, context: AifContext, warn: Warn) -> PreparedAif:
    """Prepare the AIF of the least uncertain artery. Its error bar allows for the others."""
    trials = []
    for artery in (bolus.artery, *bolus.artery.alternatives) if bolus.artery.alternatives else ():
        with suppress(InputError):  # An artery that cannot be converted is no choice.
            trials.append(prepare_aif(replace(bolus, artery=artery), context, ignore_finding))
    if not trials:
        return prepare_aif(bolus, context, warn)
    best = min(trials, key=lambda trial: trial.uncertainty)
    if trials[0].uncertainty <= MIN_UNCERTAINTY_RATIO * best.uncertainty:
        best = trials[0]
    prepared = prepare_aif(replace(bolus, artery=best.artery), context, warn)
    ratios = [measure_area(trial) / measure_area(best) for trial in trials if trial is not best]
    if not ratios:
        return prepared
    ratio = max(ratios, key=lambda each: abs(np.log(each)))
    if abs(np.log(ratio)) > np.log(MAX_DISAGREEMENT):
        warn(
            "arteries_disagree",
            f"{len(trials)} arteries were found, and the least uncertain one was used. In the "
            f"first minute, the AIF of another is {ratio:.2g} times as high, although the same "
            "blood flows through both. B1, inflow or the coil can cause this. Every flow is "
            "uncertain by about that factor, so the error bars were widened. In a study, use the "
            "same artery at each visit, with --aif-mask.",
        )
    # Two values whose logarithms differ by d have an SD of d / sqrt(2).
    uncertainty = max(prepared.uncertainty, abs(float(np.log(ratio))) / np.sqrt(2))
    measurements = prepared.measurements | {"other_arteries": {"area_ratios": ratios}}
    return replace(prepared, uncertainty=uncertainty, measurements=measurements)


def measure_area(prepared: PreparedAif) -> float:
    """Return the mean of the AIF in the first minute after the arrival of the bolus."""
    since_arrival = prepared.times[prepared.kept] - prepared.times[prepared.origin]
    in_window = (since_arrival >= 0) & (since_arrival <= max(AREA_WINDOW_S, prepared.lags[1]))
    return float(np.abs(prepared.aif[prepared.kept][in_window]).mean())
