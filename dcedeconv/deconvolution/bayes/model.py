"""The default estimator. It groups the curves by signal-to-noise ratio, and searches each group.

A curve's *octave* is log2 of its norm divided by its noise SD. The higher the octave, the more
shapes and the finer delays the curve can tell apart. See docs/method/bayes.md.
"""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...enhancement.screening import flag_where
from ...maps import FLOW_UNIT, Status
from ...numerics.arrays import group_rows, squared_norms
from ...support.arguments import as_whole_number, require_finite, require_positive
from ..basis import laguerre, laguerre_integrals
from ..delays import USUAL_DELAYS_S
from ..fit import POOR_FIT_VARIANCES, Values
from ..model import Aif, Model
from ..subspace import project_curves, sum_squared_residuals
from . import prior
from .denoise import denoise_aif, estimate_aif_noise
from .flat import FlatTest
from .forward import ForwardModel
from .search import Posterior, Search
from .tail import TailFit, count_early_frames
from .terms import MAX_CHANGE_VARIANCES, MAX_RELATIVE_CHANGE, TermReduction

MIN_OCTAVE = 2  # A fainter curve is treated as having this octave.
FAINT_OCTAVE = 3  # Up to this octave, a curve shows its delay only to within several seconds.
NOISY_OCTAVE = 5  # Up to this octave, few shapes and wide cells of delay suffice.
COARSE_OCTAVE = 7  # Up to this octave, a single search loses nothing.
MAX_FLOAT32_OCTAVE = 8  # Up to this octave, rounding changes a weight by only a few per cent.
MAX_OCTAVE = 11
MAX_POOLED_OCTAVE = 8  # The errors of a spatially averaged curve are not all noise.
# The signal-to-noise ratio is capped at these factors divided by the forward model's errors.
SAMPLING_ERROR_FACTOR = 1.5
NOISE_ERROR_FACTOR = 2.2

# The widths of the cells of delay. They shrink for an AIF that rises faster than usual.
USUAL_RISE_S = 4.0
FAINT_CELL_S = 4.0
NOISY_CELL_S = 2.0
USUAL_CELL_S = 1.5
FINE_CELL_S = 0.5
TABLE_STEP_S = 0.25
FAR_CELL_FACTOR = 1.8  # Cells outside the usual delays are this much wider.
FINE_REACH_S = 3.5  # The fine search covers this on each side of the coarse delay.

RISE_TEST_TIMES_S = np.array([0.0, 1, 2, 4, 7, 11, 16])  # At these times f is tested for a rise.
MAX_RISE = 0.5  # As a fraction of f(0). A true impulse response does not rise at all.
POOR_FIT_FRACTION = 0.03  # A residual of this fraction of the curve is allowed besides the noise.
NOISE_CURVES = 101  # The error bar of a flat curve is the median of this many curves of noise.
MAX_CACHED_SEARCHES = 160  # Each takes about 2 MB.
SearchKey = tuple[int, int | None]  # An octave, and the central delay of a fine search.


