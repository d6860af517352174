"""Least squares for y = K (g * exp(-k t)) + vp g, over a grid of rates k and delays.

For one rate and delay the model is linear, so each curve needs only its products with the
grid's curves. These are taken in the few directions that the grid spans.
"""

from dataclasses import dataclass

import numpy as np

from ..deconvolution.bayes.forward import span
from ..deconvolution.bayes.prior import log_delay_prior
from ..deconvolution.convolution import Convolution, Curve
from .descent import TINY, best_nodes, descend
from .posterior import average

DELAY_STEP = 0.25  # s
COARSE = 6, 6  # steps of the rate and of the delay that the first search skips
BLOCK = 512  # curves whose products with the coarse grid fit the cache
WEAK_STEPS = 4, 8  # as COARSE, for the posterior of a weak curve
# The bounds of its prior, per second. Uptake without return, as in the brain, can be far smaller.
LEAST_TRANSFER, LEAST_UPTAKE, LEAST_VE, WEAK_FASTEST = 0.001 / 60, 1e-5 / 60, 0.01, 10 / 60
USUAL_RATE, RATE_SPREAD = 1 / 60, 1.2  # above this rate, its prior is log-normal with this SD


@dataclass(frozen=True)
class Solution:
    """One value for each curve. `rate` and `delay` are fractional indices into the grid."""

    transfer: np.ndarray  # K, per second
    plasma: np.ndarray
    rate: np.ndarray
    delay: np.ndarray
    spread: np.ndarray  # the variance of K, at a noise variance of 1
    fitted: np.ndarray  # (curve, direction)


class Grid:
    """`rates` are per second. With `centred`, the curves' constant level is free."""

    def __init__(
        self,
        times: np.ndarray,
        aif: Curve,
        rates: np.ndarray,
        delay_range: tuple[float, float],
        has_plasma: bool,
        centred: bool,
    ) -> None:
        low, high = delay_range
        self.delays = np.linspace(low, high, 1 + int(np.ceil((high - low) / DELAY_STEP)))
        self.rates = rates
        convolution = Convolution(times, aif, step=DELAY_STEP / 2, lead=-low)

        def sampled(fine: np.ndarray, delays: np.ndarray) -> np.ndarray:
            curves = convolution.at_frames(fine, delays) * (times >= delays[:, None])
            return curves - centred * curves.mean(axis=-1, keepdims=True)

        leaks = [convolution.of(np.exp(-rate * convolution.nodes)) for rate in rates]
        probes = [*leaks[:: 2 * COARSE[0]], leaks[-1]]
        if has_plasma:
            probes.append(convolution.aif)
        probes = [sampled(fine, self.delays) for fine in probes]
        self.subspace = span(
            np.concatenate(probes), 64 + self.delays.size // 2
        )  # (frame, direction)
        leak = [sampled(fine, self.delays) @ self.subspace for fine in leaks]
        self.leak = np.stack(leak, axis=1)  # (delay, rate, direction)
        self.blood = has_plasma * sampled(convolution.aif, self.delays) @ self.subspace
        ee = np.vecdot(self.leak, self.leak) + TINY
        ep = np.vecdot(self.leak, self.blood[:, None])
        pp = np.vecdot(self.blood, self.blood)[:, None] + TINY
        most = np.where(rates > 0, rates, 1e6)  # of K: ve = K / k is at most 1
        self._products = np.stack(np.broadcast_arrays(ee, ep, pp, most), axis=-1)

    def solve(self, z: np.ndarray) -> Solution:
        """For curves with these coordinates (curve, direction), in the unit of the AIF."""
        rates, delays = (
            np.unique(np.r_[0:size:step, size - 1])
            for size, step in zip((self.rates.size, self.delays.size), COARSE, strict=True)
        )
        leak = self.leak[delays[:, None], rates].reshape(-1, z.shape[1]).astype(np.float32)
        products = self._products[delays[:, None], rates].reshape(-1, 4)
        blood, best = self.blood[delays].astype(np.float32), np.zeros(len(z), np.int64)
        for start in range(0, len(z), BLOCK):
            part = z[start : start + BLOCK].T.astype(np.float32)
            best_nodes(leak @ part, blood @ part, products, best[start : start + BLOCK])
        found, fitted = np.empty((len(z), 5)), np.empty(z.shape)
        found[:, 0], found[:, 1] = rates[best % rates.size], delays[best // rates.size]
        descend(np.ascontiguousarray(z), self.leak, self.blood, self._products, found, fitted)
        rate, delay, transfer, plasma, spread = found.T
        return Solution(transfer, plasma, rate, delay, spread, fitted)

    def average(self, z: np.ndarray, variance: np.ndarray, coarseness: int) -> np.ndarray:
        """Posterior means (5, curve) of K, K^2, ve, vp and the fractional index of the delay."""
        rate_step, delay_step = coarseness * WEAK_STEPS[0], coarseness * WEAK_STEPS[1]
        rates = np.flatnonzero(self.rates <= WEAK_FASTEST)[::-rate_step]
        rates = rates[(self.rates[rates] == 0) | (self.rates[rates] > LEAST_TRANSFER)]
        least = np.maximum(LEAST_VE * self.rates[rates], LEAST_TRANSFER)
        unusual = np.log(np.maximum(self.rates[rates] / USUAL_RATE, 1)) / RATE_SPREAD
        nodes = np.s_[::delay_step, rates]
        tables = self.leak[nodes], self.blood[::delay_step], self._products[nodes]
        means = np.empty((len(z), 5))
        average(
            z,
            variance,
            *map(np.ascontiguousarray, tables),
            least if self.rates.any() else least * LEAST_UPTAKE / LEAST_TRANSFER,
            log_delay_prior(self.delays[::delay_step])[:, None] - unusual**2 / 2,
            means,
        )
        return (means * [1, 1, 1, 1, delay_step]).T

    def columns(self, rate: np.ndarray, delay: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two curves (curve, direction), between the nodes of the grid."""
        slower, sooner = rate.astype(int), delay.astype(int)
        quicker = np.minimum(slower + 1, self.rates.size - 1)
        later = np.minimum(sooner + 1, self.delays.size - 1)
        share, lateness = (rate - slower)[:, None], (delay - sooner)[:, None]
        leaks = [
            self.leak[column, slower] * (1 - share) + self.leak[column, quicker] * share
            for column in (sooner, later)
        ]
        blood = self.blood[sooner] * (1 - lateness) + self.blood[later] * lateness
        return leaks[0] * (1 - lateness) + leaks[1] * lateness, blood
