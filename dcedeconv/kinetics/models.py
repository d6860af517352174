"""The Tofts, extended Tofts and Patlak models. docs/kinetics.md has their equations."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..deconvolution.bayes.forward import coordinates, unexplained
from ..deconvolution.fit import Values
from ..deconvolution.model import Model, flag
from ..maps import Status
from .grid import Grid

MINUTE = 60.0
SLOWEST = 0.002  # Ktrans / ve, per minute
RATE_STEP = 1.09  # from one rate of the grid to the next


class Kinetic(Model):
    """Bounded least squares, with an arterial delay for each curve.

    `aif` is the concentration in plasma, and the curves are in its unit. `delay` (s) fixes the
    delay, and `delay_range` bounds it. A fit has `ktrans` (1/min), `ve` and `vp` (fractions) where
    the model has them, `kinetic_delay` (s), `kinetic_residual` and `status`. Its
    `impulse_response` is that of the leak, without the plasma's spike at t = 0.
    """

    has_plasma: bool
    fastest: float  # Ktrans / ve, per minute; 0 if nothing returns

    def __init__(
        self,
        times: ArrayLike,
        aif: ArrayLike,
        *,
        baseline_frames: int | None = None,
        delay: float | None = None,
        delay_range: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(times, aif, baseline_frames)
        self.delay_range = self._resolve_delays(delay, delay_range)
        rates = np.zeros(1)
        if self.fastest:
            count = round(np.log(self.fastest / SLOWEST) / np.log(RATE_STEP))
            rates = np.geomspace(SLOWEST, self.fastest, count) / MINUTE
        self._peak, self._centred = self.aif.max(), self.origin > 0
        self._grid = Grid(
            self.times,
            self.aif / self._peak,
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
        found = grid.solve((z / self._peak).clip(-1e9, 1e9))
        rate = np.interp(found.rate, np.arange(grid.rates.size), grid.rates)
        misfit = unexplained(z, energy, self._peak * found.fitted)
        values = {
            "ktrans": MINUTE * found.transfer,
            "kinetic_delay": np.interp(found.delay, np.arange(grid.delays.size), grid.delays),
            "kinetic_residual": np.sqrt(misfit / self.times.size),
            "coefficients": np.column_stack([found.transfer, found.plasma, rate]),
            "nodes": np.column_stack([found.rate, found.delay]),
            "level": level,
        }
        bound = found.transfer == 0
        for index, size in (found.rate, grid.rates.size), (found.delay, grid.delays.size):
            bound |= (size > 1) & ((index == 0) | (index == size - 1))
        if self.fastest:
            values["ve"] = np.minimum(found.transfer / rate, 1)
            bound |= values["ve"] > 0.99
        if self.has_plasma:
            values["vp"] = found.plasma
            bound |= (found.plasma == 0) | (found.plasma == 1)
        return values | {"status": flag(bound, Status.KINETICS_AT_BOUND)}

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
