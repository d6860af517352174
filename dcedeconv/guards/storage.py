"""Are the stored values what the header says: of that type, and in that order?"""

import numpy as np

from ..errors import InputError

MOST_CURVES = 2000
SLICE_PIXELS = 600  # at most, behind the mean of a slice
BETTER = 0.3  # share of the misfit that another reading must leave, to be the true one


def wraps(stored: np.ndarray) -> bool:
    """Whether signed integers (frame, voxel) make smoother curves if read as unsigned."""
    if stored.dtype.kind != "i" or stored.itemsize > 2:
        return False
    far = np.iinfo(stored.dtype).min // 2
    if stored.min() > far:
        return False
    low = np.flatnonzero(stored.min(axis=0) <= far)
    curves = stored[:, low[:: 1 + low.size // MOST_CURVES]]
    signed, unsigned = (
        np.sum(np.diff(each.astype(float), axis=0) ** 2)
        for each in (curves, curves.view(f"u{stored.itemsize}"))
    )
    padding = curves[curves < 0].max() == 2 * far
    return bool(unsigned < 0.85 * signed and not padding)


def filled_in(stored: np.ndarray) -> np.ndarray | None:
    """The samples (frame, voxel) that hold the type's lowest value in place of a missing one."""
    if stored.dtype.kind != "i" or stored.itemsize < 2 or stored.min() > -32767:
        return None
    fills = stored <= -32767
    lone = not np.any((stored < -16384) & ~fills)  # real values would come near it too
    return fills if lone and np.any(fills.any(axis=0) != fills.all(axis=0)) else None


def check_axes(stored: np.ndarray, slices: int) -> None:
    """The mean of a slice is nearly a part for its place plus a part for its time."""
    frames = len(stored)
    if slices in (1, frames):
        return
    images = stored.reshape(frames, slices, -1)
    thinned = images[..., :: 1 + 2 * (images.shape[2] // SLICE_PIXELS)].astype(float)
    with np.errstate(all="ignore"):
        means = np.where(np.abs(thinned) < 1e30, thinned, 0).mean(axis=2)

    def misfit(table: np.ndarray) -> float:
        table = table - table.mean(axis=0)
        return float(np.sum((table - table.mean(axis=1, keepdims=True)) ** 2))

    def jumps(table: np.ndarray) -> float:
        return float(np.sum(np.diff(table, axis=0) ** 2))

    # Slices that enhance very differently can fit better out of order, but then jump in time.
    others = means.reshape(slices, frames).T, means.T.reshape(frames, slices)
    limit = BETTER * misfit(means) - 1e-12 * np.sum(means**2)
    if any(misfit(other) < limit and jumps(other) < jumps(means) for other in others):
        raise InputError(
            "its slices and frames are exchanged: the images are stored in another order than its "
            "header says. Convert it again, or give the DICOM folder itself."
        )
