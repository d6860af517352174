"""The two-compartment filtration model of the kidney."""

from ..maps import FLOW_BOUNDS
from .base import Need, Parameter
from .compartments import (
    FP,
    MAX_FLOW_INTERVAL_S,
    VP,
    CompartmentModel,
    flow,
    pass_on,
    per_second,
    volume,
)
from .exponentials import Term
from .solver import Named, Unknown

FT = Parameter("ft", FLOW_BOUNDS, has_sd=True)
# A shorter transit through the tubules could be mistaken for the passage through the vessels.
TUBULAR_TRANSIT_S = Unknown("tubular_transit", 250.0, 0.5, (120.0, 600.0))


class Filtration(CompartmentModel):
    """The two-compartment filtration model of the kidney.

    Plasma flows through the volume vp at the rate fp, and the tubules receive the filtrate at the
    rate ft. A kidney's GFR is ft times its volume. A fit has the maps `fp` and `ft`
    (mL/min/100mL) with their SDs, `vp`, `kinetic_delay` (s), `kinetic_residual` and `status`.

    Parameters
    ----------
    times, aif, baseline_frames, delay, delay_range, free_level
        As for `Tofts`.
    window : (float, float), optional
        As for `Tofts`. The default is the first 120 s, before much urine has left the tubules.

    Examples
    --------
    >>> fit = dcedeconv.Filtration(times, aif).fit(tissue)
    >>> round(float(fit.fp)), bool(fit.ft < 1)
    (60, True)
    """

    title = "two-compartment filtration"
    parameters = FP, VP, FT
    unknowns = flow("fp", 120, 1.2), volume("vp", 0.2), flow("ft", 20), TUBULAR_TRANSIT_S
    arterial_delay = Unknown("delay", 1.5, 1.5, (0, 0), logarithmic=False)
    default_window = 0.0, 120.0
    min_duration = Need(
        80, ("ft",), "The GFR follows from Ft. Scan for two minutes after the bolus."
    )
    max_interval = Need(MAX_FLOW_INTERVAL_S, ("fp", "vp"))

    def terms(self, unknown: Named) -> list[Term]:
        """Return the passage through the vessels, and that through the tubules."""
        fp = per_second(unknown["fp"])
        vascular_rate = fp / unknown["vp"]
        tubular_rate = 1 / unknown["tubular_transit"]
        filtered = per_second(unknown["ft"]) / unknown["vp"]
        vascular, tubular = pass_on(fp, vascular_rate, filtered, tubular_rate)
        return [
            Term(vascular, vascular_rate, unknown["delay"]),
            Term(tubular, tubular_rate, unknown["delay"]),
        ]
