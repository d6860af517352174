"""Least squares for y = K (g * exp(-k t)) + vp g, over a grid of rates k and delays.

For one rate and delay the model is linear, so each curve needs only its products with the
grid's curves. These are taken in the few directions that the grid spans.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..deconvolution.convolution import Convolution, Curve
from ..deconvolution.delays import log_delay_prior
from ..deconvolution.subspace import find_subspace
from ..runtime.lanes import LANE_COUNT, round_up_to_lanes
from .least_squares import DELAY, RATE, TINY, compute_model_curves, refine_fits, scan_coarse_grid
from .posterior import MEAN_DELAY, average_posterior

DELAY_STEP_S = 0.25
COARSE_STRIDES = 6, 6  # The first search takes every so many rates, and every so many delays.
CURVES_PER_BLOCK = 496  # Their products with the coarse grid fit in the processor's cache.
VARIANCE_LIMITS = 1e-18, 1e18  # Within these, the posterior's sums stay finite in float32.
POSTERIOR_STRIDES = 4, 8  # The same strides, for the posterior of a weak curve.

MIN_TRANSFER_PER_S = 0.001 / 60  # The lower bound of K in that posterior.
MIN_UPTAKE_PER_S = 1e-5 / 60  # Uptake without return, as in the brain, can be far smaller.
MIN_VE = 0.01
MAX_WEAK_RATE_PER_S = 10 / 60
USUAL_RATE_PER_S = 1 / 60  # Above this rate, the prior is log-normal.
LOG_RATE_SD = 1.2  # above this rate, its prior is log-normal with this SD


@dataclass(frozen=True)
class Solution:
    """The least-squares fit, with one value for each curve.

    `rate` and `delay` are fractional indices.
    """

    transfer: np.ndarray  # K, per second
    plasma: np.ndarray
    rate: np.ndarray
    delay: np.ndarray
    unit_variance: np.ndarray  # The variance of K, at a noise variance of 1.
    fitted: np.ndarray  # (curve, direction)


def compute_overlaps(
    coordinates: np.ndarray, leak: np.ndarray, blood: np.ndarray
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Yield blocks of the curves: their rows, ye (node, curve) and yp (delay, curve).

    The products are float32, and zeros pad the curves to a multiple of sixteen.
    """
    directions = coordinates.shape[1]
    leak = leak.reshape(-1, directions).astype(np.float32)
    blood = blood.astype(np.float32)
    for start in range(0, len(coordinates), CURVES_PER_BLOCK):
        part = coordinates[start : start + CURVES_PER_BLOCK]
        padded = np.zeros((round_up_to_lanes(len(part)), directions), np.float32)
        padded[: len(part)] = part
        yield slice(start, start + len(part)), leak @ padded.T, blood @ padded.T


