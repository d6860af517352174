"""The voxel values of a dynamic series, in the compact form in which they were stored."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ..numerics.arrays import as_slice

OVERSHOOT_MARGIN = 1.4  # Spline interpolation can exceed the original values by this factor.


@dataclass(frozen=True)
class Signal:
    """The stored values (frame, voxel) of a series, with the slope and intercept of each frame."""

    stored: np.ndarray
    slope: np.ndarray
    intercept: np.ndarray

    @property
    def precision(self) -> DTypeLike:
        """The smallest floating-point type that holds the signal as exactly as it is stored."""
        return float if self.intercept.any() else np.result_type(self.stored.dtype, np.float32)

    def at(
        self, voxels: np.ndarray, frames: np.ndarray | slice = slice(None), dtype: DTypeLike = float
    ) -> np.ndarray:
        """Return a floating-point copy (frame, voxel) of the signal at ascending `voxels`."""
        if span := as_slice(voxels):
            part = self.stored[frames, span]
        else:
            part = self.stored.take(voxels, axis=1)[frames]
        with np.errstate(all="ignore"):
            signal = part.astype(dtype)
            if (self.slope != 1).any():
                signal *= self.slope[frames, None].astype(dtype)
            if self.intercept.any():
                signal += self.intercept[frames, None]
        return signal

    def frame(self, index: int) -> np.ndarray:
        """Return a flat float32 copy of one frame."""
        with np.errstate(all="ignore"):
            values = self.stored[index].astype(np.float32)
            if self.slope[index] != 1 or self.intercept[index]:
                values *= np.float32(self.slope[index])
                values += np.float32(self.intercept[index])
        return values

    def mean(self, frames: np.ndarray | None = None) -> np.ndarray:
        """Return the mean image over these frames, or over all."""
        chosen = range(len(self.stored)) if frames is None else frames.tolist()
        total = np.zeros(self.stored.shape[1], np.float32)
        with np.errstate(all="ignore"):
            for frame in chosen:
                total += self.frame(frame)
        return total / len(chosen)

    def rewritable(self, kept: np.ndarray) -> "Signal":
        """Return a signal that can store resampled frames, in this signal's memory if possible.

        Values of up to 16 bits are stored in 16 bits again. The step is the finest that holds the
        range of the `kept` frames.
        """
        ones = np.ones(len(self.stored))
        if self.stored.itemsize >= 4:
            return Signal(self.stored.view(f"f{self.stored.itemsize}"), ones, 0 * ones)
        extremes = np.array([self.stored.min(axis=1), self.stored.max(axis=1)])
        extremes = (extremes * self.slope + self.intercept)[:, kept]
        step = 2.0 ** np.ceil(np.log2(OVERSHOOT_MARGIN * (np.abs(extremes).max() or 1) / 2**15))
        has_16_bits = self.stored.itemsize == 2
        storage = (
            self.stored.view(np.int16) if has_16_bits else np.empty(self.stored.shape, np.int16)
        )
        return Signal(storage, step * ones, 0 * ones)

    def put(self, index: int, values: np.ndarray) -> None:
        """Store one frame, in a signal that `rewritable` returned."""
        if self.stored.dtype.kind == "i":
            values = values * np.float32(1 / self.slope[index])
            np.rint(values, out=values).clip(-32767, 32767, out=values)
        self.stored[index] = values.ravel()
