"""Breathing: the organs follow the diaphragm, and the belly follows a moment later."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .anatomy import TISSUES

PERIOD_S = 4.4
INHALING_FRACTION = 0.4  # The organs move down during this fraction of the period.
BELLY_LAG = 0.12  # The belly follows the diaphragm by this fraction of the period.
BELLY_AMPLITUDE = 0.25  # As a fraction of the diaphragm's motion.
# The resting position sinks by this fraction of the diaphragm's motion during the scan.
DRIFT = 0.3
DRAG_DISTANCE_MM = 14.0  # The surroundings of an organ come to rest over this distance.


@dataclass(frozen=True)
class Breathing:
    """The motion of the phantom.

    Frame t shows at x the tissue whose mean position is x - shifts(t).
    """

    fields: np.ndarray  # (field, axis, x, y, z), in mm
    amplitudes: np.ndarray  # (frame, field), of mean 0

    def shifts(self, frame: int) -> np.ndarray:
        """Return the displacement (axis, x, y, z) in one frame, in mm."""
        return np.tensordot(self.amplitudes[frame], self.fields, 1)

    def moved(self, image: np.ndarray, frame: int, sizes: np.ndarray) -> np.ndarray:
        """Return an image as it appears in one frame. `sizes` is the size of a voxel in mm."""
        places = np.indices(image.shape) - self.shifts(frame) / sizes[:, None, None, None]
        return ndimage.map_coordinates(image, places, order=3, mode="nearest")


def simulate_breathing(
    rng: np.random.Generator,
    labels: np.ndarray,
    sizes: np.ndarray,
    times: np.ndarray,
    depth: float,
    upwards: int,
) -> Breathing:
    """Simulate irregular breathing with a usual `depth` in mm, along the array axis `upwards`."""
    organs = (labels > 2) & (labels < len(TISSUES))

    def distance(region: np.ndarray) -> np.ndarray:
        return ndimage.distance_transform_edt(~region, sampling=sizes)

    free = np.exp(-((np.maximum(distance(organs) - depth / 2, 0) / DRAG_DISTANCE_MM) ** 2))
    free *= 1 - np.exp(-((distance(labels == len(TISSUES)) / (1.5 * DRAG_DISTANCE_MM)) ** 2))
    fields = np.zeros((2, 3, *labels.shape), np.float32)
    fields[0, upwards] = -depth * free
    fields[1, 3 - upwards] = BELLY_AMPLITUDE * depth * free

    starts = np.cumsum(rng.uniform(0.75, 1.25, 4 + int(2 * np.ptp(times) / PERIOD_S))) * PERIOD_S
    phase = np.interp(times - times[0] + starts[1], starts, np.arange(starts.size))
    depths = rng.uniform(0.75, 1.25, starts.size)

    def wave(phase: np.ndarray) -> np.ndarray:
        height = np.interp(phase % 1, [0, INHALING_FRACTION, 0.85, 1], [0, 1, 0, 0])
        return depths[phase.astype(int)] * height**2 * (3 - 2 * height)

    diaphragm = wave(phase) + DRIFT * np.linspace(0, 1, times.size)
    amplitudes = np.column_stack([diaphragm, wave(phase - BELLY_LAG)])
    return Breathing(fields, amplitudes - amplitudes.mean(axis=0))
