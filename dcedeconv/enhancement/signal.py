"""From signal to enhancement, for curves shaped (frame, curve)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..maps import Status

UNITS = {
    "difference": "signal units",
    "relative": "fraction of baseline",
    "spgr": "mM",
    "desaturated": "signal units",
    "concentration": "input units",
}


@dataclass(frozen=True)
class Spgr:
    """The steady-state signal S = M sin(flip) (1 - E) / (1 - E cos(flip)), E = exp(-TR R1)."""

    tr: float  # s
    flip_angle: float  # degrees
    relaxivity: float  # 1/(mM s)

    def at_b1(self, b1: Any) -> "Spgr":
        """With the true flip angle: one for all curves, or one for each."""
        return replace(self, flip_angle=self.flip_angle * b1)

    def share(self, rate: Any, pulses: Any = np.inf) -> Any:
        """The signal over its ceiling, M sin(flip), at this R1 and after so many pulses."""
        cosine, left = np.cos(np.radians(self.flip_angle)), np.exp(-self.tr * rate)
        steady = (1 - left) / (1 - left * cosine)
        return steady + (1 - steady) * np.abs(left * cosine) ** pulses

    def headroom(self, rest: float, t1: float) -> float:
        """How far a signal can rise from this baseline."""
        return float(rest / self.share(1 / t1) - rest)

    def concentration(self, ratio: np.ndarray, t1: np.ndarray | float) -> np.ndarray:
        """mM, from S / S0 and the T1 at S0. NaN where no concentration gives that signal."""
        cosine, share = np.cos(np.radians(self.flip_angle)), ratio * self.share(1 / t1)
        with np.errstate(all="ignore"):
            rate = np.log((1 - share * cosine) / (1 - share)) / self.tr
        return np.where((share < 1) & (share >= 0), (rate - 1 / t1) / self.relaxivity, np.nan)


def convert(
    signal: np.ndarray, baseline: int, kind: str, spgr: Spgr | None, t1: np.ndarray | float | None
) -> np.ndarray:
    """The enhancement of float64 `signal`, which is overwritten. Nothing is checked."""
    if kind == "concentration":
        return signal
    with np.errstate(all="ignore"):
        level = signal[:baseline].mean(axis=0)
        if kind == "difference":
            signal -= level
            return signal
        signal /= level
        if spgr is None or t1 is None:
            signal -= 1
            return signal
        return spgr.concentration(signal, t1)


def desaturated(rise: np.ndarray, headroom: float) -> tuple[np.ndarray, np.ndarray]:
    """Rises of the signal, as they would be if it had no ceiling, and a status for each curve."""
    beyond = ((rise >= headroom) & (rise < np.inf)).any(axis=0)
    with np.errstate(all="ignore"):
        rise /= 1 - rise / headroom
    rise[:, beyond] = 0
    return rise, np.where(beyond, Status.BEYOND_SIGNAL_MODEL, 0).astype(np.uint16)


def enhance(
    signal: np.ndarray, baseline: int, kind: str, spgr: Spgr | None, t1: np.ndarray | float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The enhancement, and a status for each curve that cannot be converted (these hold 0).

    `signal` is float64 and is overwritten. Curves with a non-finite sample keep one.
    """
    status = np.zeros(signal.shape[1], np.uint16)
    if kind in ("concentration", "difference"):
        return convert(signal, baseline, kind, spgr, t1), status
    with np.errstate(all="ignore"):
        finite = np.isfinite(signal).all(axis=0)
        present = signal[:baseline].mean(axis=0) > signal[:baseline].std(axis=0)
    signal = convert(signal, baseline, kind, spgr, t1)
    if spgr is not None and t1 is not None:
        present &= np.isfinite(t1) & (t1 > 0)
        status[finite & np.isnan(signal).any(axis=0)] = Status.BEYOND_SIGNAL_MODEL
    status[finite & ~present] = Status.NO_BASELINE_SIGNAL
    signal[:, status > 0] = 0
    return signal, status
