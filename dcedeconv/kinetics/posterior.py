"""The posterior mean for weak curves, to which least squares would give a large K with a tiny ve.

The prior is uniform in log K. For each K, vp takes its best value. The names of the inner products
are explained in least_squares.py.
"""

import math
from typing import Any

import numpy as np

from ..runtime.compiled import compiled, inlined
from ..runtime.lanes import LANE_COUNT, broadcast, load, select, store
from .least_squares import EE, EP, MAX_TRANSFER, PP, gain_at, solve_amplitudes

TRANSFER_POINTS = 8  # The number of values of K at each rate and delay. `space_points` assumes 8.
TRANSFER_REACH_SDS = 4.0  # They span this many SDs of K on each side.
MAX_LOG_WEIGHT_DEFICIT = 9.0  # A node whose log weight is this far below the best is skipped.
MIN_LOG_STEP = 1e-6  # With this, a node counts even if its limits leave only one value of K.
# The rows of the array of posterior means.
MEAN_TRANSFER, MEAN_SQUARED_TRANSFER, MEAN_VE, MEAN_VP, MEAN_DELAY = range(5)


@inlined
def space_points(low: Any, high: Any) -> tuple:
    """Divide a range of K into eight equal steps of log K.

    Return the middle of the first step, the ratio of neighbouring points, and its logarithm.
    """
    ratio = math.sqrt(math.sqrt(math.sqrt(high / low)))
    half_ratio = math.sqrt(ratio)
    root = math.sqrt(math.sqrt(half_ratio))
    logarithm = 4 * (root - 1 / root)  # Near 1, x - 1 / x is twice the logarithm of x.
    return low * half_ratio, ratio, max(logarithm, MIN_LOG_STEP)


@compiled
def average_posterior(
    leak_overlaps: np.ndarray,
    blood_overlaps: np.ndarray,
    variances: np.ndarray,
    products: np.ndarray,
    min_transfer: np.ndarray,
    log_prior: np.ndarray,
    space: np.ndarray,
    means: np.ndarray,
) -> None:
    """Fill in the posterior `means` (5, curve) of K, K^2, ve, vp and the index of the delay.

    `leak_overlaps` (node, curve) holds ye, and `blood_overlaps` (delay, curve) holds yp. The
    curves are padded to a multiple of sixteen. `min_transfer` is the smallest K at each rate, and
    `log_prior` is shaped (delay, rate). `space` (node, 2, lane) is working space.
    """
    delays, rates = log_prior.shape
    curves = len(variances)
    for curve in range(0, curves, LANE_COUNT):
        variance = load(variances, curve)
        half_precision = 0.5 / variance
        top = broadcast(-1e30)
        for delay in range(delays):  # Find the best K and its score at each node.
            yp = load(blood_overlaps, delay * curves + curve)
            for rate in range(rates):
                node = delay * rates + rate
                ye = load(leak_overlaps, node * curves + curve)
                ee, ep, pp = products[node, EE], products[node, EP], products[node, PP]
                free = solve_amplitudes(ye, yp, ee, ep, pp, products[node, MAX_TRANSFER])[0]
                centre = max(free, min_transfer[rate])
                gain = gain_at(centre, ye, yp, ee, ep, pp)[0]
                score = half_precision * gain + log_prior[delay, rate]
                store(space, 2 * node * LANE_COUNT, centre)
                store(space, (2 * node + 1) * LANE_COUNT, score)
                top = max(top, score)
        total = transfers = squares = volumes = plasmas = indices = broadcast(0)
        for delay in range(delays):  # Integrate over K around those values.
            yp = load(blood_overlaps, delay * curves + curve)
            for rate in range(rates):
                node = delay * rates + rate
                is_likely = top - load(space, (2 * node + 1) * LANE_COUNT) <= MAX_LOG_WEIGHT_DEFICIT
                if not is_likely:
                    continue
                ye = load(leak_overlaps, node * curves + curve)
                ee, ep, pp = products[node, EE], products[node, EP], products[node, PP]
                max_transfer = products[node, MAX_TRANSFER]
                centre = load(space, 2 * node * LANE_COUNT)
                span = TRANSFER_REACH_SDS * math.sqrt(variance / max(ee - ep * ep / pp, 0.05 * ee))
                transfer, ratio, log_step = space_points(
                    max(centre - span, min_transfer[rate]), min(centre + span, max_transfer)
                )
                log_step = select(is_likely, log_step, 0)
                log_offset = log_prior[delay, rate] - top
                for _ in range(TRANSFER_POINTS):
                    gain, plasma = gain_at(transfer, ye, yp, ee, ep, pp)
                    weight = log_step * math.exp(half_precision * gain + log_offset)
                    total += weight
                    transfers += weight * transfer
                    squares += weight * transfer * transfer
                    volumes += weight * transfer / max_transfer
                    plasmas += weight * plasma
                    indices += weight * delay
                    transfer *= ratio
        store(means, MEAN_TRANSFER * curves + curve, transfers / total)
        store(means, MEAN_SQUARED_TRANSFER * curves + curve, squares / total)
        store(means, MEAN_VE * curves + curve, volumes / total)
        store(means, MEAN_VP * curves + curve, plasmas / total)
        store(means, MEAN_DELAY * curves + curve, indices / total)
