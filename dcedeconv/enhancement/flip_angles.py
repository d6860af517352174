"""A set of images at several flip angles, and the T1 map that it gives."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ..core.grid import Grid
from ..errors import InputError
from ..support.findings import Warn
from . import t1
from .signal_models import SpoiledGradientEcho

MIN_MEDIAN_T1_S = 0.03  # These limits apply to the median of the brighter voxels.
MAX_MEDIAN_T1_S = 8.0
WARNING_MISFIT = 0.1  # A median residual above this fraction of the signal gives a warning.
MAX_MISFIT = 0.15  # Above this fraction, it stops the run.
MIN_ANGLE_RATIO = 1.2  # Two flip angles count as different if their ratio is at least this.
MAX_CHECKED_VOXELS = 50_000


@dataclass(frozen=True)
class FlipAngleImages:
    """Images at several flip angles, on one grid."""

    sequence: ClassVar = SpoiledGradientEcho  # The signal model that such images must follow.

    path: Path  # The file of the first image, for messages.
    grid: Grid
    images: np.ndarray  # Shaped (angle, voxel), with NaN where an image does not reach.
    angles: np.ndarray
    tr: np.ndarray
    studies: tuple[Any, ...] = ()  # The DICOM studies that the images came from.

    @property
    def needs_baseline(self) -> bool:
        """Whether the scan's own frames before contrast must serve as a second angle."""
        return bool(self.angles.max() < MIN_ANGLE_RATIO * self.angles.min())

    def lowest_angle(self) -> tuple[np.ndarray, SpoiledGradientEcho]:
        """Return the mean image at the lowest flip angle, and its sequence."""
        lowest = int(np.argmin(self.angles))
        repeats = (self.angles == self.angles[lowest]) & (self.tr == self.tr[lowest])
        sequence = self.sequence(float(self.tr[lowest]), float(self.angles[lowest]))
        return self.images[repeats].mean(axis=0), sequence

    def with_baseline(self, image: np.ndarray, angle: float, tr: float) -> "FlipAngleImages":
        """Return this set with one more image: the mean of the scan's baseline frames."""
        images = np.vstack([self.images, np.float32(image)])
        return replace(self, images=images, angles=np.r_[self.angles, angle], tr=np.r_[self.tr, tr])

    def map_t1(
        self, b1: np.ndarray | None, warn: Warn, chosen: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Return the T1 of the `chosen` voxels in seconds, with 0 where it is not known."""
        self.check_fit(b1, warn)
        fitted = np.zeros(self.grid.voxels, np.float32)
        own_b1 = None if b1 is None else b1[chosen]
        fitted[chosen] = t1.solve_t1(self.images[:, chosen], self.angles, self.tr, own_b1)[0]
        return fitted

    def check_fit(self, b1: np.ndarray | None, warn: Warn) -> None:
        """Stop if no plausible T1 fits the images, and warn if it fits poorly.

        This fits only a sample of the brighter voxels, since the others may be air.
        """
        brightness = np.nan_to_num(self.images.max(axis=0), posinf=0) * (
            1 if b1 is None else b1 > 0
        )
        bright = np.flatnonzero(brightness >= brightness.mean())
        bright = bright[:: 1 + bright.size // MAX_CHECKED_VOXELS]
        sample_b1 = None if b1 is None else b1[bright]
        fitted, misfit = t1.solve_t1(self.images[:, bright], self.angles, self.tr, sample_b1)
        median_t1 = np.median(fitted)
        median_misfit = np.median(misfit)
        protocol = (
            f"flip angles of {', '.join(f'{a:g}' for a in self.angles)} degrees and a TR of "
            f"{self.tr[0]:g} s"
        )
        remedy = (
            "Check the angles and their order (--vfa-angles), the TR (--vfa-tr), and that all "
            "images have the same scaling."
        )
        remedy += "" if b1 is None else " Check the B1 map and its unit too."
        if median_misfit > MAX_MISFIT or not MIN_MEDIAN_T1_S <= median_t1 <= MAX_MEDIAN_T1_S:
            raise InputError(
                f"No plausible T1 fits the images, with {protocol}. The median T1 is "
                f"{median_t1:.3g} s, and the residual is {median_misfit:.0%} of the signal.",
                remedy,
                code="t1_implausible",
                path=self.path,
            )
        if median_misfit > WARNING_MISFIT:
            warn(
                "t1_misfit",
                f"The residual of the T1 fit is {median_misfit:.0%} of the signal, with "
                f"{protocol}. T1, and therefore flow, may be wrong. {remedy}",
            )
