"""The curve that each basis function gives at each delay, in the subspace that they all span."""

import numpy as np

from ..basis import laguerre
from ..convolution import Convolution, Curve
from ..model import squared_norms

TOLERANCE = 2e-4  # RMS share of a basis curve that may lie outside the subspace
EARLY = 300.0  # s that set a curve's size; later on, size tells of leakage and not of flow
PROBE_TRANSIT = 10.0  # s: tissue this quick shows the errors of the AIF most
ERROR_TIME = 4.0  # s, the SD of the Gaussian over which errors of the AIF are correlated
ERROR_LASTS = 60.0  # s after its peak
MOST_MODES = 6
FLATTENING = 7.5  # SD of how far the whole bolus is flattened, as by saturation, over `error`
PIVOT = 0.8  # share of the peak that flattening leaves alone: it changes the shape, not the size


def normalised(t: np.ndarray, a: float, terms: int) -> np.ndarray:
    """Laguerre functions scaled to 1 at t = 0."""
    return laguerre(t, a, terms) / np.sqrt(2 * a)


class Forward:
    """A table of (g * psi)(t_i - delay) for every basis function psi, less its mean over frames.

    `subspace` (frame, direction) is orthonormal, with the strongest directions first. `table`
    (scale, delay, term, direction) holds coordinates in it, with the slow terms first, at delays
    `spacing` apart. Between them it is interpolated linearly. `doubt` gauges how well the
    frames pin down the AIF between them, and `noise_doubt` at them, given its `noise` SDs.
    Coordinates times `early` have the norm of the curve's first minutes.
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
        self.nodes, self.aif = convolution.nodes[::2], convolution.aif

        def convolved(a: float, count: int) -> np.ndarray:
            return convolution.of(normalised(convolution.nodes, a, count))

        def sampled(fine: np.ndarray) -> np.ndarray:
            curves = np.empty((len(fine), self.delays.size, times.size))
            for k in range(0, self.delays.size, block := max(2**14 // times.size, 1)):
                curves[:, k : k + block] = convolution.at_frames(fine, self.delays[k : k + block])
            curves -= curves.mean(axis=-1, keepdims=True)
            return curves

        self.doubt = 0.0 if callable(aif) else interpolation_doubt(convolution, aif)
        self.noise_doubt = noise_doubt(convolution, noise)
        self._convolution, self._modes = convolution, error_modes(convolution, peak_noise, error)
        self._scales, self._slow_scales, self._terms = scales, slow_scales, terms
        self._errors: dict[tuple[int, bytes], np.ndarray] = {}
        slow = np.concatenate([convolved(a, 2) for a in slow_scales])
        fast = np.stack([convolved(a, terms) for a in scales])
        few = fast[::4, ::3] if len(scales) > 1 else fast
        probes = sampled(np.concatenate([slow, few.reshape(-1, few.shape[-1])]))
        self.subspace = span(probes.reshape(-1, times.size), 64 + self.delays.size // 4)
        first = self.subspace[: max(np.sum(times <= EARLY), np.sum(times <= 0) + 5)]
        self.early = np.linalg.qr(first - first.mean(axis=0)).R.T
        self._all_early = len(first) == times.size
        tail = sampled(slow) @ self.subspace
        table = [np.concatenate([tail, sampled(fine) @ self.subspace]) for fine in fast]
        self.table = np.ascontiguousarray(np.swapaxes(table, 1, 2))
        # Each row holds two neighbouring delays, so that one lookup serves the interpolation.
        self._pairs = np.concatenate([self.table[:, :-1], self.table[:, 1:]], 2, dtype=np.float32)

    def early_energy(self, z: np.ndarray) -> np.ndarray:
        """The squared norm of each curve's first minutes, from its coordinates."""
        return squared_norms(z if self._all_early else z @ self.early)

    def _locate(self, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        position = (delays - self.delays[0]) / self.spacing
        left = np.clip(position.astype(int), 0, self.delays.size - 2)
        return left, position - left

    def design(self, scale: int, delays: np.ndarray) -> np.ndarray:
        """The basis curves of one scale, shaped (delay, term, direction)."""
        left, share = self._locate(delays)
        share = share[:, None, None]
        return self.table[scale, left] * (1 - share) + self.table[scale, left + 1] * share

    def errors(self, scale: int, weights: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """What each mode of the AIF's error adds to one f's curve: (delay, mode, direction)."""
        convolution, key = self._convolution, (scale, weights.tobytes())
        if key not in self._errors:
            sets = [(a, 2) for a in self._slow_scales] + [(self._scales[scale], self._terms)]
            f = weights @ np.concatenate([normalised(convolution.nodes, *each) for each in sets])
            self._errors[key] = convolution.of(f, self._modes)
        return convolution.at_frames(self._errors[key], delays).swapaxes(0, 1) @ self.subspace

    def curves(self, scale: np.ndarray, delay: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Coordinates of each curve, given its scale index, delay and weights on the terms."""
        left, share = self._locate(delay)
        later = weights * share[:, None]
        both = np.concatenate([weights - later, later], axis=1, dtype=np.float32)
        pairs = self._pairs.reshape(-1, *self._pairs.shape[2:])
        return apply_each(pairs, scale * self._pairs.shape[1] + left, both)


def error_modes(convolution: Convolution, noise: float, error: float) -> np.ndarray:
    """The leading ways (mode, fine time) in which the AIF may be wrong, each at its SD.

    Its `noise` and its further `error` are shares of its peak, and spare its tail.
    """
    peak, t = convolution.aif.max(), convolution.nodes[::2]
    g = np.maximum(convolution.aif / peak, 0)
    first, last = t[np.argmax(g > 0.02)] - ERROR_TIME, t[np.argmax(g)] + ERROR_LASTS
    centres = np.arange(first, last + ERROR_TIME, max(ERROR_TIME / 2, (last - first) / 200))
    bumps = np.exp(-np.minimum(((t - centres[:, None]) / ERROR_TIME) ** 2, 50))
    bumps *= np.hypot(noise, error) * g**1.5 * (t <= last) / np.linalg.norm(bumps, axis=0)
    parts = np.vstack([bumps, FLATTENING * error * g * (g - PIVOT)])  # each has a white weight
    return peak * np.linalg.eigh(parts @ parts.T).eigenvectors[:, : -MOST_MODES - 1 : -1].T @ parts


def interpolation_doubt(convolution: Convolution, aif: np.ndarray) -> float:
    """The share by which a tissue curve changes if the AIF's samples are joined by lines."""
    f = np.exp(-convolution.nodes / PROBE_TRANSIT)
    straight = np.interp(convolution.nodes[::2], convolution.times, aif)
    change = convolution.of(f, convolution.aif - straight)
    return float(np.linalg.norm(change) / np.linalg.norm(convolution.of(f)))


def noise_doubt(convolution: Convolution, noise: np.ndarray) -> float:
    """The share by which the AIF's noise changes a tissue curve, as a root mean square."""
    times, f = convolution.times, np.exp(-convolution.nodes / PROBE_TRANSIT)
    variance = np.sum((noise * np.gradient(times)) ** 2) * PROBE_TRANSIT / 2
    return float(np.sqrt(variance / convolution.step) / np.linalg.norm(convolution.of(f)))


def apply_each(matrices: np.ndarray, index: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """rows[i] @ matrices[index[i]] for every i, a cacheful at a time."""
    result = np.empty((len(rows), 1, matrices.shape[-1]), rows.dtype)
    size = max(2**21 // matrices[0].nbytes, 1)
    for start in range(0, len(rows), size):
        part = slice(start, start + size)
        np.matmul(rows[part, None], matrices.take(index[part], axis=0), out=result[part])
    return result[:, 0]


def span(curves: np.ndarray, most: int) -> np.ndarray:
    """Leading right singular vectors of the curves, which are scaled to unit length in place.

    A fixed random sketch finds their range first, which keeps the cost linear in the frames.
    """
    lengths = np.sqrt(squared_norms(curves))[:, None]
    curves /= np.maximum(lengths, 1e-12 * lengths.max())
    sketch = np.random.default_rng(0).standard_normal((len(curves), min(most, curves.shape[1])))
    outline = np.linalg.qr(curves.T @ sketch).Q
    inside = curves @ outline
    energy, directions = np.linalg.eigh(inside.T @ inside)
    needed = np.cumsum(energy) > TOLERANCE**2 * energy.sum()
    return outline @ directions[:, needed][:, ::-1]


def coordinates(
    curves: np.ndarray, subspace: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each curve's coordinates, its squared norm about its mean, and that mean.

    The subspace is orthogonal to a constant, so an error of the baseline has no effect.
    """
    level, total = curves.mean(axis=1), squared_norms(curves)
    z, energy = curves @ subspace, total - curves.shape[1] * level**2
    if (lofty := np.flatnonzero(energy < 1e-4 * total)).size:  # digits would be lost
        centred = curves[lofty] - level[lofty, None]
        z[lofty], energy[lofty] = centred @ subspace, squared_norms(centred)
    return z, np.maximum(energy, 1e-200), level


def unexplained(z: np.ndarray, energy: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    return np.maximum(energy - squared_norms(z), 0) + squared_norms(z - fitted)
