"""Least squares for y = K (g * exp(-k t)) + vp g, over a grid of rates k and delays.

For one rate and delay the model is linear, so each curve needs only its products with the
grid's curves. These are taken in the few directions that the grid spans.
"""

from dataclasses import dataclass

import numpy as np

from ..deconvolution.bayes.forward import span
from ..deconvolution.convolution import Convolution
from ..deconvolution.model import groups

DELAY_STEP = 0.25  # s
COARSE = 6, 6  # steps of the rate and of the delay that the first search skips
REACH = 8, 7  # and those that the second covers on each side
MOVES = 5  # of the second search, along a valley in which rate and delay trade off
CACHE = 60_000  # (curve, node) pairs worked on at once
TINY = 1e-12


@dataclass(frozen=True)
class Solution:
    """One value for each curve. `rate` and `delay` are fractional indices into the grid."""

    transfer: np.ndarray  # K, per second
    plasma: np.ndarray
    rate: np.ndarray
    delay: np.ndarray
    fitted: np.ndarray  # (curve, direction)


class Grid:
    """`rates` are per second. With `centred`, the curves' constant level is free."""

    def __init__(
        self,
        times: np.ndarray,
        aif: np.ndarray,
        rates: np.ndarray,
        delay_range: tuple[float, float],
        has_plasma: bool,
        centred: bool,
    ) -> None:
        low, high = delay_range
        self.delays = np.linspace(low, high, 1 + int(np.ceil((high - low) / DELAY_STEP)))
        self.rates, self.has_plasma = rates, has_plasma
        convolution = Convolution(times, aif, step=DELAY_STEP / 2, lead=-low)

        def sampled(fine: np.ndarray, delays: np.ndarray) -> np.ndarray:
            curves = convolution.at_frames(fine, delays) * (times >= delays[:, None])
            return curves - centred * curves.mean(axis=-1, keepdims=True)

        leaks = [convolution.of(np.exp(-rate * convolution.nodes)) for rate in rates]
        probes = [*leaks[:: 2 * COARSE[0]], leaks[-1], *[convolution.aif] * has_plasma]
        probes = [sampled(fine, self.delays) for fine in probes]
        self.subspace = span(
            np.concatenate(probes), 64 + self.delays.size // 2
        )  # (frame, direction)
        self.leak = np.array([sampled(fine, self.delays) @ self.subspace for fine in leaks])
        self.blood = has_plasma * sampled(convolution.aif, self.delays) @ self.subspace
        self.most = np.where(rates > 0, rates, 1e6)  # of K: ve = K / k is at most 1
        ee = np.vecdot(self.leak, self.leak) + TINY  # (rate, delay)
        pp = np.vecdot(self.blood, self.blood) + TINY + 0 * ee
        self._products = np.array(
            [ee, np.vecdot(self.leak, self.blood), pp, self.most[:, None] + 0 * ee], np.float32
        )

    def solve(self, z: np.ndarray) -> Solution:
        """For curves with these coordinates (curve, direction), in the unit of the AIF."""
        sizes = self.leak.shape[:2]
        nodes = [
            np.unique(np.r_[0:size:step, size - 1])
            for size, step in zip(sizes, COARSE, strict=True)
        ]
        single, pending = z.astype(np.float32), np.arange(len(z))
        found = self._search(single, nodes, refine=False)
        for _ in range(MOVES):
            if pending.size:
                found[:, pending], at_edge = self._search_near(single[pending], found[:, pending])
                pending = pending[at_edge]
        rate, delay = found
        leak, blood = self.columns(rate, delay)
        ee, ep, pp = (
            np.vecdot(leak, leak) + TINY,
            np.vecdot(leak, blood),
            np.vecdot(blood, blood) + TINY,
        )
        most = np.asarray(np.interp(rate, np.arange(sizes[0]), self.most))
        transfer, plasma = self._weights(np.vecdot(z, leak), np.vecdot(z, blood), ee, ep, pp, most)
        return Solution(
            transfer, plasma, rate, delay, transfer[:, None] * leak + plasma[:, None] * blood
        )

    def _search_near(self, z: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best rate and delay around `start`, and whether better ones may lie further out."""
        sizes, found = np.array(self.leak.shape[:2]), np.empty_like(start)
        at_edge, (rate, delay) = np.empty(len(z), bool), start.astype(int) // 3 * 3
        for key, rows in groups(rate * sizes[1] + delay):
            centre = np.array(divmod(key, sizes[1]))
            low, high = np.maximum(centre - REACH, 0), np.minimum(centre + REACH, sizes - 1)
            near = [np.arange(first, last + 1) for first, last in zip(low, high, strict=True)]
            found[:, rows] = best = self._search(z[rows], near, refine=True)
            ends = (low == best.T) & (low > 0) | (high == best.T) & (high < sizes - 1)
            at_edge[rows] = ends.any(axis=1)
        return found, at_edge

    def columns(self, rate: np.ndarray, delay: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two curves (curve, direction), between the nodes of the grid."""
        slower, sooner = rate.astype(int), delay.astype(int)
        quicker = np.minimum(slower + 1, self.rates.size - 1)
        later = np.minimum(sooner + 1, self.delays.size - 1)
        share, lateness = (rate - slower)[:, None], (delay - sooner)[:, None]
        leaks = [
            self.leak[slower, column] * (1 - share) + self.leak[quicker, column] * share
            for column in (sooner, later)
        ]
        blood = self.blood[sooner] * (1 - lateness) + self.blood[later] * lateness
        return leaks[0] * (1 - lateness) + leaks[1] * lateness, blood

    def _weights(
        self,
        ye: np.ndarray,
        yp: np.ndarray,
        ee: np.ndarray,
        ep: np.ndarray,
        pp: np.ndarray,
        most: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """K up to `most` and vp up to 1, from the products of y, leak (e) and blood (p)."""
        if not self.has_plasma:
            return np.minimum(np.maximum(ye / ee, 0), most), np.zeros_like(ye)
        free = (ye - yp * (ep / pp)) / np.maximum(ee - ep**2 / pp, 1e-6 * ee)
        plasma = ((yp - np.minimum(np.maximum(free, 0), most) * ep) / pp).clip(0, 1)
        return np.minimum(np.maximum((ye - plasma * ep) / ee, 0), most), plasma

    def _search(self, z: np.ndarray, nodes: list[np.ndarray], refine: bool) -> np.ndarray:
        """The best rate and delay among these nodes, shaped (2, curve)."""
        rates, delays = nodes
        ee, ep, pp, most = self._products[:, rates[:, None], delays].reshape(4, -1)
        leak = self.leak[rates[:, None], delays].reshape(ee.size, -1).T.astype(np.float32)
        blood = np.tile(self.blood[delays].T.astype(np.float32), rates.size)
        found, size = np.empty((2, len(z))), max(CACHE // ee.size, 1)
        for start in range(0, len(z), size):
            part = z[start : start + size]
            ye, yp = part @ leak, part @ blood
            transfer, plasma = self._weights(ye, yp, ee, ep, pp, most)
            gain = transfer * (2 * ye - transfer * ee)  # the fall of the squared misfit
            if self.has_plasma:
                gain += plasma * (2 * (yp - transfer * ep) - plasma * pp)
            row, column = np.divmod(gain.argmax(axis=1), delays.size)
            if refine:  # the best rate of each delay, then the best delay
                rows, gain = summit(gain.reshape(-1, rates.size, delays.size))
                column = summit(gain)[0]
                left = column.astype(int)
                pair = np.take_along_axis(
                    rows, np.c_[left, np.minimum(left + 1, delays.size - 1)], 1
                )
                row = pair[:, 0] + (column - left) * (pair[:, 1] - pair[:, 0])
                found[:, start : start + size] = rates[0] + row, delays[0] + column
            else:
                found[:, start : start + size] = rates[row], delays[column]
        return found


def summit(gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along axis 1: the place and height of the parabola around the best value."""
    best = gain.argmax(axis=1, keepdims=True)
    inner = (best > 0) & (best < gain.shape[1] - 1)
    before, at, after = (np.take_along_axis(gain, best + k * inner, 1)[:, 0] for k in (-1, 0, 1))
    shift = ((after - before) / np.maximum(2 * (2 * at - before - after), 1e-30)).clip(-0.5, 0.5)
    return best[:, 0] + shift, at + shift * (after - before) / 4
