"""The Tofts, extended Tofts and Patlak models.

All three are cases of c = vp c_p + Ktrans (c_p * exp(-kep t)). Here c is the concentration in the
tissue, c_p is that in arterial plasma after a delay, * is a convolution, and kep = Ktrans / ve.

For a given kep and delay, c is linear in Ktrans and vp. The fit therefore solves for those two at
each *node* of a grid of rates kep and delays, and interpolates between the best nodes. A curve
enters only through its *coordinates* in the few directions that the grid's curves span.

The *strength* of a curve is the norm of its fit divided by the SD of its noise. For a weak curve,
least squares often ends at a bound, so the mean of the posterior over the grid is used instead.
"""

from typing import Any, NamedTuple

import numpy as np

from ..deconvolution.fit import Values
from ..deconvolution.subspace import project_curves, sum_squared_residuals
from ..enhancement.screening import flag_where
from ..maps import Status
from ..numerics.arrays import squared_norms
from .base import RELATIVE_MODEL_ERROR, KineticModel, Need, Parameter
from .best import BestModel
from .exchange import Exchange
from .filtration import Filtration
from .grid import RateDelayGrid
from .liver import Liver
from .uptake import Uptake

SECONDS_PER_MINUTE = 60.0
MIN_KEP_PER_MIN = 0.002  # The rate kep is Ktrans / ve.
RATE_RATIO = 1.09  # The ratio of neighbouring rates on the grid.
POSTERIOR_SNR = 15.0  # Below this norm of a curve over its noise SD, the posterior mean is used.
LEAST_SQUARES_SNR = 25.0  # Above this, least squares is used. Between the two, they are blended.
COARSE_POSTERIOR_SNR = 6.0  # Below this, the posterior is so wide that half of the nodes suffice.
MAX_UNKNOWNS = 5  # Ktrans, kep, vp, the delay and the constant each take one degree of freedom.
MAX_COORDINATE = 1e9  # In peaks of the AIF. The square of a larger value could overflow float32.
TINY = 1e-300  # A divisor of 0 is replaced by this.
MIN_RELATIVE_MISFIT = 1e-12  # This keeps the noise variance of an exact curve above 0.

KTRANS = Parameter("ktrans", has_sd=True)
VE = Parameter("ve", (0, 1))
VP = Parameter("vp", (0, 1))


class Estimates(NamedTuple):
    """The estimates of the Tofts family, with one value for each curve."""

    transfer: np.ndarray  # Ktrans, in 1/s.
    transfer_sd: np.ndarray
    ve: np.ndarray
    vp: np.ndarray
    delay_index: np.ndarray  # A fractional index into the grid's delays.


