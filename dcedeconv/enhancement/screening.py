"""Finding the curves that cannot be fitted."""

import numpy as np

from ..maps import Status
from ..numerics.arrays import MAX_FINITE, squared_norms


def flag_where(where: np.ndarray, status: Status) -> np.ndarray:
    """Return an array of status values that has this flag wherever `where` is true."""
    return where * np.uint16(status)


def screen_curves(curves: np.ndarray) -> np.ndarray:
    """Return the status of each curve (curve, frame): 0, or the flag that forbids a fit."""
    # Most curves are plainly usable, which is much faster to show than to find their extremes.
    with np.errstate(all="ignore"):
        is_bounded = squared_norms(curves) < MAX_FINITE
        changes = np.abs(curves[:, 0] - curves[:, -1]) > 1 / MAX_FINITE
    doubtful = np.flatnonzero(~(is_bounded & changes))
    status = np.zeros(len(curves), np.uint16)
    status[doubtful] = screen_extremes(curves[doubtful])
    return status


def screen_extremes(curves: np.ndarray) -> np.ndarray:
    """Return the status of each curve (curve, frame), from its lowest and its highest value."""
    low = curves.min(axis=1)
    high = curves.max(axis=1)
    finite = (low > -MAX_FINITE) & (high < MAX_FINITE)
    constant = finite & (high <= low + 1 / MAX_FINITE)
    return flag_where(~finite, Status.NOT_FINITE) | flag_where(constant, Status.CONSTANT)