class BayesLaguerre(Model):
    """Laguerre deconvolution with a Bayesian average over scales, shapes and arterial delays.

    This is the default method. The impulse response is f = slow terms + sum_(k < m) c_k phi_k.
    A fit has the maps `beta`, `beta_sd`, `delay`, `volume`, `mtt`, `residual`, `m`, `a` and
    `status`. Its `coefficients` are those of phi_0 and phi_1 at each of the `slow_scales`,
    followed by those of phi_0 to phi_(max_terms-1) at the curve's own scale `a`.

    Parameters
    ----------
    times : array_like, shape (frames,)
        The frame times, in seconds. They may be uneven.
    aif : array_like, shape (frames,), or callable
        The AIF without its baseline, in the unit of the curves. It may be a function of time.
    baseline_frames : int, optional
        The number of frames before the bolus. The last of them is t = 0. By default these are
        the frames up to time 0 if some times are negative, and otherwise the AIF's leading zeros.
    delay : float, optional
        A fixed arterial delay, in seconds.
    delay_range : (float, float), optional
        The limits of the fitted delay, in seconds. The default is -3 to 24.
    scale : float, optional
        A fixed Laguerre scale a, in 1/s.
    max_terms : int, optional
        The largest number of terms m, at most 8.
    sigma : float, optional
        The SD of the noise. By default it is estimated for each curve.
    aif_error : float, optional
        The fraction by which the AIF's peak may be wrong, besides its noise. The commands use
        0.04 for an AIF that a scanner measured.

    Examples
    --------
    >>> fit = dcedeconv.BayesLaguerre(times, aif).fit(tissue)  # The true flow is 60.
    >>> bool(55 < fit.beta < 65)
    True
    """

    free_level = True
    takes_float32 = True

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
        self.sigma = sigma
        self.aif_error = aif_error
        self.scales = prior.SCALES if scale is None else np.array([float(scale)])
        self.slow_scales = prior.choose_slow_scales(self.duration)
        self.max_terms = min(
            as_whole_number("max_terms", max_terms or prior.MAX_TERMS), prior.MAX_TERMS
        )
        self._peak = self.aif.max()
        # An AIF that rises fast shows delays more exactly, so their cells are made narrower.
        steepest = np.abs(np.diff(self.aif) / np.diff(self.times)).max() / self._peak
        self._cell_factor = 1 / float(np.clip(steepest * USUAL_RISE_S, 1, 2.5))
        self._early_frames = count_early_frames(self.times, self.aif)
        self._forward = self._full_forward = self._build_forward(
            self._early_frames, self.slow_scales[: prior.SLOW_TERM_COUNT // 2]
        )
        self._humps = prior.fit_renal_humps(self.slow_scales, self.times[self._early_frames - 1])
        # In a long scan, the first minutes give the flow, and the later frames (the tail) are
        # fitted afterwards with slower terms.
        self._tail = None
        if self._early_frames < self.times.size:
            self._full_forward = self._build_forward(self.times.size, self.slow_scales)
            self._tail = TailFit(self._full_forward, 2 * len(self.slow_scales))
        else:
            del self.slow_scales[prior.SLOW_TERM_COUNT // 2 :]
        # Beyond this octave, errors of the AIF would pass for features of f.
        sampling_limit = max(
            np.log2(SAMPLING_ERROR_FACTOR / max(self._forward.sampling_error, 1e-9)),
            COARSE_OCTAVE + 1,
        )
        noise_limit = max(
            np.log2(NOISE_ERROR_FACTOR / max(self._forward.noise_error, 1e-9)), NOISY_OCTAVE
        )
        self._max_octave = int(np.round(min(sampling_limit, noise_limit, MAX_OCTAVE)))
        # By scale and term: the coefficient of a unit weight, the integral, the value at the end.
        self._units = 1 / (self._peak * np.array([self._basis(0.0, a) for a in self.scales]))
        self._areas = np.array([self._basis(self.duration, a, area=True) for a in self.scales])
        self._ends = np.array([self._basis(self.duration, a) for a in self.scales])
        early_terms = np.r_[
            : prior.SLOW_TERM_COUNT, -self.max_terms : 0
        ]  # the terms that the first minutes have
        # For each scale: its terms at RISE_TEST_TIMES_S, and the rule that drops needless terms.
        self._starts = []
        self._shortenings = []
        usual_delay = np.array([np.clip(3.0, *self.delay_range)])
        for index, a in enumerate(self.scales):
            at_zero = self._basis(0.0, a)[early_terms]
            self._starts.append(self._basis(RISE_TEST_TIMES_S, a)[early_terms] / at_zero[:, None])
            areas = (
                self._basis(self.times[self._early_frames - 1], a, area=True)[early_terms] / at_zero
            )
            self._shortenings.append(
                TermReduction(
                    self._forward.design(index, usual_delay)[0], areas, prior.SLOW_TERM_COUNT
                )
            )
        self._searches: dict[SearchKey, Search] = {}
        self._being_built: set[SearchKey] = set()
        self._is_flat = FlatTest(
            self._forward, self.scales.size, prior.SLOW_TERM_COUNT, self.delay_range
        )

    def _build_forward(self, frames: int, slow_scales: list[float]) -> ForwardModel:
        """Build the forward model for the first `frames` frames, with the AIF scaled to a peak of
        1.
        """
        times = self.times[:frames]
        aif = self.aif[:frames] / self._peak
        noise = estimate_aif_noise(times, aif) * (self._aif_function is None)
        return ForwardModel(
            times,
            (lambda t: self.aif_at(t) / self._peak)
            if self._aif_function
            else denoise_aif(times, aif, noise),
            scales=self.scales,
            slow_scales=slow_scales,
            terms=self.max_terms,
            delay_range=self.delay_range,
            spacing=TABLE_STEP_S * self._cell_factor,
            noise=noise,
            peak_noise=noise[np.argmax(aif)],
            error=self.aif_error,
        )

    def fitted_aif(self, t: np.ndarray) -> np.ndarray:
        """Return the smoothed AIF that the fit uses, at times from 0 on."""
        return self._peak * np.interp(t, self._full_forward.nodes, self._full_forward.aif)

    def for_pooled(self) -> "BayesLaguerre":
        """Return a copy for spatially averaged curves, which trusts a higher signal-to-noise ratio.

        The cap that a noisy AIF sets for single voxels would undo much of the averaging.
        """
        model = copy(self)
        model._max_octave = min(
            self._max_octave + (self._max_octave < COARSE_OCTAVE), MAX_POOLED_OCTAVE
        )
        return model

    def resolved(self) -> dict[str, Any]:
        """Return the options with their defaults filled in, and the scales of the
        `coefficients`.
        """
        return {
            "delay_range": list(self.delay_range),
            "max_terms": self.max_terms,
            "scales": self.scales.tolist(),
            "slow_scales": self.slow_scales,
            "settling_s": float(self.times[self._early_frames - 1]) if self._tail else None,
        }

    def _basis(self, t: float | np.ndarray, a: float, area: bool = False) -> np.ndarray:
        """Evaluate the slow terms and those at the scale `a` at `t`, or with `area` their integrals
        up to `t`.
        """
        sets = [(slow, 2) for slow in self.slow_scales] + [(a, self.max_terms)]
        return np.concatenate(
            [laguerre_integrals(float(t), *each) if area else laguerre(t, *each) for each in sets]
        )

    def _cell_edges(self, octave: int, centre: int | None) -> np.ndarray:
        """Return the edges of the cells of delay: coarse over the whole range, or fine around
        `centre`.
        """
        low, high = self.delay_range
        if centre is None:
            tier = np.searchsorted([FAINT_OCTAVE, NOISY_OCTAVE], octave)
            width = (FAINT_CELL_S, NOISY_CELL_S, USUAL_CELL_S)[tier] * self._cell_factor
            far = FAR_CELL_FACTOR * width
            near = (np.arange(-2, np.ceil(USUAL_DELAYS_S[1] / width) + 1) + 0.5) * width
            before = np.arange(near[0], low, -far)
            after = np.arange(near[-1], high, far)
            inner = np.r_[before[:0:-1], near, after[1:]]
        else:
            width = FINE_CELL_S * self._cell_factor
            low = max(low, centre - FINE_REACH_S)
            high = min(high, centre + FINE_REACH_S)
            inner = (np.arange(np.floor(low / width), high / width) + 0.5) * width
        return np.r_[low, inner[(inner > low + width / 3) & (inner < high - width / 3)], high]

    def _build_search(self, octave: int, centre: int | None) -> Search:
        """Build the search for one octave, over all delays or finely around the delay `centre`."""
        tier = prior.FEW if octave <= NOISY_OCTAVE else prior.USUAL
        shapes = prior.list_shapes(
            tier if centre is None else prior.MANY, self.scales, self._humps, self.max_terms
        )
        dtype = "float32" if octave <= MAX_FLOAT32_OCTAVE else "float64"
        return Search(self._forward, shapes, self._cell_edges(octave, centre), 2.0**octave, dtype)

    def _search(self, octave: int, centre: int | None) -> Search:
        """Return a cached search.

        Two threads may build the same one, which is as fast as waiting and needs no lock.
        """
        key = octave, centre
        if (search := self._searches.get(key)) is None:
            self._being_built.add(key)
            search = self._build_search(*key)
            if len(self._searches) < MAX_CACHED_SEARCHES:
                self._searches[key] = search
            self._being_built.discard(key)
        return search

    def _pilot_variance(self, coordinates: np.ndarray, energy: np.ndarray) -> np.ndarray:
        """Return the noise variance: as given, or from the residual of a flexible, unregularised
        fit.
        """
        if self.sigma is not None:
            return np.full(len(coordinates), self.sigma**2)
        rich = min(coordinates.shape[1], self._early_frames // 2)
        return (energy - squared_norms(coordinates[:, :rich])) / (self._early_frames - 1 - rich)

    def _measure_size(self, coordinates: np.ndarray, pilot: np.ndarray) -> np.ndarray:
        """Return each curve's squared norm in the first minutes, without that of its noise."""
        return self._forward.early_energy(coordinates) - pilot * np.sum(self._forward.early**2)

    @cached_property
    def _flat_fit(self) -> Values:
        """The typical fit of pure noise with an SD of 1. All flat curves share it."""
        ones = np.ones(NOISE_CURVES)
        noise = np.random.default_rng(0).normal(size=(ones.size, self._forward.subspace.shape[1]))
        search = self._search(MIN_OCTAVE, None)
        posterior = search(noise, self._early_frames * ones, 2**MIN_OCTAVE * ones, ones, 0)
        typical = np.argsort(posterior.flow_sd)[[ones.size // 2]]
        zeros = np.zeros(1)
        return dict.fromkeys(["beta", "volume", "mtt"], zeros) | {
            "beta_sd": FLOW_UNIT * posterior.flow_sd[typical] / self._peak,
            "delay": posterior.delay[typical],
            "m": np.ones(1, int),
            "a": self.scales[posterior.labels[typical, 0]],
            "index": posterior.labels[typical, 0],
            "status": np.array([Status.NO_ENHANCEMENT], np.uint16),
        }

    def _compute_posterior(
        self, coordinates: np.ndarray, energy: np.ndarray, pilot: np.ndarray
    ) -> Posterior:
        """Compute the posterior of curves whose mean has been subtracted.

        `coordinates` (curve, direction) places each curve in the forward model's subspace,
        `energy` is its squared norm, and `pilot` is a first estimate of its noise variance.

        Every curve is searched over all delays, in coarse cells. A curve with so little noise that
        it can resolve more is searched again, in fine cells around the delay that was found.
        """
        frames = self._early_frames
        size = self._measure_size(coordinates, pilot)
        pilot = np.maximum(pilot, np.maximum(size / 4.0**self._max_octave, 1e-12 * energy))
        size = np.maximum(size, pilot * 4.0**MIN_OCTAVE)
        octaves = np.round(np.log2(size / pilot) / 2).astype(int)
        terms = prior.SLOW_TERM_COUNT + self.max_terms
        posterior = Posterior.blank(len(coordinates), terms, coordinates.dtype)
        # A search assumes at least this noise variance. With less, it would mistake the errors of
        # the AIF, or the width of its own cells, for features of the tissue.
        fine_floor = np.maximum(size / 4.0 ** (self._max_octave + 0.5), 1e-12 * energy)
        coarse_floor = np.maximum(energy / 4.0 ** (COARSE_OCTAVE + 0.5), fine_floor)

        def weigh(groups: dict[SearchKey, np.ndarray], floor: np.ndarray) -> None:
            """Fill in the posterior of each group of curves, with the search that its key names.

            If another thread is still building a search, its group is left until last.
            """
            if self.sigma is None:
                variance, dof = floor, frames - 1
            else:
                variance, dof = floor.clip(self.sigma**2), 0
            while groups:
                key = min(groups, key=self._being_built.__contains__)
                rows = groups.pop(key)
                curves = coordinates.take(rows, axis=0), energy[rows], np.sqrt(size[rows])
                posterior.put(rows, self._search(*key)(*curves, variance[rows], dof))

        by_octave = group_rows(np.minimum(octaves, COARSE_OCTAVE))
        weigh({(octave, None): rows for octave, rows in by_octave}, coarse_floor)
        sharp = np.flatnonzero((pilot < coarse_floor) & (self._max_octave > COARSE_OCTAVE))
        # Delays are rounded to 2 s, so that many curves share each fine search.
        centres = 2 * np.round(posterior.delay[sharp] / 2).astype(int)
        fine_groups: dict[SearchKey, np.ndarray] = {
            (octave, centre): sharp[same[near]]
            for octave, same in group_rows(octaves[sharp])
            for centre, near in group_rows(centres[same])
        }
        weigh(fine_groups, fine_floor)
        return posterior

    def _estimate(self, curves: np.ndarray) -> Values:
        """Search for the curves that may enhance, and give all others a flow of 0."""
        coordinates, energy, level = project_curves(
            curves[:, : self._early_frames], self._forward.subspace
        )
        pilot = self._pilot_variance(coordinates, energy)
        is_faint = self._measure_size(coordinates, pilot) < pilot * 4.0**MIN_OCTAVE
        is_flat = is_faint & self._is_flat(coordinates, pilot)
        if self._tail or not is_flat.any():  # In a long scan, a curve may still enhance later.
            return self._fit_projected(curves, coordinates, energy, level, pilot)
        rows = np.flatnonzero(~is_flat)
        searched = self._fit_projected(
            curves, *(each.take(rows, axis=0) for each in (coordinates, energy, level, pilot))
        )
        flat = self._flat_fit | {
            "beta_sd": self._flat_fit["beta_sd"] * np.sqrt(np.maximum(pilot, 0)),
            "residual": np.sqrt(energy / self.times.size),
            "coefficients": np.zeros(1),
            "level": level,
        }
        values = {}
        for name, part in searched.items():
            values[name] = np.full((len(curves), *part.shape[1:]), flat[name], part.dtype)
            values[name][rows] = part
        return values

    def _fit_projected(
        self,
        curves: np.ndarray,
        coordinates: np.ndarray,
        energy: np.ndarray,
        level: np.ndarray,
        pilot: np.ndarray,
    ) -> Values:
        """Fit the first minutes from their projection, and then the tail of the
        `curves`, if any.
        """
        posterior = self._compute_posterior(coordinates, energy, pilot)
        scale_index = posterior.labels[:, 0]
        delay = posterior.delay
        flow = posterior.flow / self._peak
        noise = np.maximum(pilot, energy / 4.0 ** (self._max_octave + 0.5))
        weights, m, rises = self._drop_needless_terms(
            posterior, np.minimum(MAX_CHANGE_VARIANCES * noise, MAX_RELATIVE_CHANGE**2 * energy)
        )
        misfit = sum_squared_residuals(
            coordinates, energy, self._forward.curves(scale_index, delay, weights)
        )
        poor = (
            misfit
            > POOR_FIT_VARIANCES * self._early_frames * pilot
            + (POOR_FIT_FRACTION**2 + self.aif_error**2) * energy
        )
        if self._tail:
            coordinates, energy, level = project_curves(curves, self._full_forward.subspace)
            weights = self._tail.extend(
                coordinates, scale_index, delay, weights, noise + 1e-12 * energy
            )
            misfit = sum_squared_residuals(
                coordinates, energy, self._full_forward.curves(scale_index, delay, weights)
            )
        coefficients = weights * self._units.take(scale_index, axis=0)
        area = np.vecdot(coefficients, self._areas.take(scale_index, axis=0))
        values = self._summarise(
            flow, area, np.vecdot(coefficients, self._ends.take(scale_index, axis=0))
        )
        status = self._status(posterior, area, rises, values["status"])
        return values | {
            "status": status | flag_where(poor, Status.POOR_FIT),
            "beta_sd": FLOW_UNIT * posterior.flow_sd / self._peak,
            "delay": delay,
            "residual": np.sqrt(misfit / self.times.size),
            "m": m,
            "a": self.scales[scale_index],
            "coefficients": coefficients,
            "index": scale_index,
            "level": level,
        }

    def _drop_needless_terms(
        self, posterior: Posterior, allowance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the weights without the terms that are not needed, their count m, and whether f
        rises.
        """
        weights = np.empty_like(posterior.weights)
        count = len(allowance)
        m = np.empty(count, int)
        f = np.empty((RISE_TEST_TIMES_S.size, count), weights.dtype)
        for index, rows in group_rows(posterior.labels[:, 0]):
            full = posterior.weights.take(rows, axis=0)
            weights[rows], m[rows] = self._shortenings[index](full, allowance[rows])
            f[:, rows] = self._starts[index].T.astype(f.dtype) @ full.T
        lowest = f[0]
        rise = np.zeros_like(lowest)
        for later in f[1:]:
            lowest, rise = np.minimum(lowest, later), np.maximum(rise, later - lowest)
        return weights, m, rise > MAX_RISE * f[0]

    def _status(
        self, posterior: Posterior, area: np.ndarray, rises: np.ndarray, washout: np.ndarray
    ) -> np.ndarray:
        """Return the status flags of each curve. `washout` holds those that are already known."""
        delay = posterior.delay
        (low, high) = self.delay_range
        margin = min(USUAL_CELL_S * self._cell_factor / 2, (high - low) / 10)
        # A bolus that comes after the range can also be mimicked, inside it, by a rising f.
        outside = (delay < low + margin) | (delay > high - margin) | rises
        flags = washout | flag_where(outside, Status.DELAY_AT_LIMIT)
        flags |= flag_where(posterior.labels[:, 1] > 0, Status.SCALE_AT_LIMIT)
        falling = (area <= 0) & (posterior.flow < 2 * posterior.flow_sd)
        return np.where((posterior.null > 0.5) | falling, np.uint16(Status.NO_ENHANCEMENT), flags)

    def response(self, values: Values, t: np.ndarray) -> np.ndarray:
        """Evaluate each f at the times `t`, shaped (curve, time)."""
        f = np.empty((len(values["index"]), t.size))
        for index, rows in group_rows(values["index"]):
            f[rows] = values["coefficients"][rows] @ self._basis(t, self.scales[index])
        return f

    def predict(self, values: Values) -> np.ndarray:
        """Return the fitted curves, shaped (curve, frame)."""
        weights = values["coefficients"] / self._units[values["index"]]
        coordinates = self._full_forward.curves(values["index"], values["delay"], weights)
        fitted = (coordinates @ self._full_forward.subspace.T.astype(coordinates.dtype)).astype(
            float
        )
        fitted += values["level"][:, None]
        return fitted
