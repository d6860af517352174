"""The search for each curve's rate and delay: over a coarse grid, then uphill on the fine one.

A node's *gain* is the fall of the squared misfit. The products are named for their factors: y is
the curve, e the leak's curve and p that of plasma.
"""

import numpy as np

from ..support.compiled import compiled

TINY = 1e-12
STRIDES = 3, 1  # of the delay, in which the climb goes on


@compiled
def weights(ye: float, yp: float, ee: float, ep: float, pp: float, most: float) -> tuple:
    """K from 0 to `most`, vp from 0 to 1, and their gain. Without plasma, yp and ep are 0."""
    free = (ye * pp - yp * ep) / max(ee * pp - ep * ep, 1e-6 * ee * pp)
    plasma = min(max((yp - min(max(free, 0.0), most) * ep) / pp, 0.0), 1.0)
    transfer = min(max((ye - plasma * ep) / ee, 0.0), most)
    gain = transfer * (2 * ye - transfer * ee) + plasma * (2 * (yp - transfer * ep) - plasma * pp)
    return transfer, plasma, gain


@compiled
def gain_at(transfer: float, ye: float, yp: float, ee: float, ep: float, pp: float) -> tuple:
    """The fall of the squared misfit at this K, and the vp that gives it."""
    plasma = min(max((yp - transfer * ep) / pp, 0.0), 1.0)
    gain = transfer * (2 * ye - transfer * ee) + plasma * (2 * (yp - transfer * ep) - plasma * pp)
    return gain, plasma


@compiled
def dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for k in range(first.size):
        total += first[k] * second[k]
    return total


@compiled
def summit(before: float, at: float, after: float) -> tuple[float, float]:
    """The offset and height of the top of the parabola through three gains."""
    shift = min(max((after - before) / max(2 * (2 * at - before - after), 1e-300), -0.5), 0.5)
    return shift, at + shift * (after - before) / 4


@compiled
def best_rate(
    y: np.ndarray, leak: np.ndarray, blood: np.ndarray, products: np.ndarray, rate: int, delay: int
) -> tuple[float, float]:
    """At one delay, the fractional rate that is uphill from `rate`, and its gain."""
    yp, last = dot(y, blood[delay]), leak.shape[1] - 1

    def gain(node: int) -> tuple[float, float]:
        """With vp, and its gain."""
        ye = 0.0
        for k in range(y.size):
            ye += y[k] * leak[delay, node, k]
        ee, ep = products[delay, node, 0], products[delay, node, 1]
        return weights(ye, yp, ee, ep, products[delay, node, 2], products[delay, node, 3])[1:]

    before, at, after = gain(max(rate - 1, 0)), gain(rate), gain(min(rate + 1, last))
    while after[1] > at[1] and rate < last:
        rate += 1
        before, at, after = at, after, gain(min(rate + 1, last))
    while before[1] > at[1] and rate > 0:
        rate -= 1
        before, at, after = gain(max(rate - 1, 0)), before, at
    shift, top = summit(before[1], at[1], after[1]) if 0 < rate < last else (0.0, at[1])
    if (before[0] == 0) != (after[0] == 0):  # where vp meets its bound, a parabola overshoots
        top = at[1]
    return rate + shift, top


@compiled
def climb(
    y: np.ndarray, leak: np.ndarray, blood: np.ndarray, products: np.ndarray, start: int, delay: int
) -> tuple[float, float]:
    """The fractional rate and delay. They trade off, so each delay gets its own best rate."""
    last, rates, gains = len(leak) - 1, np.empty(2), np.empty(2)
    rate, gain = best_rate(y, leak, blood, products, start, delay)
    for stride in STRIDES:
        behind = -1  # the side that the climb came from, which is known
        while True:
            for side in range(2):
                if side != behind:
                    near = min(max(delay + stride * (2 * side - 1), 0), last)
                    rates[side], gains[side] = best_rate(
                        y, leak, blood, products, round(rate), near
                    )
            side = int(gains[1] > gains[0])
            if gains[side] <= gain or delay == side * last:
                break
            behind, delay = 1 - side, min(max(delay + stride * (2 * side - 1), 0), last)
            rates[behind], gains[behind], rate, gain = rate, gain, rates[side], gains[side]
    shift = summit(gains[0], gain, gains[1])[0] if 0 < delay < last else 0.0
    return rate + abs(shift) * (rates[int(shift > 0)] - rate), delay + shift


@compiled
def best_nodes(ye: np.ndarray, yp: np.ndarray, products: np.ndarray, best: np.ndarray) -> None:
    """Fill in each curve's `best` node. `ye` and `yp` are (node, curve), `products` (node, 4)."""
    top = np.full(best.size, -1.0)
    for node in range(len(ye)):
        ee, ep, pp, most = (
            products[node, 0],
            products[node, 1],
            products[node, 2],
            products[node, 3],
        )
        row = node * len(yp) // len(ye)  # the nodes of one delay share the plasma's curve
        for k in range(best.size):  # free of branches, so that it is vectorised
            gain = weights(ye[node, k], yp[row, k], ee, ep, pp, most)[2]
            best[k] = node if gain > top[k] else best[k]
            top[k] = max(gain, top[k])


@compiled
def descend(
    z: np.ndarray,
    leak: np.ndarray,
    blood: np.ndarray,
    products: np.ndarray,
    found: np.ndarray,
    fitted: np.ndarray,
) -> None:
    """From the rate and delay in `found` (curve, 5), fill in those, K, vp and the `fitted` z.

    The last column gets the variance of K at unit noise, with the other values free.
    """
    columns = np.empty((4, z.shape[1]))  # derivatives of the curve: in vp, delay, rate and K
    p, e = columns[0], columns[3]
    for row in range(len(z)):
        y = z[row]
        rate, delay = climb(y, leak, blood, products, int(found[row, 0]), int(found[row, 1]))
        slower, sooner = int(rate), int(delay)
        quicker, later = min(slower + 1, leak.shape[1] - 1), min(sooner + 1, len(leak) - 1)
        share, lateness = rate - slower, delay - sooner
        for k in range(y.size):
            early = leak[sooner, slower, k] * (1 - share) + leak[sooner, quicker, k] * share
            late = leak[later, slower, k] * (1 - share) + leak[later, quicker, k] * share
            e[k] = early * (1 - lateness) + late * lateness
            p[k] = blood[sooner, k] * (1 - lateness) + blood[later, k] * lateness
        most = products[0, slower, 3] * (1 - share) + products[0, quicker, 3] * share
        ee, pp = dot(e, e) + TINY, dot(p, p) + TINY
        transfer, plasma, _ = weights(dot(y, e), dot(y, p), ee, dot(e, p), pp, most)
        found[row, 0], found[row, 1], found[row, 2], found[row, 3] = rate, delay, transfer, plasma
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
        found[row, 4] = 1 / (dot(e, e) + 1e-6 * ee)
