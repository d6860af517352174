"""The base of the compartment models. A model only declares its unknowns and its equations."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ..deconvolution.fit import Values
from ..deconvolution.subspace import project_curves
from ..enhancement.screening import flag_where
from ..maps import FLOW_BOUNDS, FLOW_UNIT, VOLUME_BOUNDS, Status
from ..numerics.arrays import estimate_noise, squared_norms
from .base import RELATIVE_MODEL_ERROR, KineticModel, Need, Parameter
from .exponentials import ExponentialTable, Input, Term
from .solver import Named, Observations, Solution, Solver, Unknown

KTRANS_PER_FLOW = 0.01  # A flow of 1 mL/min/100mL is this much in 1/min.
# Blocks of this size need 70 MB less than those of the flow do. In much smaller ones, the time goes
# to Python's overhead in the solver's last steps.
CURVES_PER_BLOCK = 4000

FP = Parameter("fp", FLOW_BOUNDS, has_sd=True)
PS = Parameter("ps", FLOW_BOUNDS, has_sd=True)
VP = Parameter("vp", VOLUME_BOUNDS)
VE = Parameter("ve", VOLUME_BOUNDS, has_sd=True)
KTRANS = Parameter("ktrans", has_sd=True)
MAX_FLOW_INTERVAL_S = 4.0  # Frames that are further apart miss the passage through the vessels.
# Without the flow, a model cannot tell the vessels from the leak either.
FLOW_AND_LEAK_INTERVAL = Need(
    MAX_FLOW_INTERVAL_S,
    ("fp", "ps", "vp", "ktrans"),
    "Use --kinetics extended-tofts, which does not separate flow from permeability.",
)


def flow(name: str, typical: float, spread: float = 1.5) -> Unknown:
    """Declare an unknown flow, in mL/min/100mL."""
    return Unknown(name, typical, spread, FLOW_BOUNDS, scales=True)


def volume(name: str, typical: float, spread: float = 1.0) -> Unknown:
    """Declare an unknown volume fraction."""
    return Unknown(name, typical, spread, VOLUME_BOUNDS, scales=True)


def per_second(flow_value: np.ndarray) -> np.ndarray:
    """Convert a flow from mL/min/100mL to 1/s."""
    return flow_value / FLOW_UNIT


def pass_on(
    inflow: np.ndarray, first_rate: np.ndarray, transfer: np.ndarray, second_rate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the amplitudes of the two rates, for a compartment that fills a second one.

    The first compartment receives `inflow` and empties at `first_rate`. The second receives
    `transfer` times the content of the first, and empties at `second_rate`. All are in 1/s.
    """
    gap = np.maximum(first_rate - second_rate, second_rate)  # The first is far faster in tissue.
    second = inflow * transfer / gap
    return inflow - second, second


