"""The two-compartment exchange model (2CXM)."""

import numpy as np

from .base import Need
from .compartments import (
    FLOW_AND_LEAK_INTERVAL,
    FP,
    KTRANS,
    KTRANS_PER_FLOW,
    PS,
    VE,
    VP,
    CompartmentModel,
    flow,
    per_second,
    volume,
)
from .exponentials import Term
from .solver import Named


class Exchange(CompartmentModel):
    """The two-compartment exchange model (2CXM), which separates flow from permeability.

    Plasma flows through the volume vp at the rate fp, and exchanges the contrast agent with the
    extravascular volume ve at the rate ps. A fit has the maps `fp` and `ps` (mL/min/100mL), `vp`
    and `ve` (fractions), `ktrans` (1/min), their SDs except for that of `vp`, `kinetic_delay` (s),
    `kinetic_residual` and `status`.

    Parameters
    ----------
    times, aif, baseline_frames, delay, delay_range, free_level, window
        As for `Tofts`.

    Examples
    --------
    >>> fit = dcedeconv.Exchange(times, aif).fit(tissue)
    >>> round(int(fit.fp), -1), round(float(fit.vp + fit.ve), 1)
    (60, 0.3)
    """

    title = "two-compartment exchange"
    parameters = FP, VP, PS, VE, KTRANS
    unknowns = flow("fp", 30), volume("vp", 0.06, 1.2), flow("ps", 8), volume("ve", 0.2)
    min_duration = Need(45, ("ps", "ve"), "The uptake model suits a shorter scan.")
    max_interval = FLOW_AND_LEAK_INTERVAL

    def terms(self, unknown: Named) -> list[Term]:
        """Return the two exponentials, whose rates are the eigenvalues of the model."""
        fp = per_second(unknown["fp"])
        ps = per_second(unknown["ps"])
        washout = fp / unknown["vp"]
        leak = ps / unknown["vp"]
        backflux = ps / unknown["ve"]
        mean_rate = (washout + leak + backflux) / 2
        half_gap = np.sqrt((washout + leak - backflux) ** 2 / 4 + leak * backflux)
        fast = mean_rate + half_gap
        slow = washout * backflux / fast
        slow_fraction = (fast - washout) / (2 * half_gap)
        return [
            Term(fp * (1 - slow_fraction), fast, unknown["delay"]),
            Term(fp * slow_fraction, slow, unknown["delay"]),
        ]

    def derive(self, unknown: Named) -> Named:
        """Return Ktrans, which follows from the flow and the permeability."""
        return {"ktrans": compute_ktrans(unknown)}

    def basin(self, unknown: Named) -> np.ndarray:
        """Tell flow-limited from permeability-limited tissue, whose curves can be very similar."""
        return extraction_fraction(unknown) > 0.5


def extraction_fraction(unknown: Named) -> np.ndarray:
    """Return the fraction of the contrast agent that leaves the plasma in one passage."""
    return unknown["ps"] / (unknown["ps"] + unknown["fp"])


def compute_ktrans(unknown: Named) -> np.ndarray:
    """Return Ktrans in 1/min, which is the plasma flow times the extraction fraction."""
    return KTRANS_PER_FLOW * unknown["fp"] * extraction_fraction(unknown)
