"""The default estimator: sorts curves by signal-to-noise ratio and hands them to a search."""

from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...maps import FLOW_UNIT, Status
from ..basis import integrals, laguerre
from ..fit import Values
from ..model import (
    Aif,
    Model,
    flag,
    groups,
    require_finite,
    require_positive,
    squared_norms,
    whole_number,
)
from . import prior
from .denoise import aif_noise, denoised
from .forward import Forward, coordinates, unexplained
from .search import Posterior, Search
from .tail import Tail, settling_frames
from .terms import MOST_CHANGE, UNSEEN, Shortening

# Octaves of |curve| / sigma. Up to COARSEST, cells over the whole range and float32 lose nothing.
FAINTEST, NOISY, COARSEST, SHARPEST = 2, 5, 7, 11
TRUST = 1.5  # the highest |curve| / sigma that is believed, times the doubt about the AIF
NOISE_TRUST = 2.2  # likewise, times the doubt from its noise
POOLED = 8  # the octave up to which a pooled curve is believed: its errors are not all noise
# Widths in seconds, for an AIF that takes USUAL_RISE or longer to rise; less for a sharper one.
USUAL_RISE = 4.0
NOISY_CELL, USUAL_CELL, FINE_CELL, TABLE_STEP = 2.0, 1.5, 0.5, 0.25
FAR_WIDENING = 1.8  # of the cells outside the usual delays
FINE_REACH = 3.5  # s on each side of the even second nearest the coarse delay
RISE_TIMES = np.array([0.0, 1, 2, 4, 7, 11, 16])  # s, at which f is checked for a rise
RISING = 0.5  # of f(0); no real impulse response rises at all
POOR_FIT = 2.5, 0.03  # a misfit above this many noise variances, plus this share of the curve
MOST_SEARCHES = 160  # kept for reuse, at about 2 MB each


