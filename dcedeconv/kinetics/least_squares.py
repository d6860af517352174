"""The least-squares search of the Tofts family, for each curve's rate and delay.

It first scans a coarse grid, and then climbs on the fine grid. The *gain* of a node is the amount
by which it lowers the squared residual. Inner products are named for their factors: y is the
measured curve, e the extravascular curve and p the plasma curve, so ye is the product of y and e.
"""

from typing import Any

import numpy as np

from ..runtime.compiled import compiled, inlined
from ..runtime.lanes import LANE_COUNT, broadcast, load, select, store

TINY = 1e-12  # This keeps a division by an empty curve finite.
DELAY_STRIDES = (
    3,
    1,
)  # The climb moves by this many steps of the delay: first coarsely, then finely.
# The last axis of a table of `products` holds ee, ep, pp and the upper limit of K.
EE, EP, PP, MAX_TRANSFER = range(4)
# The columns of the array of results. The last is the variance of K at unit noise.
RATE, DELAY, TRANSFER, PLASMA, UNIT_VARIANCE = range(5)


@inlined
def solve_amplitudes(
    ye: Any, yp: Any, ee: float, ep: float, pp: float, max_transfer: float
) -> tuple:
    """Return the best K from 0 to `max_transfer`, the best vp from 0 to 1, and their gain.

    For a model without plasma, yp and ep are 0. ye and yp may be numbers or `Lanes`.
    """
    free = (ye * pp - yp * ep) / max(ee * pp - ep * ep, 1e-6 * ee * pp)
    plasma = min(max((yp - min(max(free, 0.0), max_transfer) * ep) / pp, 0.0), 1.0)
    transfer = min(max((ye - plasma * ep) / ee, 0.0), max_transfer)
    gain = transfer * (2 * ye - transfer * ee) + plasma * (2 * (yp - transfer * ep) - plasma * pp)
    return transfer, plasma, gain


@inlined
def gain_at(transfer: Any, ye: Any, yp: Any, ee: float, ep: float, pp: float) -> tuple:
    """Return the gain at this K, and the vp that gives it."""
    plasma = min(max((yp - transfer * ep) / pp, 0.0), 1.0)
    gain = transfer * (2 * ye - transfer * ee) + plasma * (2 * (yp - transfer * ep) - plasma * pp)
    return gain, plasma


