"""The check of the AIF's late concentration against the injected dose.

The figures are those of whole blood in 114 renal scans. The dose serves only as a test, because
scaling every AIF to it made repeated injections agree less.
"""

import numpy as np

from ..support.defaults import STANDARD_DOSE_MMOL_PER_KG
from ..support.findings import Warn

LATE_WINDOW_S = 60.0, 130.0  # Counted from the arrival of the bolus.
TYPICAL_MM_PER_DOSE = 5.9  # The late concentration in mM, for each mmol/kg.
MIN_MM_PER_DOSE = 1.9  # 95 % of the scans lay between these limits.
MAX_MM_PER_DOSE = 12.5
MAX_LEVEL_MM = 1.6  # If the dose is not known, a higher level is implausible.


def measure_late_concentration(
    since_arrival: np.ndarray, concentration: np.ndarray
) -> float | None:
    """Return the AIF's median in the late window, or None if the scan does not reach that far."""
    is_late = (since_arrival >= LATE_WINDOW_S[0]) & (since_arrival <= LATE_WINDOW_S[1])
    late = concentration[is_late & np.isfinite(concentration)]
    return float(np.median(late)) if late.size else None


def plausible_levels(dose: float | None) -> tuple[float, float]:
    """Return the lowest and the highest late concentration, in mM, that this dose can give."""
    return (dose * MIN_MM_PER_DOSE, dose * MAX_MM_PER_DOSE) if dose else (0.0, MAX_LEVEL_MM)


def check_dose(level: float, dose: float | None, is_judged: bool, warn: Warn) -> float:
    """Report the dose that a late `level` in mM implies, and warn if it is implausible.

    Without `is_judged` there is only a note. Returns the relative SD to add to every flow.
    """
    finding = (
        f"One to two minutes after the bolus, the AIF is at {level:.2g} mM, as is typical of a "
        f"dose of {level / TYPICAL_MM_PER_DOSE:.2g} mmol/kg."
    )
    low, high = plausible_levels(dose)
    if not is_judged or level <= 0 or low <= level <= high:
        warn("implied_dose", finding)
        return 0.0
    expected = TYPICAL_MM_PER_DOSE * (dose or STANDARD_DOSE_MMOL_PER_KG)
    comparison = f"The dose was {dose:g} mmol/kg" if dose else "Such a high dose is rare"
    advice = "" if dose else " If the dose really was that high, give --dose."
    warn(
        "aif_level",
        f"{finding} {comparison}, so the AIF is probably too {'high' if level > high else 'low'} "
        f"and every flow too {'low' if level > high else 'high'}. The error bars were widened. "
        f"Check the T1 of blood, B1 and inflow, or use another artery.{advice}",
    )
    return min(abs(level / expected - 1) / 2, 1.0)