class CompartmentModel(KineticModel):
    """A model whose impulse response is a sum of exponentials. The shared `Solver` fits it."""

    unknowns: ClassVar[tuple[Unknown, ...]]
    arterial_delay: ClassVar[Unknown] = Unknown("delay", 3.0, 6.0, (0, 0), logarithmic=False)

    @abstractmethod
    def terms(self, unknown: Named) -> list[Term]:
        """Return the terms of the tissue's curve, from the values of the unknowns."""

    def derive(self, unknown: Named) -> Named:
        """Return the parameters that are not unknowns themselves."""
        return {}

    def basin(self, unknown: Named) -> np.ndarray:
        """Tell near which maximum of the posterior each point lies. Most models have only one."""
        return np.zeros(unknown["delay"].shape)

    def sources(self) -> list[Input]:
        """Return the inputs of the tissue, in the unit of the scaled AIF."""
        return [Input(self.scaled_aif, self.delay_range)]

    def fitted_unknowns(self) -> tuple[Unknown, ...]:
        """Return the unknowns that are fitted besides the arterial delay."""
        return self.unknowns

    def _prepare(self) -> None:
        """Tabulate the inputs, and set up the solver."""
        self.block_size = min(self.block_size, CURVES_PER_BLOCK)
        self._use_table(
            ExponentialTable(self.times, self.sources(), self.in_window, self.free_level)
        )

    @classmethod
    def sharing(cls, other: "CompartmentModel") -> "CompartmentModel":
        """Make this model for the acquisition and the table of another with the same inputs."""
        model = cls.__new__(cls)
        vars(model).update(vars(other))
        model._use_table(other.solver.table)
        return model

    def _use_table(self, table: ExponentialTable) -> None:
        """Set up the solver for a table."""
        delay = replace(self.arterial_delay, bounds=self.delay_range)
        self.solver = Solver(table, [*self.fitted_unknowns(), delay], self.terms, self.basin)

    def resolved(self) -> dict[str, Any]:
        """Return the limits of the delay and of the window, and the prior of each unknown."""
        priors = {
            each.name: {"typical": each.typical, "spread": each.spread, "log": each.logarithmic}
            for each in self.solver.unknowns
        }
        return super().resolved() | {"priors": priors}

    def observe(self, curves: np.ndarray) -> Observations:
        """Express curves (curve, frame in the window) in the directions of the table."""
        scaled = (curves / self._peak).clip(-1e9, 1e9)
        directions = self.solver.table.directions
        if self.free_level:
            coordinates, energy, _ = project_curves(scaled, directions)
        else:
            coordinates = scaled @ directions
            energy = squared_norms(scaled)
        # Slow noise of the AIF reaches the tissue's curve multiplied by the volume of distribution.
        aif = self.aif[self.in_window] / self._peak
        volume_of_distribution = np.sqrt(energy / np.sum(aif**2))
        return Observations(
            np.ascontiguousarray(coordinates),
            np.maximum(energy - squared_norms(coordinates), 0),
            curves.shape[1],
            (estimate_noise(aif) * volume_of_distribution) ** 2,
        )

    def _fit_window(self, curves: np.ndarray) -> Values:
        """Fit the curves with the solver."""
        observed = self.observe(curves)
        solution = self.solver.solve(observed)
        return self.report(solution, observed) | {"level": curves.mean(axis=1)}

    def report(self, solution: Solution, observed: Observations) -> Values:
        """Turn the solver's fits into maps. A parameter that is not determined holds NaN."""
        points = solution.unknowns
        variance = observed.estimate_variance(solution.misfit, points.shape[1])
        varied = self.solver.vary(points.T)
        varied |= self.derive(varied)
        values = {each.name: varied[each.name][0] for each in self.parameters}
        with_sd = [each.name for each in self.parameters if each.has_sd]
        variances = self.solver.propagate(solution, variance, [varied[name] for name in with_sd])
        for name, squared_sd in zip(with_sd, variances, strict=True):
            values[f"{name}_sd"] = np.sqrt(squared_sd + (RELATIVE_MODEL_ERROR * values[name]) ** 2)
        tested = ["delay", *(name for name, found in values.items() if np.isfinite(found).any())]
        squared_residual = (solution.misfit + observed.remainder) / observed.frames
        return values | {
            "kinetic_delay": points[:, -1],
            "kinetic_residual": self._peak * np.sqrt(squared_residual),
            "coefficients": self._stack_terms(self.terms(self.solver.decode(points))),
            "status": flag_where(self.solver.is_at_bound(points, tested), Status.KINETICS_AT_BOUND),
        }

    @staticmethod
    def _stack_terms(terms: list[Term]) -> np.ndarray:
        """Return the amplitude, the rate and the delay of each term, side by side in a row."""
        return np.column_stack(np.broadcast_arrays(*(part for term in terms for part in term[:3])))

    def term_sources(self) -> list[int]:
        """Return the index of each term's input."""
        typical = self.solver.decode(np.zeros((1, len(self.solver.unknowns))))
        return [term.source for term in self.terms(typical)]

    def _stored_terms(self, values: Values) -> list[Term]:
        """Return the terms of stored fits. A curve that was not fitted has an amplitude of 0."""
        inputs = self.sources()
        columns = values["coefficients"].T
        return [
            Term(
                columns[3 * k],
                columns[3 * k + 1],
                columns[3 * k + 2].clip(*inputs[source].delay_range),
                source,
            )
            for k, source in enumerate(self.term_sources())
        ]

    def _model_curves(self, values: Values) -> np.ndarray:
        """Add up the terms of each fit."""
        return self.solver.table.curves(self._stored_terms(values))

    def response(self, values: Values, t: np.ndarray) -> np.ndarray:
        """Evaluate the impulse response to all inputs together, shaped (curve, time)."""
        decays = [
            term.amplitude[:, None] * np.exp(-np.multiply.outer(term.rate, np.maximum(t, 0)))
            for term in self._stored_terms(values)
        ]
        return np.sum(decays, axis=0) * (t >= 0)

    def exponential_terms(self, values: Values) -> np.ndarray:
        """Return the terms of each fit."""
        terms = values["coefficients"].reshape(-1, len(self.term_sources()), 3)
        return np.pad(terms, [(0, 0), (0, 0), (0, 1)])

    def term_inputs(self) -> list[Any]:
        """Return the input of each term, in the unit of the AIF."""
        inputs = self.sources()
        return [
            lambda t, source=source: self._peak * inputs[source].curve(t)
            for source in self.term_sources()
        ]
