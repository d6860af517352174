"""The two-compartment uptake model (2CUM)."""

from .base import Need
from .compartments import (
    FLOW_AND_LEAK_INTERVAL,
    FP,
    KTRANS,
    PS,
    VP,
    CompartmentModel,
    flow,
    per_second,
    volume,
)
from .exchange import compute_ktrans, extraction_fraction
from .exponentials import Term
from .solver import Named


class Uptake(CompartmentModel):
    """The two-compartment uptake model (2CUM), in which nothing returns to the plasma.

    It suits scans that are too short to show the washout. A fit has the maps of `Exchange`, except
    for `ve`.

    Parameters
    ----------
    times, aif, baseline_frames, delay, delay_range, free_level, window
        As for `Tofts`.

    Examples
    --------
    >>> round(float(dcedeconv.Uptake(times, aif).fit(tissue).fp))
    60
    """

    title = "two-compartment uptake"
    parameters = FP, VP, PS, KTRANS
    unknowns = flow("fp", 30), volume("vp", 0.06, 1.2), flow("ps", 5, 2.0)
    min_duration = Need(30, ("ps", "ktrans"))
    max_interval = FLOW_AND_LEAK_INTERVAL

    def terms(self, unknown: Named) -> list[Term]:
        """Return the passage through the plasma, and the part that stays in the tissue."""
        fp = per_second(unknown["fp"])
        extracted = extraction_fraction(unknown)
        rate = per_second(unknown["fp"] + unknown["ps"]) / unknown["vp"]
        return [
            Term(fp * (1 - extracted), rate, unknown["delay"]),
            Term(fp * extracted, 0.0, unknown["delay"]),
        ]

    def derive(self, unknown: Named) -> Named:
        """Return Ktrans, which follows from the flow and the permeability."""
        return {"ktrans": compute_ktrans(unknown)}
