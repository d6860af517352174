"""The model of the liver: two inputs, an extracellular space, and uptake by the liver cells."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..deconvolution.convolution import Convolution, interpolate_aif
from ..deconvolution.model import Aif
from ..errors import InputError
from ..maps import FLOW_BOUNDS
from ..support.arguments import as_floats, require_finite, require_positive
from .base import Need, Parameter
from .compartments import (
    FP,
    MAX_FLOW_INTERVAL_S,
    VE,
    CompartmentModel,
    flow,
    pass_on,
    per_second,
    volume,
)
from .exponentials import Input, Term
from .solver import Named, Unknown

KHE = Parameter("khe", FLOW_BOUNDS, has_sd=True)
ARTERIAL_FRACTION = Parameter("arterial_fraction", (0, 1))
# Without a portal curve, the gut is assumed to delay the AIF and to spread it over this time.
GUT_TRANSIT_S = 15.0
GUT_DELAY_S = Unknown("gut_delay", 5.0, 2.0, (0.0, 12.0), logarithmic=False)
GUT_STEP_S = 0.125  # The step of time on which that curve is computed.
ARTERY, PORTAL_VEIN = range(2)


class Liver(CompartmentModel):
    """The model of the liver, with an arterial and a portal input and uptake by the liver cells.

    A fit has the maps `ve` (a fraction) and `khe` (mL/min/100mL) with their SDs, `kinetic_delay`
    (s), `kinetic_residual` and `status`. It also has `fp` (mL/min/100mL), `fp_sd` and
    `arterial_fraction`, which hold NaN unless a portal curve is given.

    Parameters
    ----------
    times, aif, baseline_frames, delay, delay_range, free_level, window
        As for `Tofts`.
    portal : array_like, shape (frames,), optional
        The concentration in the plasma of the portal vein, in the unit of the AIF.
    relaxivity_ratio : float, optional
        The relaxivity of the contrast agent in the liver cells, divided by that in blood.

    Examples
    --------
    >>> fit = dcedeconv.Liver(times, aif).fit(tissue)
    >>> bool(fit.khe < 1), bool(np.isnan(fit.fp))
    (True, True)
    """

    title = "dual-input liver"
    inputs = "aif", "portal"
    parameters = FP, ARTERIAL_FRACTION, VE, KHE
    unknowns = (
        flow("fp", 70, 1.0),
        Unknown("arterial_fraction", 0.3, 0.3, ARTERIAL_FRACTION.bounds, logarithmic=False),
        volume("ve", 0.2, 0.7),
        flow("khe", 5, 2.0),
        Unknown("cell_transit", 2000.0, 0.6, (300.0, 36000.0)),
    )
    arterial_delay = Unknown("delay", 2.0, 4.0, (0, 0), logarithmic=False)
    min_duration = Need(120, ("khe",), "Uptake by the liver cells takes minutes to show.")
    max_interval = Need(MAX_FLOW_INTERVAL_S, ("fp", "arterial_fraction"))

    def __init__(
        self,
        times: ArrayLike,
        aif: Aif,
        *,
        portal: ArrayLike | None = None,
        relaxivity_ratio: float = 1.0,
        **options: Any,
    ) -> None:
        self.portal = None if portal is None else as_floats(portal, "portal")
        require_finite(relaxivity_ratio=relaxivity_ratio)
        require_positive(relaxivity_ratio=relaxivity_ratio)
        self.relaxivity_ratio = relaxivity_ratio
        if self.portal is not None and (
            self.portal.shape != np.shape(times) or not np.isfinite(self.portal).all()
        ):
            raise InputError(
                "The portal curve does not have one finite value for each frame.",
                "Give it at the same times as the AIF.",
                code="argument_shape",
            )
        super().__init__(times, aif, **options)

    @cached_property
    def _gut_outflow(self) -> tuple[np.ndarray, np.ndarray]:
        """The times and the values of the scaled AIF after the gut has spread it."""
        convolution = Convolution(self.times, self.scaled_aif, step=GUT_STEP_S)
        spread = np.exp(-convolution.nodes / GUT_TRANSIT_S) / GUT_TRANSIT_S
        return convolution.nodes[::2], convolution.of(spread)

    def sources(self) -> list[Input]:
        """Return the artery, and the measured or the assumed portal vein."""
        if self.portal is None:
            vein = Input(lambda t: np.interp(t, *self._gut_outflow), GUT_DELAY_S.bounds)
        else:
            times = self.times[self.origin :]
            portal = self.portal[self.origin :] / self._peak
            vein = Input(lambda t: interpolate_aif(times, portal, t, self.origin > 0), (0.0, 0.0))
        return [*super().sources(), vein]

    def fitted_unknowns(self) -> tuple[Unknown, ...]:
        """Return the unknowns. They include the delay in the gut if no portal curve is given."""
        return (*self.unknowns, GUT_DELAY_S) if self.portal is None else self.unknowns

    def terms(self, unknown: Named) -> list[Term]:
        """Return the extracellular and the cellular exponential, for each of the two inputs."""
        fp = per_second(unknown["fp"])
        khe = per_second(unknown["khe"])
        rates = (fp + khe) / unknown["ve"], 1 / unknown["cell_transit"]
        visible_uptake = self.relaxivity_ratio * khe / unknown["ve"]
        amplitudes = pass_on(fp, rates[0], visible_uptake, rates[1])
        supplies = (
            (ARTERY, unknown["arterial_fraction"], unknown["delay"]),
            (PORTAL_VEIN, 1 - unknown["arterial_fraction"], unknown.get("gut_delay", 0.0)),
        )
        return [
            Term(fraction * amplitude, rate, delay, source)
            for source, fraction, delay in supplies
            for amplitude, rate in zip(amplitudes, rates, strict=True)
        ]

    def derive(self, unknown: Named) -> Named:
        """Leave the flow and its division empty, unless a portal curve determines them."""
        if self.portal is not None:
            return {}
        return dict.fromkeys(["fp", "arterial_fraction"], np.full_like(unknown["fp"], np.nan))

    def resolved(self) -> dict[str, Any]:
        """Also return whether a portal curve was used, and the ratio of the relaxivities."""
        own = {"portal": self.portal is not None, "relaxivity_ratio": self.relaxivity_ratio}
        return super().resolved() | own
