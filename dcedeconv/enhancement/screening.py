"""Finding the curves that cannot be fitted."""

import numpy as np

from ..maps import Status
from ..support.arrays import MAX_FINITE


def flag_where(where: np.ndarray, status: Status) -> np.ndarray:
    """Return an array of status values that has this flag wherever `where` is true."""
    return where * np.uint16(status)


def screen_curves(curves: np.ndarray) -> np.ndarray:
    """Return the status of each curve (curve, frame): 0, or the flag that forbids a fit."""
    low = curves.min(axis=1)
    high = curves.max(axis=1)
    finite = (low > -MAX_FINITE) & (high < MAX_FINITE)
    constant = finite & (high <= low + 1 / MAX_FINITE)
    return flag_where(~finite, Status.NOT_FINITE) | flag_where(constant, Status.CONSTANT)
