"""Measuring the scanner's drift, and naming it where it rivals the enhancement."""

from dataclasses import replace

import numpy as np

from ...aif.curves import PreparedAif
from ...quality.drift import MIN_BASELINE_S, measure_drift
from ...support.defaults import MIN_BODY_BRIGHTNESS
from ...support.findings import Warn
from .context import AifContext

MAX_DRIFT_SHARE = 0.2  # Of the typical enhancement at the end of the scan.
MAX_WEAK_ENHANCEMENT = 0.1  # As a fraction of the baseline. A usual drift can rival a weaker one.
LAST_FRAMES = 5


def name_drift(prepared: PreparedAif, context: AifContext, warn: Warn) -> PreparedAif:
    """Record the drift of the signal, and warn if it is a large part of the late enhancement."""
    if not prepared.is_from_scanner or prepared.baseline < 2:
        return prepared
    times = prepared.times[prepared.kept]
    signal = prepared.tissue_sample[prepared.kept]
    signal = signal[:, ((signal > 0) & (signal < np.inf)).all(axis=0)]
    if signal.size == 0:
        return prepared
    levels = signal[: prepared.baseline].mean(axis=0)
    in_body = levels > MIN_BODY_BRIGHTNESS * np.quantile(levels, 0.9)
    signal = signal[:, in_body]
    late = signal[-LAST_FRAMES:].mean(axis=0) / levels[in_body] - 1
    # The weakest region of a table matters, but an image always has voxels that do not enhance.
    enhancement = np.quantile(np.abs(late), 0.75 if context.images else 0)
    drift = measure_drift(times, signal, prepared.baseline)
    if drift is None:
        if context.settings.kinetics == "patlak" and enhancement < MAX_WEAK_ENHANCEMENT:
            warn(
                "drift_unknown",
                f"The tissue enhances by only {enhancement:.1%}, so a drift of the scanner could "
                f"mimic its leak. The drift cannot be measured without {MIN_BASELINE_S:g} s of "
                "baseline, or tissue that does not enhance.",
            )
        return prepared
    total = drift.per_second * (times[-1] - times[: prepared.baseline].mean())
    if drift.is_evident and abs(total) > MAX_DRIFT_SHARE * enhancement:
        warn(
            "drift",
            f"The signal drifts by {60 * drift.per_second:+.2%} a minute, as measured in "
            f"{drift.source}. By the end of the scan that makes {total:+.1%}, while the tissue "
            f"changes by {enhancement:.1%} in all. The drift was not corrected, so Ktrans and the "
            f"volumes are too {'high' if total > 0 else 'low'}. Divide the signal by that drift "
            "before the analysis, or fit only the first minutes with --kinetic-window.",
        )
    entry = {"per_minute": 60 * drift.per_second, "sd": 60 * drift.sd, "source": drift.source}
    return replace(prepared, measurements=prepared.measurements | {"drift": entry})