class RateDelayGrid:
    """The model's curves on a grid of `rates` (in 1/s) and delays.

    With `centred`, each curve's constant level is fitted too.
    """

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
        self.delays = np.linspace(low, high, 1 + int(np.ceil((high - low) / DELAY_STEP_S)))
        self.rates = rates
        convolution = Convolution(times, aif, step=DELAY_STEP_S / 2, lead=-low)

        def sampled(fine: np.ndarray, delays: np.ndarray) -> np.ndarray:
            curves = convolution.at_frames(fine, delays) * (times >= delays[:, None])
            return curves - centred * curves.mean(axis=-1, keepdims=True)

        leaks = [convolution.of(np.exp(-rate * convolution.nodes)) for rate in rates]
        probes = [*leaks[:: 2 * COARSE_STRIDES[0]], leaks[-1]]
        if has_plasma:
            probes.append(convolution.aif)
        probes = [sampled(fine, self.delays) for fine in probes]
        self.subspace = find_subspace(
            np.concatenate(probes), 64 + self.delays.size // 2
        )  # (frame, direction)
        leak = [sampled(fine, self.delays) @ self.subspace for fine in leaks]
        self.leak = np.stack(leak, axis=1)  # (delay, rate, direction)
        self.blood = has_plasma * sampled(convolution.aif, self.delays) @ self.subspace
        ee = np.vecdot(self.leak, self.leak) + TINY
        ep = np.vecdot(self.leak, self.blood[:, None])
        pp = np.vecdot(self.blood, self.blood)[:, None] + TINY
        max_transfer = np.where(rates > 0, rates, 1e6)  # of K: ve = K / k is at most 1
        self._products = np.stack(np.broadcast_arrays(ee, ep, pp, max_transfer), axis=-1)

    def solve(self, coordinates: np.ndarray) -> Solution:
        """Fit curves by least squares.

        `coordinates` (curve, direction) are in the unit of the AIF.
        """
        rates, delays = (
            np.unique(np.r_[0:size:step, size - 1])
            for size, step in zip((self.rates.size, self.delays.size), COARSE_STRIDES, strict=True)
        )
        nodes = np.s_[delays[:, None], rates]
        products = self._products[nodes].reshape(-1, 4)
        best = np.empty(len(coordinates), np.int32)
        for rows, ye, yp in compute_overlaps(coordinates, self.leak[nodes], self.blood[delays]):
            padded = np.empty(ye.shape[1], np.int32)
            scan_coarse_grid(ye, yp, products, padded)
            best[rows] = padded[: rows.stop - rows.start]
        found = np.empty((len(coordinates), 5))
        fitted = np.empty(coordinates.shape)
        found[:, RATE] = rates[best % rates.size]
        found[:, DELAY] = delays[best // rates.size]
        refine_fits(
            np.ascontiguousarray(coordinates), self.leak, self.blood, self._products, found, fitted
        )
        rate, delay, transfer, plasma, unit_variance = found.T
        return Solution(transfer, plasma, rate, delay, unit_variance, fitted)

    def average(self, coordinates: np.ndarray, variance: np.ndarray, coarseness: int) -> np.ndarray:
        """Return the posterior means (5, curve) of K, K^2, ve, vp and the fractional index of the
        delay.
        """
        rate_step = coarseness * POSTERIOR_STRIDES[0]
        delay_step = coarseness * POSTERIOR_STRIDES[1]
        rates = np.flatnonzero(self.rates <= MAX_WEAK_RATE_PER_S)[::-rate_step]
        rates = rates[(self.rates[rates] == 0) | (self.rates[rates] > MIN_TRANSFER_PER_S)]
        min_transfer = np.maximum(MIN_VE * self.rates[rates], MIN_TRANSFER_PER_S)
        unusual = np.log(np.maximum(self.rates[rates] / USUAL_RATE_PER_S, 1)) / LOG_RATE_SD
        nodes = np.s_[::delay_step, rates]
        products = self._products[nodes].reshape(-1, 4)
        if not self.rates.any():
            min_transfer *= MIN_UPTAKE_PER_S / MIN_TRANSFER_PER_S
        log_prior = log_delay_prior(self.delays[::delay_step])[:, None] - unusual**2 / 2
        space = np.empty((len(products), 2, LANE_COUNT), np.float32)
        means = np.empty((5, len(coordinates)))
        curves = self.leak[nodes], self.blood[::delay_step]
        for rows, ye, yp in compute_overlaps(coordinates, *curves):
            count = rows.stop - rows.start
            variances = np.ones(ye.shape[1], np.float32)
            variances[:count] = variance[rows].clip(*VARIANCE_LIMITS)
            padded = np.empty((5, variances.size), np.float32)
            average_posterior(ye, yp, variances, products, min_transfer, log_prior, space, padded)
            means[:, rows] = padded[:, :count]
        means[MEAN_DELAY] = np.minimum(delay_step * means[MEAN_DELAY], self.delays.size - 1)
        return means

    def curves(self, nodes: np.ndarray, transfer: np.ndarray, plasma: np.ndarray) -> np.ndarray:
        """Return the model's curves (curve, direction) for these values of K and vp.

        `nodes` (curve, 2) holds the fractional indices of the rate and of the delay.
        """
        curves = np.empty((len(nodes), self.blood.shape[1]))
        parameters = np.ascontiguousarray(np.column_stack([nodes, transfer, plasma]), float)
        compute_model_curves(self.leak, self.blood, parameters, np.empty(curves.shape[1]), curves)
        return curves
