"""The Tofts, extended Tofts and Patlak models. docs/how-to/kinetics.md has their equations."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..deconvolution.bayes.forward import coordinates, unexplained
from ..deconvolution.fit import Values
from ..deconvolution.model import Aif, Model, flag, squared_norms
from ..maps import Status
from .grid import Grid

MINUTE = 60.0
SLOWEST = 0.002  # Ktrans / ve, per minute
RATE_STEP = 1.09  # from one rate of the grid to the next
STRONG = 15.0, 25.0  # norm of a curve over its noise SD, between which least squares takes over
FAINT = 6.0  # below it, the posterior is so wide that half the nodes serve
MODEL_ERROR = 0.02  # share of Ktrans added to its SD, for the AIF between the frames


class Kinetic(Model):
    """Bounded least squares, or the posterior mean for weak curves, each with an arterial delay.

    `aif` is the concentration in plasma, and the curves are in its unit. `delay` (s) fixes the
    delay, and `delay_range` bounds it. With `free_level`, the error of a subtracted baseline is
    fitted too. A fit has `ktrans` and `ktrans_sd` (1/min), `ve` and `vp` (fractions) where the
    model has them, `kinetic_delay` (s), `kinetic_residual` and `status`. Its `impulse_response` is
    that of the leak, without the plasma's spike at t = 0.
    """

    has_plasma: bool
    fastest: float  # Ktrans / ve, per minute; 0 if nothing returns

    def __init__(
        self,
        times: ArrayLike,
        aif: Aif,
        *,
        baseline_frames: int | None = None,
        delay: float | None = None,
        delay_range: tuple[float, float] | None = None,
        free_level: bool = True,
    ) -> None:
        super().__init__(times, aif, baseline_frames)
        self.delay_range = self._resolve_delays(delay, delay_range)
        rates = np.zeros(1)
        if self.fastest:
            count = round(np.log(self.fastest / SLOWEST) / np.log(RATE_STEP))
            rates = np.geomspace(SLOWEST, self.fastest, count) / MINUTE
        self._peak, self._centred = self.aif.max(), self.origin > 0 and free_level
        self._grid = Grid(
            self.times,
            lambda t: self.aif_at(t) / self._peak,
            rates,
            self.delay_range,
            self.has_plasma,
            self._centred,
        )

    def resolved(self) -> dict[str, Any]:
        rates = [SLOWEST, self.fastest] if self.fastest else None
        return {"delay_range": list(self.delay_range), "kep_range_per_min": rates}

    def _estimate(self, curves: np.ndarray) -> Values:
        grid = self._grid
        z, energy, level = coordinates(curves, grid.subspace)
        if not self._centred:
            z, energy, level = curves @ grid.subspace, np.vecdot(curves, curves), 0 * level
        scaled = (z / self._peak).clip(-1e9, 1e9)
        found = grid.solve(scaled)
        rates, delays = np.arange(grid.rates.size), np.arange(grid.delays.size)
        misfit = unexplained(z, energy, self._peak * found.fitted)
        variance = (misfit + 1e-12 * energy) / max(self.times.size - 5, 1) / self._peak**2
        transfer, plasma, delay = found.transfer, found.plasma, found.delay
        rate, sd = np.interp(found.rate, rates, grid.rates), np.sqrt(variance * found.spread)
        ve = np.minimum(transfer / np.maximum(rate, 1e-300), 1)
        bound = (transfer == 0) | (self.has_plasma & ((plasma == 0) | (plasma == 1)))
        for index, size in (found.rate, rates.size), (delay, delays.size):
            bound |= (size > 1) & ((index == 0) | (index == size - 1))
        bound |= (ve > 0.99) & bool(self.fastest)

        strength = np.sqrt(squared_norms(found.fitted) / variance)
        weak = np.flatnonzero(strength < STRONG[1])
        means, faint = np.empty((5, weak.size)), strength[weak] < FAINT
        for coarseness, part in (1, ~faint), (2, faint):
            means[:, part] = grid.average(scaled[weak[part]], variance[weak[part]], coarseness)
        means[1] = np.sqrt(np.maximum(means[1] - means[0] ** 2, 0))
        share = np.interp(strength[weak], STRONG, [1, 0])
        for estimate, mean in zip((transfer, sd, ve, plasma, delay), means, strict=True):
            estimate[weak] += share * (mean - estimate[weak])
        if self.fastest:
            rate[weak] = transfer[weak] / np.maximum(ve[weak], 1e-300)
        nodes = np.column_stack([np.interp(rate, grid.rates, rates), delay])
        leak, blood = grid.columns(*nodes[weak].T)
        fitted = self._peak * (transfer[weak, None] * leak + plasma[weak, None] * blood)
        misfit[weak] = unexplained(z[weak], energy[weak], fitted)
        values = {
            "ktrans": MINUTE * transfer,
            "ktrans_sd": MINUTE * np.hypot(sd, MODEL_ERROR * transfer),
            "kinetic_delay": np.interp(delay, delays, grid.delays),
            "kinetic_residual": np.sqrt(misfit / self.times.size),
            "coefficients": np.column_stack([transfer, plasma, rate]),
            "nodes": nodes,
            "level": level,
            "status": flag(bound, Status.KINETICS_AT_BOUND),
        }
        return (
            values
            | ({"ve": ve} if self.fastest else {})
            | ({"vp": plasma} if self.has_plasma else {})
        )

    def response(self, values: Values, t: np.ndarray) -> np.ndarray:
        transfer, _, rate = values["coefficients"].T[..., None]
        return transfer * np.exp(-rate * np.maximum(t, 0)) * (t >= 0)

    def predict(self, values: Values) -> np.ndarray:
        transfer, plasma, _ = values["coefficients"].T[..., None]
        leak, blood = self._grid.columns(*values["nodes"].T)
        z = self._peak * (transfer * leak + plasma * blood)
        return z @ self._grid.subspace.T + values["level"][:, None]


class Tofts(Kinetic):
    """c = Ktrans (c_p * exp(-Ktrans t / ve)). The arguments are those of `Kinetic`."""

    has_plasma, fastest = False, 40.0


class ExtendedTofts(Kinetic):
    """c = vp c_p + Ktrans (c_p * exp(-Ktrans t / ve)). The arguments are those of `Kinetic`."""

    has_plasma, fastest = True, 15.0  # a quicker leak cannot be told from plasma


class Patlak(Kinetic):
    """c = vp c_p + Ktrans times the integral of c_p. The arguments are those of `Kinetic`."""

    has_plasma, fastest = True, 0.0


MODELS = {"tofts": Tofts, "extended-tofts": ExtendedTofts, "patlak": Patlak}
