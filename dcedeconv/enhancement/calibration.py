"""What the conversion of signal to concentration must know besides the signal itself."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .flip_angles import FlipAngleImages
from .signal_models import SignalModel


@dataclass(frozen=True)
class Calibration:
    """The pulse sequence, and the T1 and B1 of the tissue and the blood before contrast.

    `t1` and `b1` are each one value or a flat map, which holds 0 where it is not known. A voxel's
    M0 is not stored, since it follows from its T1, its B1 and its baseline signal. Where M0 was
    found first, `t1` is the T1 that it implies (see m0.py), and not the fitted one.
    """

    sequence: SignalModel | None  # If it is known, even if the signal is not converted with it.
    t1_blood: float  # In seconds.
    t1: np.ndarray | float | None = None  # In seconds.
    b1: np.ndarray | float = 1.0  # The true divided by the nominal flip angle.
    flip_angle_images: FlipAngleImages | None = None  # The images that T1 was fitted to.
    b1_sd: float = 0.0  # The relative SD of the B1 at one place.
    # What the calibration has found, as entries of run.json.
    measurements: dict[str, Any] = field(default_factory=dict)

    @property
    def t1_map(self) -> np.ndarray | None:
        """The T1 of each voxel, unless one value or none is known."""
        return self.t1 if isinstance(self.t1, np.ndarray) else None

    def b1_at(self, voxels: np.ndarray) -> np.ndarray | float:
        """Return the B1 of these voxels."""
        return self.b1[voxels] if isinstance(self.b1, np.ndarray) else self.b1

    def t1_at(self, voxels: np.ndarray) -> np.ndarray | float | None:
        """Return the T1 of these voxels. It is 0 where either T1 or B1 is not known."""
        if self.t1 is None:
            return None
        t1 = self.t1 if self.t1_map is None else self.t1_map[voxels].astype(float)
        return t1 * (self.b1_at(voxels) > 0)

    def mean_b1(self, voxels: np.ndarray) -> float:
        """Return the mean B1 of a vessel's voxels, or 1 if a map has no value for any of them."""
        b1 = np.ravel(self.b1_at(voxels))
        return float(b1[b1 > 0].mean()) if b1.any() else 1.0
