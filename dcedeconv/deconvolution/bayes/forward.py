"""The forward model: the tissue curve that each basis function gives at each arterial delay."""

import numpy as np

from ...numerics.arrays import squared_norms
from ..basis import laguerre
from ..convolution import Convolution, Curve
from ..subspace import find_subspace

# This part of a curve sets its size. The later part shows leakage and not flow.
EARLY_DURATION_S = 300.0
PROBE_TRANSIT_TIME_S = 10.0  # Tissue this fast is the most sensitive to errors of the AIF.
ERROR_CORRELATION_S = 4.0  # Errors of the AIF are correlated over a Gaussian with this SD.
ERROR_DURATION_S = 60.0  # They end this long after the peak.
ERROR_MODE_COUNT = 6
FLATTENING_SD = 7.5  # The SD of a flattening of the whole bolus, in multiples of `error`.
# Flattening keeps this fraction of the peak fixed, so the size stays the same.
FLATTENING_PIVOT = 0.8
ROWS_PER_BATCH = 8


def unit_laguerre(t: np.ndarray, a: float, terms: int) -> np.ndarray:
    """Evaluate the Laguerre functions, scaled to 1 at t = 0."""
    return laguerre(t, a, terms) / np.sqrt(2 * a)


class ForwardModel:
    """A table of (g * psi)(t - delay) for every basis function psi, minus its mean over frames.

    Attributes
    ----------
    subspace : (frame, direction)
        An orthonormal basis of all those curves, with the strongest directions first.
    table : (scale, delay, term, direction)
        The coordinates of each curve, with the slow terms first. The delays are `spacing`
        seconds apart, and the table is interpolated linearly between them.
    sampling_error, noise_error : float
        The relative error of a tissue curve that comes from the unknown AIF between the
        frames, and from the AIF's noise.
    early : (direction, direction)
        Coordinates times this matrix have the norm of the curve's first minutes.
    """

    def __init__(
        self,
        times: np.ndarray,
        aif: np.ndarray | Curve,
        *,
        scales: np.ndarray,
        slow_scales: list[float],
        terms: int,
        delay_range: tuple[float, float],
        spacing: float,
        noise: np.ndarray,
        peak_noise: float,
        error: float,
    ) -> None:
        low, high = delay_range
        self.spacing = spacing
        self.delays = low + spacing * np.arange(-1, np.ceil((high - low) / spacing) + 3)
        step = min(spacing / 2, 0.25 / scales.max())
        convolution = Convolution(times, aif, step=step, lead=-self.delays[0])
        self.nodes = convolution.nodes[::2]
        self.aif = convolution.aif

        def convolved(a: float, count: int) -> np.ndarray:
            return convolution.of(unit_laguerre(convolution.nodes, a, count))

        def sampled(fine: np.ndarray) -> np.ndarray:
            curves = np.empty((len(fine), self.delays.size, times.size))
            for k in range(0, self.delays.size, block := max(2**14 // times.size, 1)):
                curves[:, k : k + block] = convolution.at_frames(fine, self.delays[k : k + block])
            curves -= curves.mean(axis=-1, keepdims=True)
            return curves

        self.sampling_error = 0.0 if callable(aif) else estimate_sampling_error(convolution, aif)
        self.noise_error = estimate_noise_error(convolution, noise)
        self._convolution = convolution
        self._modes = compute_error_modes(convolution, peak_noise, error)
        self._scales = scales
        self._slow_scales = slow_scales
        self._terms = terms
        self._errors: dict[tuple[int, bytes], np.ndarray] = {}
        slow = np.concatenate([convolved(a, 2) for a in slow_scales])
        fast = np.stack([convolved(a, terms) for a in scales])
        some_fast = fast[::4, ::3] if len(scales) > 1 else fast
        probes = sampled(np.concatenate([slow, some_fast.reshape(-1, some_fast.shape[-1])]))
        self.subspace = find_subspace(probes.reshape(-1, times.size), 64 + self.delays.size // 4)
        first = self.subspace[: max(np.sum(times <= EARLY_DURATION_S), np.sum(times <= 0) + 5)]
        self.early = np.linalg.qr(first - first.mean(axis=0)).R.T
        self._all_early = len(first) == times.size
        tail = sampled(slow) @ self.subspace
        table = [np.concatenate([tail, sampled(fine) @ self.subspace]) for fine in fast]
        self.table = np.ascontiguousarray(np.swapaxes(table, 1, 2))
        # Each row holds two neighbouring delays, so that one lookup serves the interpolation.
        self._pairs = np.concatenate([self.table[:, :-1], self.table[:, 1:]], 2, dtype=np.float32)

    def early_energy(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the squared norm of each curve's first minutes, from its coordinates."""
        return squared_norms(coordinates if self._all_early else coordinates @ self.early)

    def _locate(self, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the index of the tabulated delay before each delay, and the fraction beyond it."""
        position = (delays - self.delays[0]) / self.spacing
        left = np.clip(position.astype(int), 0, self.delays.size - 2)
        return left, position - left

    def design(self, scale: int, delays: np.ndarray) -> np.ndarray:
        """Return the basis curves of one scale, shaped (delay, term, direction)."""
        left, fraction = self._locate(delays)
        fraction = fraction[:, None, None]
        return self.table[scale, left] * (1 - fraction) + self.table[scale, left + 1] * fraction

    def errors(self, scale: int, weights: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """Return what each mode of the AIF's error adds to the curve of one f: (delay, mode,
        direction).
        """
        convolution = self._convolution
        key = (scale, weights.tobytes())
        if key not in self._errors:
            sets = [(a, 2) for a in self._slow_scales] + [(self._scales[scale], self._terms)]
            f = weights @ np.concatenate([unit_laguerre(convolution.nodes, *each) for each in sets])
            self._errors[key] = convolution.of(f, self._modes)
        return convolution.at_frames(self._errors[key], delays).swapaxes(0, 1) @ self.subspace

    def curves(self, scale: np.ndarray, delay: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the coordinates of each curve, from its scale index, its delay and its terms'
        weights.
        """
        left, fraction = self._locate(delay)
        later = weights * fraction[:, None].astype(weights.dtype)
        both = np.concatenate([weights - later, later], axis=1, dtype=np.float32)
        pairs = self._pairs.reshape(-1, *self._pairs.shape[2:])
        return multiply_each(pairs, scale * self._pairs.shape[1] + left, both)


def compute_error_modes(convolution: Convolution, noise: float, error: float) -> np.ndarray:
    """Return the main ways (mode, fine time) in which the AIF may be wrong, each scaled to its SD.

    The AIF's `noise` and its further `error` are fractions of its peak. Its tail is taken as right.
    """
    peak = convolution.aif.max()
    t = convolution.nodes[::2]
    g = np.maximum(convolution.aif / peak, 0)
    first = t[np.argmax(g > 0.02)] - ERROR_CORRELATION_S
    last = t[np.argmax(g)] + ERROR_DURATION_S
    centres = np.arange(
        first, last + ERROR_CORRELATION_S, max(ERROR_CORRELATION_S / 2, (last - first) / 200)
    )
    bumps = np.exp(-np.minimum(((t - centres[:, None]) / ERROR_CORRELATION_S) ** 2, 50))
    bumps *= np.hypot(noise, error) * g**1.5 * (t <= last) / np.linalg.norm(bumps, axis=0)
    parts = np.vstack(
        [bumps, FLATTENING_SD * error * g * (g - FLATTENING_PIVOT)]
    )  # each has a white weight
    return (
        peak
        * np.linalg.eigh(parts @ parts.T).eigenvectors[:, : -ERROR_MODE_COUNT - 1 : -1].T
        @ parts
    )


def estimate_sampling_error(convolution: Convolution, aif: np.ndarray) -> float:
    """Return the fraction by which a tissue curve changes if the AIF's samples
    are joined by lines.
    """
    f = np.exp(-convolution.nodes / PROBE_TRANSIT_TIME_S)
    straight = np.interp(convolution.nodes[::2], convolution.times, aif)
    change = convolution.of(f, convolution.aif - straight)
    return float(np.linalg.norm(change) / np.linalg.norm(convolution.of(f)))


def estimate_noise_error(convolution: Convolution, noise: np.ndarray) -> float:
    """Return the RMS fraction by which the AIF's noise changes a tissue curve."""
    times = convolution.times
    f = np.exp(-convolution.nodes / PROBE_TRANSIT_TIME_S)
    variance = np.sum((noise * np.gradient(times)) ** 2) * PROBE_TRANSIT_TIME_S / 2
    return float(np.sqrt(variance / convolution.step) / np.linalg.norm(convolution.of(f)))


def multiply_each(matrices: np.ndarray, index: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Compute rows[i] @ matrices[index[i]] for every i.

    Rows that share a matrix are put together in batches, because a product of two matrices is much
    faster than several products of a row and a matrix. Zeros fill the last batch of each matrix.
    """
    counts = np.bincount(index, minlength=len(matrices))
    batches = -(-counts // ROWS_PER_BATCH)
    padding = batches * ROWS_PER_BATCH - counts
    order = np.argsort(index.astype(np.min_scalar_type(len(matrices))), kind="stable")
    places = np.empty_like(order)
    places[order] = np.arange(order.size) + np.repeat(np.cumsum(padding) - padding, counts)
    batched = np.zeros((batches.sum(), ROWS_PER_BATCH, rows.shape[1]), rows.dtype)
    batched.reshape(-1, rows.shape[1])[places] = rows
    products = batched @ np.repeat(matrices, batches, axis=0)
    return products.reshape(-1, matrices.shape[-1]).take(places, axis=0)
