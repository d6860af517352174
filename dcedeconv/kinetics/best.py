"""The choice among one compartment, uptake and exchange, for each curve."""

import numpy as np

from ..deconvolution.fit import Values
from .base import Parameter
from .compartments import (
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
from .exchange import Exchange
from .exponentials import Term
from .solver import Named, Solution
from .uptake import Uptake


class OneCompartment(CompartmentModel):
    """One compartment.

    The Tofts model and flow without leakage give the same curve, so its rate of inflow is reported
    as Ktrans and its volume as ve.
    """

    title = "one-compartment"
    parameters = KTRANS, VE
    unknowns = flow("inflow", 15), volume("ve", 0.2, 1.2)

    def terms(self, unknown: Named) -> list[Term]:
        """Return one exponential, and an empty term so that the layout is that of the others."""
        inflow = per_second(unknown["inflow"])
        return [
            Term(inflow, inflow / unknown["ve"], unknown["delay"]),
            Term(0 * inflow, 0.0, unknown["delay"]),
        ]

    def derive(self, unknown: Named) -> Named:
        """Return the rate of inflow as Ktrans."""
        return {"ktrans": KTRANS_PER_FLOW * unknown["inflow"]}


class BestModel(Exchange):
    """For each curve, the best supported of one compartment, `Uptake` and `Exchange`.

    The choice follows the Bayesian information criterion (BIC). A fit has the map `kinetic_model`
    (1, 2 or 3, in that order) and the maps of `Exchange`. Those that the chosen model does not
    determine hold NaN. One compartment gives `ktrans` and `ve`.

    Parameters
    ----------
    times, aif, baseline_frames, delay, delay_range, free_level, window
        As for `Tofts`.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(tissue, 0.01)
    >>> int(dcedeconv.BestModel(times, aif).fit(noisy).kinetic_model)
    1
    """

    title = "best supported of the one-compartment, uptake and exchange"
    parameters = Parameter("kinetic_model", (1, 3)), FP, VP, PS, VE, KTRANS  # type: ignore[assignment]

    def _prepare(self) -> None:
        """Set up the three models. They share this one's table."""
        super()._prepare()
        self._candidates = [kind.sharing(self) for kind in (OneCompartment, Uptake, Exchange)]

    def _fit_window(self, curves: np.ndarray) -> Values:
        """Fit every model, and keep for each curve the one with the lowest BIC."""
        observed = self.observe(curves)
        solutions = [model.solver.solve(observed) for model in self._candidates]
        misfits = np.array([solution.misfit for solution in solutions])
        sizes = np.array([len(model.solver.unknowns) for model in self._candidates])
        variance = observed.estimate_variance(misfits.min(axis=0), sizes.max())
        chosen = np.argmin(misfits / variance + sizes[:, None] * np.log(observed.frames), axis=0)

        values = {name: np.full(len(curves), np.nan) for name in self.map_names()}
        for index, (model, solution) in enumerate(zip(self._candidates, solutions, strict=True)):
            rows = np.flatnonzero(chosen == index)
            own = Solution(*(part[rows] for part in solution))
            for name, found in model.report(own, observed.take(rows)).items():
                values.setdefault(name, np.empty((len(curves), *found.shape[1:]), found.dtype))
                values[name][rows] = found
        return values | {
            "kinetic_model": np.uint8(1) + chosen.astype(np.uint8),
            "level": curves.mean(axis=1),
        }
