"""The posterior mean for weak curves, to which least squares would give a large K with a tiny ve.

The prior is uniform in log K. For each K, vp takes its best value. The names of the inner products
are explained in least_squares.py.
"""

import numpy as np

from ..support.compiled import compiled
from .least_squares import EE, EP, MAX_TRANSFER, PP, dot, gain_at, solve_amplitudes

TRANSFER_POINTS = 8  # The number of values of K at each rate and delay.
TRANSFER_REACH_SDS = 4.0  # They span this many SDs of K on each side.
MAX_LOG_WEIGHT_DEFICIT = 9.0  # A node whose log weight is this far below the best is skipped.
# The columns of the array of posterior means.
MEAN_TRANSFER, MEAN_SQUARED_TRANSFER, MEAN_VE, MEAN_VP, MEAN_DELAY = range(5)


@compiled
def average_posterior(
    coordinates: np.ndarray,
    variance: np.ndarray,
    leak: np.ndarray,
    blood: np.ndarray,
    products: np.ndarray,
    min_transfer: np.ndarray,
    log_prior: np.ndarray,
    means: np.ndarray,
) -> None:
    """Fill in the posterior `means` (curve, 5) of K, K^2, ve, vp and the index of the delay.

    `min_transfer` is the smallest K at each rate, and `log_prior` is shaped (delay, rate).
    """
    delays, rates = leak.shape[:2]
    ye = np.empty((delays, rates))
    yp = np.empty(delays)
    score = np.empty((delays, rates))
    centre = np.empty((delays, rates))
    for row in range(len(coordinates)):
        y = coordinates[row]
        half_precision = 0.5 / variance[row]
        for delay in range(delays):
            yp[delay] = dot(y, blood[delay])
            for rate in range(rates):
                ee = products[delay, rate, EE]
                ep = products[delay, rate, EP]
                pp = products[delay, rate, PP]
                ye[delay, rate] = dot(y, leak[delay, rate])
                free = solve_amplitudes(
                    ye[delay, rate], yp[delay], ee, ep, pp, products[delay, rate, MAX_TRANSFER]
                )[0]
                centre[delay, rate] = max(free, min_transfer[rate])
                gain = gain_at(centre[delay, rate], ye[delay, rate], yp[delay], ee, ep, pp)[0]
                score[delay, rate] = half_precision * gain + log_prior[delay, rate]
        top = score.max()
        total = 0.0
        means[row] = 0
        for delay in range(delays):
            for rate in range(rates):
                if score[delay, rate] < top - MAX_LOG_WEIGHT_DEFICIT:
                    continue
                ee = products[delay, rate, EE]
                ep = products[delay, rate, EP]
                pp = products[delay, rate, PP]
                max_transfer = products[delay, rate, MAX_TRANSFER]
                span = TRANSFER_REACH_SDS * np.sqrt(
                    variance[row] / max(ee - ep * ep / pp, 0.05 * ee)
                )
                low = max(centre[delay, rate] - span, min_transfer[rate])
                high = min(centre[delay, rate] + span, max_transfer)
                step = np.log(high / low) / TRANSFER_POINTS + 1e-12
                transfer = low * np.exp(step / 2)
                factor = np.exp(step)
                for _ in range(TRANSFER_POINTS):
                    gain, plasma = gain_at(transfer, ye[delay, rate], yp[delay], ee, ep, pp)
                    weight = step * np.exp(
                        min(max(half_precision * gain + log_prior[delay, rate] - top, -200), 50)
                    )
                    total += weight
                    means[row, MEAN_TRANSFER] += weight * transfer
                    means[row, MEAN_SQUARED_TRANSFER] += weight * transfer**2
                    means[row, MEAN_VE] += weight * transfer / max_transfer
                    means[row, MEAN_VP] += weight * plasma
                    means[row, MEAN_DELAY] += weight * delay
                    transfer *= factor
        means[row] /= total
