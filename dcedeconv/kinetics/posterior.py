"""The posterior mean for weak curves, to which least squares gives a large K with a tiny ve.

The prior is log-uniform in K. vp takes its best value for each K.
"""

import numpy as np

from ..support.compiled import compiled
from .descent import dot, gain_at, weights

POINTS = 8  # values of K at each rate and delay
REACH = 4.0  # SDs of K that they span on each side
NEGLIGIBLE = 9.0  # a node is skipped if its log weight is this far below the best


@compiled
def average(
    z: np.ndarray,
    variance: np.ndarray,
    leak: np.ndarray,
    blood: np.ndarray,
    products: np.ndarray,
    least: np.ndarray,
    log_prior: np.ndarray,
    means: np.ndarray,
) -> None:
    """Fill in the `means` (curve, 5) of K, K^2, ve, vp and the delay's index.

    `least` is the smallest K for each rate, and `log_prior` is (delay, rate).
    """
    delays, rates = leak.shape[:2]
    ye, yp, score = np.empty((delays, rates)), np.empty(delays), np.empty((delays, rates))
    centre = np.empty((delays, rates))
    for row in range(len(z)):
        y, sharpness = z[row], 0.5 / variance[row]
        for d in range(delays):
            yp[d] = dot(y, blood[d])
            for r in range(rates):
                ee, ep, pp = products[d, r, 0], products[d, r, 1], products[d, r, 2]
                ye[d, r] = dot(y, leak[d, r])
                free = weights(ye[d, r], yp[d], ee, ep, pp, products[d, r, 3])[0]
                centre[d, r] = max(free, least[r])
                gain = gain_at(centre[d, r], ye[d, r], yp[d], ee, ep, pp)[0]
                score[d, r] = sharpness * gain + log_prior[d, r]
        top, total = score.max(), 0.0
        means[row] = 0
        for d in range(delays):
            for r in range(rates):
                if score[d, r] < top - NEGLIGIBLE:
                    continue
                ee, ep, pp = products[d, r, 0], products[d, r, 1], products[d, r, 2]
                most = products[d, r, 3]
                span = REACH * np.sqrt(variance[row] / max(ee - ep * ep / pp, 0.05 * ee))
                low, high = max(centre[d, r] - span, least[r]), min(centre[d, r] + span, most)
                step = np.log(high / low) / POINTS + 1e-12
                transfer, factor = low * np.exp(step / 2), np.exp(step)
                for _ in range(POINTS):
                    gain, plasma = gain_at(transfer, ye[d, r], yp[d], ee, ep, pp)
                    weight = step * np.exp(
                        min(max(sharpness * gain + log_prior[d, r] - top, -200), 50)
                    )
                    total += weight
                    means[row, 0] += weight * transfer
                    means[row, 1] += weight * transfer**2
                    means[row, 2] += weight * transfer / most
                    means[row, 3] += weight * plasma
                    means[row, 4] += weight * d
                    transfer *= factor
        means[row] /= total
