"""A table of each input convolved with exp(-rate t), over rates and delays.

The curve of every compartment model is a sum of a few entries of this table. The curves are held
as coordinates in the few directions that they span, so a fit's cost does not grow with the
number of frames.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..deconvolution.convolution import Convolution, Curve
from ..deconvolution.subspace import find_subspace
from ..runtime.compiled import compiled, inlined

DELAY_STEP_S = 0.25
# Linear interpolation between such rates errs by about 0.01 %. Four times that would already bias
# PS in flow-limited tissue, whose curve depends only slightly on it.
LOG_RATE_STEP = 0.03
MAX_RATE_PER_S = 3.0  # A faster compartment follows its input without any visible lag.
PROBE_STRIDE = 24  # Every so many rates suffice to find the directions.
AMPLITUDE, RATE, DELAY = range(3)  # The second axis of an array of terms.


class Input(NamedTuple):
    """A curve that supplies the tissue, with the range of its delay in seconds."""

    curve: Curve
    delay_range: tuple[float, float]


class Term(NamedTuple):
    """The curve amplitude (c * exp(-rate t)), where c is the input `source` after a delay.

    The amplitude and the rate are in 1/s, and the delay is in seconds.
    """

    amplitude: np.ndarray
    rate: np.ndarray | float
    delay: np.ndarray | float
    source: int = 0


class ExponentialTable:
    """The table for some inputs, at the frames that are fitted and at all frames.

    With `centred`, the directions of the fit are orthogonal to a constant.
    """

    def __init__(
        self, times: np.ndarray, inputs: Sequence[Input], is_fitted: np.ndarray, centred: bool
    ) -> None:
        # The rates are evenly spaced in log(rate + offset), so that they start at 0.
        self.rate_offset = 1 / times[-1]
        count = int(np.log1p(MAX_RATE_PER_S / self.rate_offset) / LOG_RATE_STEP) + 2
        rates = self.rate_offset * np.expm1(LOG_RATE_STEP * np.arange(count))
        blocks = [InputBlock(times, each, rates) for each in inputs]
        self._first_delays = [block.delays[0] for block in blocks]
        self._first_rows = np.cumsum([0, *(block.delays.size for block in blocks)])

        probed = np.r_[0:count:PROBE_STRIDE, count - 1]
        probes = np.concatenate([block.sample(rate) for block in blocks for rate in probed])
        self._whole_directions = find_subspace(probes, 64 + self._first_rows[-1] // 2)
        self._whole = np.concatenate([block.project(self._whole_directions) for block in blocks])

        fitted = self._whole_directions[is_fitted]
        fitted = fitted - centred * fitted.mean(axis=0)
        directions, strengths, rotation = np.linalg.svd(fitted, full_matrices=False)
        is_visible = strengths > 1e-5 * strengths[0]
        self.directions = directions[:, is_visible]  # Shaped (fitted frame, direction).
        # Shaped (row, rate, direction). The rows are the delays of one input after the other.
        self.entries = np.ascontiguousarray(self._whole @ (rotation.T * strengths)[:, is_visible])

    def stack(self, terms: Sequence[Term]) -> np.ndarray:
        """Return the amplitude, the rate and the fractional row of each term, as (term, 3, ...)."""
        stacked = np.empty((len(terms), 3, *terms[0].amplitude.shape))
        for own, term in zip(stacked, terms, strict=True):
            row_at_no_delay = (
                self._first_rows[term.source] - self._first_delays[term.source] / DELAY_STEP_S
            )
            own[AMPLITUDE] = term.amplitude
            own[RATE] = term.rate
            own[DELAY] = row_at_no_delay + term.delay * (1 / DELAY_STEP_S)
        return stacked

    def coordinates(self, terms: Sequence[Term]) -> np.ndarray:
        """Return the sum of each curve's terms, in the directions of the fit."""
        return add_terms(self.entries, self.rate_offset, self.stack(terms))

    def curves(self, terms: Sequence[Term]) -> np.ndarray:
        """Return the sum of each curve's terms at all frames, shaped (curve, frame)."""
        return (
            add_terms(self._whole, self.rate_offset, self.stack(terms)) @ self._whole_directions.T
        )


class InputBlock:
    """The convolutions of one input on a fine grid of time, from which its rows are sampled."""

    def __init__(self, times: np.ndarray, source: Input, rates: np.ndarray) -> None:
        low, high = source.delay_range
        self.delays = low + DELAY_STEP_S * np.arange(int((high - low) / DELAY_STEP_S) + 2)
        self._convolution = Convolution(times, source.curve, step=DELAY_STEP_S / 2, lead=-low)
        self._rates = rates

    def sample(self, index: int) -> np.ndarray:
        """Return the curves (delay, frame) of the rate with this index."""
        convolution = self._convolution
        fine = convolution.of(np.exp(-self._rates[index] * convolution.nodes))
        return convolution.at_frames(fine, self.delays)

    def project(self, directions: np.ndarray) -> np.ndarray:
        """Return the coordinates (delay, rate, direction) of all curves."""
        return np.stack([self.sample(k) @ directions for k in range(self._rates.size)], axis=1)


@inlined
def limit_rate(amplitude: float, rate: float) -> tuple[float, float]:
    """Return a term whose rate is within the table, and which has the same area."""
    if rate <= MAX_RATE_PER_S:
        return amplitude, rate
    return amplitude * MAX_RATE_PER_S / rate, MAX_RATE_PER_S


@inlined
def locate_rate(rate: float, offset: float) -> float:
    """Return the fractional column of a rate in 1/s."""
    return np.log(1 + rate / offset) / LOG_RATE_STEP


@compiled
def add_terms(entries: np.ndarray, rate_offset: float, terms: np.ndarray) -> np.ndarray:
    """Interpolate a table for `terms` (term, 3, curve), and add the terms of each curve."""
    total = np.zeros((terms.shape[2], entries.shape[2]))
    for curve in range(len(total)):
        for term in range(len(terms)):
            amplitude, rate = limit_rate(terms[term, AMPLITUDE, curve], terms[term, RATE, curve])
            across, down = locate_rate(rate, rate_offset), terms[term, DELAY, curve]
            column, row = int(across), int(down)
            for k in range(entries.shape[2]):
                early = entries[row, column, k]
                early += (across - column) * (entries[row, column + 1, k] - early)
                late = entries[row + 1, column, k]
                late += (across - column) * (entries[row + 1, column + 1, k] - late)
                total[curve, k] += amplitude * (early + (down - row) * (late - early))
    return total
