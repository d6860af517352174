"""Checks that the stored values have the type and the order that their header states."""

import numpy as np

from ..errors import InputError

MAX_TESTED_CURVES = 2000
MAX_PIXELS_PER_SLICE = 600  # The mean of a slice is taken from at most this many pixels.
MAX_MISFIT_RATIO = 0.3  # Another order is the true one if it leaves this fraction of the misfit.


def is_really_unsigned(stored: np.ndarray) -> bool:
    """Tell whether signed integers (frame, voxel) give smoother curves if they are read as
    unsigned.
    """
    if stored.dtype.kind != "i" or stored.itemsize > 2:
        return False
    very_negative = np.iinfo(stored.dtype).min // 2
    if stored.min() > very_negative:
        return False
    suspects = np.flatnonzero(stored.min(axis=0) <= very_negative)
    curves = stored[:, suspects[:: 1 + suspects.size // MAX_TESTED_CURVES]]
    signed, unsigned = (
        np.sum(np.diff(each.astype(float), axis=0) ** 2)
        for each in (curves, curves.view(f"u{stored.itemsize}"))
    )
    is_padding = curves[curves < 0].max() == 2 * very_negative
    return bool(unsigned < 0.85 * signed and not is_padding)


def find_fill_values(stored: np.ndarray) -> np.ndarray | None:
    """Mark the samples (frame, voxel) that hold the lowest value of their type in place of NaN."""
    if stored.dtype.kind != "i" or stored.itemsize < 2 or stored.min() > -32767:
        return None
    fills = stored <= -32767
    is_isolated = not np.any((stored < -16384) & ~fills)  # real values would come near it too
    return fills if is_isolated and np.any(fills.any(axis=0) != fills.all(axis=0)) else None


def check_axes(stored: np.ndarray, slices: int) -> None:
    """Stop if the slices and the frames are exchanged.

    The mean of a slice is nearly the sum of a term for its position and a term for its time. The
    true order of the images is the one in which this model fits.
    """
    frames = len(stored)
    if slices in (1, frames):
        return
    images = stored.reshape(frames, slices, -1)
    thinned = images[..., :: 1 + 2 * (images.shape[2] // MAX_PIXELS_PER_SLICE)].astype(float)
    with np.errstate(all="ignore"):
        means = np.where(np.abs(thinned) < 1e30, thinned, 0).mean(axis=2)

    def misfit(table: np.ndarray) -> float:
        table = table - table.mean(axis=0)
        return float(np.sum((table - table.mean(axis=1, keepdims=True)) ** 2))

    def jumps(table: np.ndarray) -> float:
        return float(np.sum(np.diff(table, axis=0) ** 2))

    # Slices that enhance very differently can fit better out of order, but then jump in time.
    others = means.reshape(slices, frames).T, means.T.reshape(frames, slices)
    limit = MAX_MISFIT_RATIO * misfit(means) - 1e-12 * np.sum(means**2)
    if any(misfit(other) < limit and jumps(other) < jumps(means) for other in others):
        raise InputError(
            "The slices and the frames are exchanged: the images are stored in another order "
            "than the header states.",
            "Convert the scan again, or give the DICOM folder itself.",
            code="axes_exchanged",
        )