class Kinetic(KineticModel):
    """The Tofts family, c = vp c_p + Ktrans (c_p * exp(-kep t)), with an arterial delay.

    Curves are fitted by bounded least squares, and weak curves by the posterior mean. A fit's
    `impulse_response` is that of the extravascular space, without the plasma's spike at t = 0.
    """

    takes_float32 = True
    has_plasma: bool
    fastest: float  # The largest kep, per minute. It is 0 if nothing returns to the plasma.

    def _prepare(self) -> None:
        """Tabulate the model's curves, for the frames in the window and for all frames."""
        rates = np.zeros(1)
        if self.fastest:
            count = round(np.log(self.fastest / MIN_KEP_PER_MIN) / np.log(RATE_RATIO))
            rates = np.geomspace(MIN_KEP_PER_MIN, self.fastest, count) / SECONDS_PER_MINUTE
        shared = self.scaled_aif, rates, self.delay_range, self.has_plasma, self.free_level
        self._grid = RateDelayGrid(self.times[self.in_window], *shared)
        self._whole_grid = (
            self._grid if self.in_window.all() else RateDelayGrid(self.times, *shared)
        )

    def resolved(self) -> dict[str, Any]:
        """Return the limits of the delay, of the window and of kep."""
        rates = [MIN_KEP_PER_MIN, self.fastest] if self.fastest else None
        return super().resolved() | {"kep_range_per_min": rates}

    def _fit_window(self, curves: np.ndarray) -> Values:
        """Fit by least squares, and move the estimates of weak curves towards the posterior."""
        grid = self._grid
        frames = curves.shape[1]
        coordinates, energy, level = self._project(curves)
        scaled = (coordinates / self._peak).clip(-MAX_COORDINATE, MAX_COORDINATE)
        solution = grid.solve(scaled)
        misfit = sum_squared_residuals(coordinates, energy, self._peak * solution.fitted)
        degrees_of_freedom = max(frames - MAX_UNKNOWNS, 1)
        variance = (misfit + MIN_RELATIVE_MISFIT * energy) / degrees_of_freedom / self._peak**2

        rate_indices = np.arange(grid.rates.size)
        rate = np.interp(solution.rate, rate_indices, grid.rates)
        estimates = Estimates(
            transfer=solution.transfer,
            transfer_sd=np.sqrt(variance * solution.unit_variance),
            ve=np.minimum(solution.transfer / np.maximum(rate, TINY), 1),
            vp=solution.plasma,
            delay_index=solution.delay,
        )
        at_bound = self._flag_bounds(estimates, solution.rate)

        strength = np.sqrt(squared_norms(solution.fitted) / variance)
        weak = self._blend_with_posterior(estimates, scaled, variance, strength)
        if self.fastest:
            rate[weak] = estimates.transfer[weak] / np.maximum(estimates.ve[weak], TINY)
        nodes = np.column_stack([np.interp(rate, grid.rates, rate_indices), estimates.delay_index])
        fitted = grid.curves(nodes, self._peak * estimates.transfer, self._peak * estimates.vp)
        misfit[weak] = sum_squared_residuals(coordinates, energy, fitted)[weak]

        return self._make_maps(estimates, residual=np.sqrt(misfit / frames)) | {
            "coefficients": np.column_stack([estimates.transfer, estimates.vp, rate]),
            "nodes": nodes,
            "level": level,
            "status": flag_where(at_bound, Status.KINETICS_AT_BOUND),
        }

    def _project(self, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the coordinates, the squared norm and the fitted constant of each curve."""
        if self.free_level:
            return project_curves(curves, self._grid.subspace)
        curves = curves.astype(float, copy=False)
        return curves @ self._grid.subspace, np.vecdot(curves, curves), np.zeros(len(curves))

    def _make_maps(self, estimates: Estimates, residual: np.ndarray) -> Values:
        """Convert the estimates to the maps of this model, in their units."""
        delays = self._grid.delays
        transfer_sd = np.hypot(estimates.transfer_sd, RELATIVE_MODEL_ERROR * estimates.transfer)
        maps = {
            "ktrans": SECONDS_PER_MINUTE * estimates.transfer,
            "ktrans_sd": SECONDS_PER_MINUTE * transfer_sd,
            "ve": estimates.ve,
            "vp": estimates.vp,
            "kinetic_delay": np.interp(estimates.delay_index, np.arange(delays.size), delays),
            "kinetic_residual": residual,
        }
        return {name: maps[name] for name in self.map_names() if name in maps}

    def _flag_bounds(self, estimates: Estimates, rate_index: np.ndarray) -> np.ndarray:
        """Mark the curves for which a parameter, the rate or the delay reached its limit."""
        at_bound = estimates.transfer == 0
        if self.has_plasma:
            at_bound |= np.isin(estimates.vp, VP.bounds)
        if self.fastest:
            at_bound |= estimates.ve > 0.99 * VE.bounds[1]
        for index, nodes in (
            (rate_index, self._grid.rates),
            (estimates.delay_index, self._grid.delays),
        ):
            if nodes.size > 1:
                at_bound |= (index == 0) | (index == nodes.size - 1)
        return at_bound

    def _blend_with_posterior(
        self, estimates: Estimates, scaled: np.ndarray, variance: np.ndarray, strength: np.ndarray
    ) -> np.ndarray:
        """Move the `estimates` of the weak curves towards the posterior mean. Return their rows."""
        weak = np.flatnonzero(strength < LEAST_SQUARES_SNR)
        is_faint = strength[weak] < COARSE_POSTERIOR_SNR
        means = np.empty((len(estimates), weak.size))
        for coarseness, part in (1, ~is_faint), (2, is_faint):
            means[:, part] = self._grid.average(
                scaled[weak[part]], variance[weak[part]], coarseness
            )
        transfer, squared_transfer, ve, vp, delay_index = means
        transfer_sd = np.sqrt(np.maximum(squared_transfer - transfer**2, 0))
        posterior = Estimates(transfer, transfer_sd, ve, vp, delay_index)
        weight = np.interp(strength[weak], (POSTERIOR_SNR, LEAST_SQUARES_SNR), [1, 0])
        for estimate, mean in zip(estimates, posterior, strict=True):
            estimate[weak] += weight * (mean - estimate[weak])
        return weak

    def response(self, values: Values, t: np.ndarray) -> np.ndarray:
        """Evaluate the extravascular impulse response at the times `t`, shaped (curve, time)."""
        transfer, _, rate = values["coefficients"].T[..., None]
        return transfer * np.exp(-rate * np.maximum(t, 0)) * (t >= 0)

    def _model_curves(self, values: Values) -> np.ndarray:
        """Interpolate the fitted curves between the nodes of the grid."""
        transfer, plasma, _ = values["coefficients"].T
        grid = self._whole_grid
        return grid.curves(values["nodes"], transfer, plasma) @ grid.subspace.T

    def exponential_terms(self, values: Values) -> np.ndarray:
        """Return the one term of each fit."""
        transfer, plasma, rate = values["coefficients"].T
        return np.column_stack([transfer, rate, values["kinetic_delay"], plasma])[:, None]


class Tofts(Kinetic):
    """The Tofts model, c = Ktrans (c_p * exp(-Ktrans t / ve)).

    A fit has the maps `ktrans` and `ktrans_sd` (1/min), `ve` (a fraction), `kinetic_delay` (s),
    `kinetic_residual` and `status`. See Tofts et al., J Magn Reson Imaging 1999;10:223-232.

    Parameters
    ----------
    times : array_like, shape (frames,)
        The frame times, in seconds. They may be uneven.
    aif : array_like, shape (frames,), or callable
        The concentration in arterial plasma, in the unit of the curves.
    baseline_frames, delay, delay_range
        As for `BayesLaguerre`.
    free_level : bool, optional
        Whether to fit a constant too, which absorbs the error of a subtracted baseline.
    window : (float, float), optional
        Fit only the baseline and the frames between these times, in seconds after the bolus
        arrives.

    Examples
    --------
    >>> fit = dcedeconv.Tofts(times, aif).fit(tissue)
    >>> round(float(fit.ktrans), 1), round(float(fit.ve), 1)
    (0.6, 0.3)
    """

    title = "Tofts"
    parameters = KTRANS, VE
    has_plasma = False
    fastest = 40.0
    min_duration = Need(60, ("ktrans", "ve"))
    max_interval = Need(30, ("ktrans",))


class ExtendedTofts(Kinetic):
    """The extended Tofts model, c = vp c_p + Ktrans (c_p * exp(-Ktrans t / ve)).

    A fit has the maps of `Tofts`, and the plasma volume `vp` (a fraction). See Tofts et al.,
    J Magn Reson Imaging 1999;10:223-232.

    Parameters
    ----------
    times, aif, baseline_frames, delay, delay_range, free_level, window
        As for `Tofts`.

    Examples
    --------
    >>> fit = dcedeconv.ExtendedTofts(times, aif).fit(tissue + 0.1 * aif)
    >>> round(float(fit.vp), 1)
    0.1
    """

    title = "extended Tofts"
    parameters = KTRANS, VE, VP
    has_plasma = True
    fastest = 15.0  # A faster exchange cannot be told from plasma.
    min_duration = Need(60, ("ktrans", "ve"), "The Patlak model suits a shorter scan.")
    max_interval = Need(20, ("ktrans", "vp"), "The Tofts model suits slower frames.")


class Patlak(Kinetic):
    """The Patlak model, c = vp c_p + Ktrans times the integral of c_p.

    A fit has the maps of `ExtendedTofts`, except for `ve`. See Patlak, Blasberg and
    Fenstermacher, J Cereb Blood Flow Metab 1983;3:1-7.

    Parameters
    ----------
    times, aif, baseline_frames, delay, delay_range, free_level, window
        As for `Tofts`.

    Examples
    --------
    >>> round(float(dcedeconv.Patlak(times, aif).fit(0.05 * aif).vp), 2)
    0.05
    """

    title = "Patlak"
    parameters = KTRANS, VP
    has_plasma = True
    fastest = 0.0
    min_duration = Need(30, ("ktrans",))
    max_interval = Need(90, ("vp",))


# The model for each value of --kinetics.
MODELS: dict[str, Any] = {
    "tofts": Tofts,
    "extended-tofts": ExtendedTofts,
    "patlak": Patlak,
    "exchange": Exchange,
    "uptake": Uptake,
    "best": BestModel,
    "filtration": Filtration,
    "liver": Liver,
}
