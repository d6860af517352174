"""The conversions from signal to enhancement, one function for each.

Each function takes floating-point `signal` (frame, curve), which it may overwrite, and the number
of baseline frames. It returns the enhancement and a status for each curve. A curve that cannot be
converted holds 0 and has a status flag. A curve with a non-finite sample keeps such a sample.
"""

from collections.abc import Callable

import numpy as np

from ..maps import Status
from .screening import flag_where
from .signal_models import SignalModel

Converted = tuple[np.ndarray, np.ndarray]  # The enhancement (frame, curve) and the status.

# The unit of the enhancement, by the name of the conversion.
ENHANCEMENT_UNITS = {
    "difference": "signal units",
    "relative": "fraction of baseline",
    "millimolar": "mM",
    "desaturated": "signal units",
    "concentration": "input units",
}


def subtract_baseline(signal: np.ndarray, baseline: int) -> Converted:
    """Compute S - S0."""
    with np.errstate(all="ignore"):
        signal -= signal[:baseline].mean(axis=0)
    return signal, np.zeros(signal.shape[1], np.uint16)


def undo_saturation(
    signal: np.ndarray, baseline: int, max_enhancement: float, loss_at: Callable = np.asarray
) -> Converted:
    """Compute S - S0 as it would be if the signal were linear in the concentration.

    This needs no T1 of the tissue. It assumes that all voxels share one `max_enhancement`.
    `loss_at` gives the loss by saturation of a rise that is some fraction of it.
    """
    rise, status = subtract_baseline(signal, baseline)
    peak = rise.max(axis=0)
    impossible = (peak >= max_enhancement) & (peak < np.inf)
    with np.errstate(all="ignore"):
        loss = loss_at(rise * (1 / max_enhancement))
        rise /= np.subtract(1, loss, out=loss)
    rise[:, impossible] = 0
    status[impossible] = Status.BEYOND_SIGNAL_MODEL
    return rise, status


def divide_by_baseline(signal: np.ndarray, baseline: int) -> Converted:
    """Compute S / S0. A baseline that is not above its own noise cannot be divided by."""
    with np.errstate(all="ignore"):
        is_finite = np.isfinite(signal).all(axis=0)
        level = signal[:baseline].mean(axis=0)
        has_baseline = level > signal[:baseline].std(axis=0)
        signal /= level
    return signal, flag_where(is_finite & ~has_baseline, Status.NO_BASELINE_SIGNAL)


def convert_to_relative(signal: np.ndarray, baseline: int) -> Converted:
    """Compute S / S0 - 1."""
    enhancement, status = divide_by_baseline(signal, baseline)
    enhancement -= 1
    enhancement[:, status > 0] = 0
    return enhancement, status


def convert_to_concentration(
    signal: np.ndarray, baseline: int, model: SignalModel, t1: np.ndarray | float
) -> Converted:
    """Compute the concentration in mM. `t1` is in seconds, and is 0 where it is not known."""
    is_finite = np.isfinite(signal).all(axis=0)
    ratio, status = divide_by_baseline(signal, baseline)
    with np.errstate(all="ignore"):
        concentration = model.concentration(ratio, np.asarray(t1, float))
    impossible = is_finite & np.isnan(concentration).any(axis=0)
    status[impossible & (status == 0)] = Status.BEYOND_SIGNAL_MODEL
    status[is_finite & ~(np.isfinite(t1) & (t1 > 0))] = Status.NO_BASELINE_SIGNAL
    concentration[:, status > 0] = 0
    return concentration, status
