"""Which curves cannot be fitted."""

import numpy as np

from ..maps import Status
from ..support.arrays import LARGEST


def flag(where: np.ndarray, status: Status) -> np.ndarray:
    return where * np.uint16(status)


def screen(curves: np.ndarray) -> np.ndarray:
    """The status of curves (curve, frame) that cannot be fitted, and 0 for the others."""
    low, high = curves.min(axis=1), curves.max(axis=1)
    finite = (low > -LARGEST) & (high < LARGEST)
    constant = finite & (high <= low + 1 / LARGEST)
    return flag(~finite, Status.NOT_FINITE) | flag(constant, Status.CONSTANT)
