"""Signal models, which relate the signal of a pulse sequence to the relaxation rate R1.

A *relative signal* is the signal divided by the fully relaxed signal, M0 sin(flip angle). To
add a sequence, write one class with the three abstract methods of `SignalModel`.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..support.defaults import DEFAULT_RELAXIVITY


class SignalModel(Protocol):
    """The relation between signal and R1 (in 1/s), for an agent of some relaxivity."""

    @property
    def relaxivity(self) -> float:
        """The relaxivity of the contrast agent, in 1/(mM s)."""

    @abstractmethod
    def relative_signal(self, r1: Any) -> Any:
        """Return the relative signal in the steady state at this R1."""

    @abstractmethod
    def relaxation_rate(self, relative_signal: np.ndarray) -> np.ndarray:
        """Return the R1 that gives this relative signal, or NaN if no R1 gives it."""

    @abstractmethod
    def at_b1(self, b1: Any) -> "SignalModel":
        """Return the model at the true flip angle. `b1` is one ratio, or one for each curve."""

    def max_enhancement(self, baseline_signal: float, t1: float) -> float:
        """Return how far a signal can rise from its baseline, until it is fully relaxed."""
        return float(baseline_signal / self.relative_signal(1 / t1) - baseline_signal)

    def concentration(self, ratio: np.ndarray, t1: np.ndarray | float) -> np.ndarray:
        """Convert S / S0 to mM, given the T1 in seconds at S0. Impossible signals give NaN."""
        r1 = self.relaxation_rate(ratio * self.relative_signal(1 / t1))
        return (r1 - 1 / t1) / self.relaxivity


@dataclass(frozen=True)
class SpoiledGradientEcho(SignalModel):
    """The signal S = M0 sin(a) (1 - E) / (1 - E cos(a)), where E = exp(-TR R1)."""

    tr: float  # In seconds.
    flip_angle: Any  # In degrees: one value, or an array with one for each curve.
    relaxivity: float = DEFAULT_RELAXIVITY

    def relative_signal(self, r1: Any, pulses: Any = np.inf) -> Any:
        """Return the relative signal of spins that have met this many RF pulses."""
        cosine = np.cos(np.radians(self.flip_angle))
        decay = np.exp(-self.tr * r1)
        steady_state = (1 - decay) / (1 - decay * cosine)
        return steady_state + (1 - steady_state) * np.abs(decay * cosine) ** pulses

    def relaxation_rate(self, relative_signal: np.ndarray) -> np.ndarray:
        """Return the R1 that gives this relative signal, or NaN if no R1 gives it."""
        cosine = np.cos(np.radians(self.flip_angle))
        with np.errstate(all="ignore"):
            r1 = np.log((1 - relative_signal * cosine) / (1 - relative_signal)) / self.tr
        return np.where((relative_signal < 1) & (relative_signal >= 0), r1, np.nan)

    def at_b1(self, b1: Any) -> "SpoiledGradientEcho":
        """Return the model at the true flip angle. `b1` is one ratio, or one for each curve."""
        return replace(self, flip_angle=self.flip_angle * b1)