@inlined
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Return the inner product of two vectors."""
    total = 0.0
    for k in range(first.size):
        total += first[k] * second[k]
    return total


@inlined
def fit_parabola(before: float, at: float, after: float) -> tuple[float, float]:
    """Return the offset and the height of the top of the parabola through three equally spaced
    gains.
    """
    shift = min(max((after - before) / max(2 * (2 * at - before - after), 1e-300), -0.5), 0.5)
    return shift, at + shift * (after - before) / 4


@inlined
def climb_rates(
    y: np.ndarray, leak: np.ndarray, blood: np.ndarray, products: np.ndarray, rate: int, delay: int
) -> tuple[float, float]:
    """At one delay, climb from the index `rate` to the best fractional index.

    Return it with its gain.
    """
    yp = dot(y, blood[delay])
    last = leak.shape[1] - 1

    def gain(node: int) -> tuple[float, float]:
        """Return vp and the gain at one rate."""
        ye = 0.0
        for k in range(y.size):
            ye += y[k] * leak[delay, node, k]
        ee = products[delay, node, EE]
        ep = products[delay, node, EP]
        return solve_amplitudes(
            ye, yp, ee, ep, products[delay, node, PP], products[delay, node, MAX_TRANSFER]
        )[1:]

    before = gain(max(rate - 1, 0))
    at = gain(rate)
    after = gain(min(rate + 1, last))
    while after[1] > at[1] and rate < last:
        rate += 1
        before = at
        at = after
        after = gain(min(rate + 1, last))
    while before[1] > at[1] and rate > 0:
        rate -= 1
        before, at, after = gain(max(rate - 1, 0)), before, at
    shift, top = fit_parabola(before[1], at[1], after[1]) if 0 < rate < last else (0.0, at[1])
    if (before[0] == 0) != (after[0] == 0):  # where vp meets its bound, a parabola overshoots
        top = at[1]
    return rate + shift, top


@inlined
def climb_delays(
    y: np.ndarray, leak: np.ndarray, blood: np.ndarray, products: np.ndarray, start: int, delay: int
) -> tuple[float, float]:
    """Climb to the best fractional indices of the rate and the delay.

    The two compensate for each other, so each delay gets its own best rate.
    """
    last = len(leak) - 1
    rates = np.empty(2)
    gains = np.empty(2)
    rate, gain = climb_rates(y, leak, blood, products, start, delay)
    for stride in DELAY_STRIDES:
        behind = -1  # the side that the climb came from, which is known
        while True:
            for side in range(2):
                if side != behind:
                    near = min(max(delay + stride * (2 * side - 1), 0), last)
                    rates[side], gains[side] = climb_rates(
                        y, leak, blood, products, round(rate), near
                    )
            side = int(gains[1] > gains[0])
            if gains[side] <= gain or delay == side * last:
                break
            behind = 1 - side
            delay = min(max(delay + stride * (2 * side - 1), 0), last)
            rates[behind], gains[behind], rate, gain = rate, gain, rates[side], gains[side]
    shift = fit_parabola(gains[0], gain, gains[1])[0] if 0 < delay < last else 0.0
    return rate + abs(shift) * (rates[int(shift > 0)] - rate), delay + shift


@compiled
def scan_coarse_grid(
    ye: np.ndarray, yp: np.ndarray, products: np.ndarray, best: np.ndarray
) -> None:
    """Fill in the `best` node of each curve.

    `ye` is (node, curve), `yp` is (delay, curve), and `products` is (node, 4). The curves are
    padded to a multiple of sixteen.
    """
    curves = len(best)
    rates = len(ye) // len(yp)
    for curve in range(0, curves, LANE_COUNT):
        top = broadcast(-1)
        chosen = broadcast(0)
        for delay in range(len(yp)):
            plasma_overlap = load(yp, delay * curves + curve)
            for node in range(delay * rates, (delay + 1) * rates):
                gain = solve_amplitudes(
                    load(ye, node * curves + curve),
                    plasma_overlap,
                    products[node, EE],
                    products[node, EP],
                    products[node, PP],
                    products[node, MAX_TRANSFER],
                )[2]
                chosen = select(gain > top, node, chosen)
                top = max(gain, top)
        store(best, curve, chosen)


@inlined
def interpolate_columns(
    leak: np.ndarray, blood: np.ndarray, rate: float, delay: float, e: np.ndarray, p: np.ndarray
) -> None:
    """Fill in the extravascular curve `e` and the plasma curve `p`, at fractional indices."""
    slower = int(rate)
    sooner = int(delay)
    quicker = min(slower + 1, leak.shape[1] - 1)
    later = min(sooner + 1, len(leak) - 1)
    rate_fraction = rate - slower
    delay_fraction = delay - sooner
    for k in range(e.size):
        early = (
            leak[sooner, slower, k] * (1 - rate_fraction) + leak[sooner, quicker, k] * rate_fraction
        )
        late = (
            leak[later, slower, k] * (1 - rate_fraction) + leak[later, quicker, k] * rate_fraction
        )
        e[k] = early * (1 - delay_fraction) + late * delay_fraction
        p[k] = blood[sooner, k] * (1 - delay_fraction) + blood[later, k] * delay_fraction


@compiled
def compute_model_curves(
    leak: np.ndarray, blood: np.ndarray, parameters: np.ndarray, p: np.ndarray, curves: np.ndarray
) -> None:
    """Fill in the `curves` (curve, direction) that the `parameters` give. `p` is working space.

    The columns of the `parameters` are RATE, DELAY, TRANSFER and PLASMA.
    """
    for row in range(len(curves)):
        e = curves[row]
        interpolate_columns(leak, blood, parameters[row, RATE], parameters[row, DELAY], e, p)
        for k in range(e.size):
            e[k] = parameters[row, TRANSFER] * e[k] + parameters[row, PLASMA] * p[k]


@compiled
def refine_fits(
    coordinates: np.ndarray,
    leak: np.ndarray,
    blood: np.ndarray,
    products: np.ndarray,
    results: np.ndarray,
    fitted: np.ndarray,
) -> None:
    """Refine each curve's fit, starting from the rate and the delay in its row of `results`.

    This fills in that row and the `fitted` coordinates. The variance of K allows the other
    parameters to vary.
    """
    columns = np.empty(
        (4, coordinates.shape[1])
    )  # derivatives of the curve: in vp, delay, rate and K
    p = columns[0]
    e = columns[3]
    for row in range(len(coordinates)):
        y = coordinates[row]
        rate, delay = climb_delays(
            y, leak, blood, products, int(results[row, RATE]), int(results[row, DELAY])
        )
        slower = int(rate)
        sooner = int(delay)
        quicker = min(slower + 1, leak.shape[1] - 1)
        later = min(sooner + 1, len(leak) - 1)
        rate_fraction = rate - slower
        interpolate_columns(leak, blood, rate, delay, e, p)
        max_transfer = (
            products[0, slower, MAX_TRANSFER] * (1 - rate_fraction)
            + products[0, quicker, MAX_TRANSFER] * rate_fraction
        )
        ee = dot(e, e) + TINY
        pp = dot(p, p) + TINY
        transfer, plasma, _ = solve_amplitudes(
            dot(y, e), dot(y, p), ee, dot(e, p), pp, max_transfer
        )
        results[row, RATE] = rate
        results[row, DELAY] = delay
        results[row, TRANSFER] = transfer
        results[row, PLASMA] = plasma
        for k in range(y.size):
            fitted[row, k] = transfer * e[k] + plasma * p[k]
            columns[1, k] = transfer * (leak[later, slower, k] - leak[sooner, slower, k])
            columns[1, k] += plasma * (blood[later, k] - blood[sooner, k])
            columns[2, k] = leak[sooner, quicker, k] - leak[sooner, slower, k]
        for i in range(3):
            norm = dot(columns[i], columns[i]) + 1e-200
            for j in range(i + 1, 4):
                overlap = dot(columns[i], columns[j]) / norm
                for k in range(y.size):
                    columns[j, k] -= overlap * columns[i, k]
        results[row, UNIT_VARIANCE] = 1 / (dot(e, e) + 1e-6 * ee)