class BayesLaguerre(Model):
    """f = slow terms + sum_(k < m) c_k phi_k, averaged over a, m and the arterial delay.

    `delay` (s) fixes the delay, and `delay_range` bounds it. `scale` fixes a (1/s), `max_terms`
    caps m (at most 8), and `sigma` is the noise SD, by default estimated for each curve.
    `aif_error` is the share by which the AIF's peak may be wrong besides its noise; a scanner's
    signal is given 0.04.
    A fit's `coefficients` are those of phi_0 and phi_1 at each of the `slow_scales`, followed by
    those of phi_0 .. phi_(max_terms-1) at the curve's `a`.
    """

    free_level = True

    def __init__(
        self,
        times: ArrayLike,
        aif: Aif,
        *,
        baseline_frames: int | None = None,
        delay: float | None = None,
        delay_range: tuple[float, float] | None = None,
        scale: float | None = None,
        max_terms: int | None = None,
        sigma: float | None = None,
        aif_error: float = 0.0,
    ) -> None:
        super().__init__(times, aif, baseline_frames)
        require_positive(scale=scale, max_terms=max_terms, sigma=sigma)
        self.delay_range = self._resolve_delays(delay, delay_range)
        require_finite(aif_error=aif_error)
        self.sigma, self.aif_error = sigma, aif_error
        self.scales = prior.SCALES if scale is None else np.array([float(scale)])
        self.slow_scales = prior.slow_scales(self.duration)
        self.max_terms = min(
            whole_number("max_terms", max_terms or prior.MOST_TERMS), prior.MOST_TERMS
        )
        self._peak = self.aif.max()
        steepest = np.abs(np.diff(self.aif) / np.diff(self.times)).max() / self._peak
        self._pace = 1 / float(np.clip(steepest * USUAL_RISE, 1, 2.5))
        self._settling = settling_frames(self.times, self.aif)
        self._forward = self._whole = self._build_forward(
            self._settling, self.slow_scales[: prior.SLOW // 2]
        )
        self._humps = prior.humps(self.slow_scales, self.times[self._settling - 1])
        self._tail = None
        if self._settling < self.times.size:
            self._whole = self._build_forward(self.times.size, self.slow_scales)
            self._tail = Tail(self._whole, 2 * len(self.slow_scales))
        else:
            del self.slow_scales[prior.SLOW // 2 :]
        # Beyond this octave, errors of the AIF would pass for features of f.
        between = max(np.log2(TRUST / max(self._forward.doubt, 1e-9)), COARSEST + 1)
        noisy = max(np.log2(NOISE_TRUST / max(self._forward.noise_doubt, 1e-9)), NOISY)
        self._sharpest = int(np.round(min(between, noisy, SHARPEST)))
        # By scale and term: the coefficient of a unit weight, the integral, the value at the end.
        self._units = 1 / (self._peak * np.array([self._basis(0.0, a) for a in self.scales]))
        self._areas = np.array([self._basis(self.duration, a, area=True) for a in self.scales])
        self._ends = np.array([self._basis(self.duration, a) for a in self.scales])
        first = np.r_[: prior.SLOW, -self.max_terms : 0]  # the terms that the first minutes have
        self._starts, self._shortenings = [], []
        usual = np.array([np.clip(3.0, *self.delay_range)])
        for index, a in enumerate(self.scales):
            at_zero = self._basis(0.0, a)[first]
            self._starts.append(self._basis(RISE_TIMES, a)[first] / at_zero[:, None])
            areas = self._basis(self.times[self._settling - 1], a, area=True)[first] / at_zero
            self._shortenings.append(
                Shortening(self._forward.design(index, usual)[0], areas, prior.SLOW)
            )
        self._searches: dict[tuple[int, int | None], Search] = {}

    def _build_forward(self, frames: int, slow_scales: list[float]) -> Forward:
        times, aif = self.times[:frames], self.aif[:frames] / self._peak
        noise = aif_noise(times, aif) * (self._known is None)
        return Forward(
            times,
            (lambda t: self.aif_at(t) / self._peak) if self._known else denoised(times, aif, noise),
            scales=self.scales,
            slow_scales=slow_scales,
            terms=self.max_terms,
            delay_range=self.delay_range,
            spacing=TABLE_STEP * self._pace,
            noise=noise,
            peak_noise=noise[np.argmax(aif)],
            error=self.aif_error,
        )

    def fitted_aif(self, t: np.ndarray) -> np.ndarray:
        return self._peak * np.interp(t, self._whole.nodes, self._whole.aif)

    def for_pooled(self) -> "BayesLaguerre":
        """Held as low as a voxel's by a noisy AIF, the ratio would undo much of the pooling."""
        model = copy(self)
        model._sharpest = min(self._sharpest + (self._sharpest < COARSEST), POOLED)
        return model

    def resolved(self) -> dict[str, Any]:
        return {
            "delay_range": list(self.delay_range),
            "max_terms": self.max_terms,
            "scales": self.scales.tolist(),
            "slow_scales": self.slow_scales,
            "settling_s": float(self.times[self._settling - 1]) if self._tail else None,
        }

    def _basis(self, t: float | np.ndarray, a: float, area: bool = False) -> np.ndarray:
        sets = [(slow, 2) for slow in self.slow_scales] + [(a, self.max_terms)]
        return np.concatenate(
            [integrals(float(t), *each) if area else laguerre(t, *each) for each in sets]
        )

    def _cell_edges(self, octave: int, centre: int | None) -> np.ndarray:
        """Coarse cells over the whole range, or fine ones around the delay `centre`."""
        low, high = self.delay_range
        if centre is None:
            width = (NOISY_CELL if octave <= NOISY else USUAL_CELL) * self._pace
            far = FAR_WIDENING * width
            near = (np.arange(-2, np.ceil(prior.USUAL_DELAYS[1] / width) + 1) + 0.5) * width
            before, after = np.arange(near[0], low, -far), np.arange(near[-1], high, far)
            inner = np.r_[before[:0:-1], near, after[1:]]
        else:
            width = FINE_CELL * self._pace
            low, high = max(low, centre - FINE_REACH), min(high, centre + FINE_REACH)
            inner = (np.arange(np.floor(low / width), high / width) + 0.5) * width
        return np.r_[low, inner[(inner > low + width / 3) & (inner < high - width / 3)], high]

    def _build_search(self, octave: int, centre: int | None) -> Search:
        tier = prior.FEW if octave <= NOISY else prior.USUAL
        tier, dtype = (tier, "float32") if centre is None else (prior.MANY, "float64")
        shapes = prior.shapes(tier, self.scales, self._humps, self.max_terms)
        return Search(self._forward, shapes, self._cell_edges(octave, centre), 2.0**octave, dtype)

    def _search(self, octave: int, centre: int | None) -> Search:
        """Two threads may build the same search, which costs less than waiting for each other."""
        if (search := self._searches.get((octave, centre))) is None:
            search = self._build_search(octave, centre)
            if len(self._searches) < MOST_SEARCHES:
                self._searches[octave, centre] = search
        return search

    def _pilot_variance(self, z: np.ndarray, energy: np.ndarray) -> np.ndarray:
        """The noise variance as given, or from the residual of a rich, unregularised fit."""
        if self.sigma is not None:
            return np.full(len(z), self.sigma**2)
        rich = min(z.shape[1], self._settling // 2)
        return (energy - squared_norms(z[:, :rich])) / (self._settling - 1 - rich)

    def _weigh(self, z: np.ndarray, energy: np.ndarray, pilot: np.ndarray) -> Posterior:
        """The posterior of centred curves, given their subspace coordinates and squared norms."""
        frames = self._settling
        size = self._forward.early_energy(z) - pilot * np.sum(self._forward.early**2)  # less noise
        pilot = np.maximum(pilot, np.maximum(size / 4.0**self._sharpest, 1e-12 * energy))
        size = np.maximum(size, pilot * 4.0**FAINTEST)
        octaves = np.round(np.log2(size / pilot) / 2).astype(int)
        posterior = Posterior.blank(len(z), prior.SLOW + self.max_terms)
        # These floors on the noise blur what is too sharp for the cells, or for the AIF.
        fine_floor = np.maximum(size / 4.0 ** (self._sharpest + 0.5), 1e-12 * energy)
        coarse_floor = np.maximum(energy / 4.0 ** (COARSEST + 0.5), fine_floor)

        def weigh(rows: np.ndarray, octave: int, centre: int | None) -> None:
            floor = (coarse_floor if centre is None else fine_floor)[rows]
            noise = (floor, frames - 1) if self.sigma is None else (floor.clip(self.sigma**2), 0)
            search = self._search(octave, centre)
            posterior.put(
                rows, search(z.take(rows, axis=0), energy[rows], np.sqrt(size[rows]), *noise)
            )

        for octave, rows in groups(np.minimum(octaves, COARSEST)):
            weigh(rows, octave, None)
        sharp = np.flatnonzero((pilot < coarse_floor) & (self._sharpest > COARSEST))
        for octave, same in groups(octaves[sharp]):
            for centre, near in groups(2 * np.round(posterior.delay[sharp[same]] / 2).astype(int)):
                weigh(sharp[same[near]], octave, centre)
        return posterior

    def _estimate(self, curves: np.ndarray) -> Values:
        z, energy, level = coordinates(curves[:, : self._settling], self._forward.subspace)
        pilot = self._pilot_variance(z, energy)
        posterior = self._weigh(z, energy, pilot)
        index, delay, flow = posterior.labels[:, 0], posterior.delay, posterior.flow / self._peak
        noise = np.maximum(pilot, energy / 4.0 ** (self._sharpest + 0.5))
        weights, m, rises = self._finish(
            posterior, np.minimum(UNSEEN * noise, MOST_CHANGE**2 * energy)
        )
        misfit = unexplained(z, energy, self._forward.curves(index, delay, weights))
        poor = (
            misfit
            > POOR_FIT[0] * self._settling * pilot + (POOR_FIT[1] ** 2 + self.aif_error**2) * energy
        )
        if self._tail:
            z, energy, level = coordinates(curves, self._whole.subspace)
            weights = self._tail.extend(z, index, delay, weights, noise + 1e-12 * energy)
            misfit = unexplained(z, energy, self._whole.curves(index, delay, weights))
        c = weights * self._units.take(index, axis=0)
        area = np.vecdot(c, self._areas.take(index, axis=0))
        values = self._summarise(flow, area, np.vecdot(c, self._ends.take(index, axis=0)))
        status = self._status(posterior, area, rises, values["status"])
        return values | {
            "status": status | flag(poor, Status.POOR_FIT),
            "beta_sd": FLOW_UNIT * posterior.flow_sd / self._peak,
            "delay": delay,
            "residual": np.sqrt(misfit / self.times.size),
            "m": m,
            "a": self.scales[index],
            "coefficients": c,
            "index": index,
            "level": level,
        }

    def _finish(
        self, posterior: Posterior, allowance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The weights without the terms that are not needed, their m, and whether f rises."""
        weights, count = np.empty_like(posterior.weights), len(allowance)
        m, rises = np.empty(count, int), np.empty(count, bool)
        for index, rows in groups(posterior.labels[:, 0]):
            full = posterior.weights.take(rows, axis=0)
            weights[rows], m[rows] = self._shortenings[index](full, allowance[rows])
            f = self._starts[index].T @ full.T
            lowest, rise = f[0], np.zeros(rows.size)
            for later in f[1:]:
                lowest, rise = np.minimum(lowest, later), np.maximum(rise, later - lowest)
            rises[rows] = rise > RISING * f[0]
        return weights, m, rises

    def _status(
        self, posterior: Posterior, area: np.ndarray, rises: np.ndarray, washout: np.ndarray
    ) -> np.ndarray:
        delay, (low, high) = posterior.delay, self.delay_range
        margin = min(USUAL_CELL * self._pace / 2, (high - low) / 10)
        # A bolus that comes after the range can also be mimicked, inside it, by a rising f.
        outside = (delay < low + margin) | (delay > high - margin) | rises
        doubts = washout | flag(outside, Status.DELAY_AT_LIMIT)
        doubts |= flag(posterior.labels[:, 1] > 0, Status.SCALE_AT_LIMIT)
        falling = (area <= 0) & (posterior.flow < 2 * posterior.flow_sd)
        return np.where((posterior.null > 0.5) | falling, np.uint16(Status.NO_ENHANCEMENT), doubts)

    def response(self, values: Values, t: np.ndarray) -> np.ndarray:
        f = np.empty((len(values["index"]), t.size))
        for index, rows in groups(values["index"]):
            f[rows] = values["coefficients"][rows] @ self._basis(t, self.scales[index])
        return f

    def predict(self, values: Values) -> np.ndarray:
        weights = values["coefficients"] / self._units[values["index"]]
        z = self._whole.curves(values["index"], values["delay"], weights)
        fitted = (z @ self._whole.subspace.T.astype(z.dtype)).astype(float)
        fitted += values["level"][:, None]
        return fitted
