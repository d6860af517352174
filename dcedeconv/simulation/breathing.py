"""Breathing: the organs follow the diaphragm, and the belly follows a moment later."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .anatomy import TISSUES

PERIOD, INHALING = 4.4, 0.4  # s, and the share of it in which the organs go down
LAG = 0.12  # of a period, by which the belly is late
BELLY = 0.25  # its swing, over the diaphragm's
DRIFT = 0.3  # by which the resting level sinks during the scan, over the diaphragm's swing
DRAG = 14.0  # mm, over which the surroundings of an organ come to rest


@dataclass(frozen=True)
class Breathing:
    """Frame t shows at x what lies on average at x - shifts(t)."""

    fields: np.ndarray  # (field, axis, x, y, z), in mm
    amplitudes: np.ndarray  # (frame, field), of mean 0

    def shifts(self, frame: int) -> np.ndarray:
        return np.tensordot(self.amplitudes[frame], self.fields, 1)

    def moved(self, image: np.ndarray, frame: int, sizes: np.ndarray) -> np.ndarray:
        places = np.indices(image.shape) - self.shifts(frame) / sizes[:, None, None, None]
        return ndimage.map_coordinates(image, places, order=3, mode="nearest")


def breathe(
    rng: np.random.Generator,
    labels: np.ndarray,
    sizes: np.ndarray,
    times: np.ndarray,
    depth: float,
    upwards: int,
) -> Breathing:
    """`depth` is that of a usual breath in mm, along the array's axis `upwards`."""
    organs = (labels > 2) & (labels < len(TISSUES))

    def distance(region: np.ndarray) -> np.ndarray:
        return ndimage.distance_transform_edt(~region, sampling=sizes)

    free = np.exp(-((np.maximum(distance(organs) - depth / 2, 0) / DRAG) ** 2))
    free *= 1 - np.exp(-((distance(labels == len(TISSUES)) / (1.5 * DRAG)) ** 2))
    fields = np.zeros((2, 3, *labels.shape), np.float32)
    fields[0, upwards], fields[1, 3 - upwards] = -depth * free, BELLY * depth * free

    starts = np.cumsum(rng.uniform(0.75, 1.25, 4 + int(2 * np.ptp(times) / PERIOD))) * PERIOD
    phase = np.interp(times - times[0] + starts[1], starts, np.arange(starts.size))
    depths = rng.uniform(0.75, 1.25, starts.size)

    def wave(phase: np.ndarray) -> np.ndarray:
        height = np.interp(phase % 1, [0, INHALING, 0.85, 1], [0, 1, 0, 0])
        return depths[phase.astype(int)] * height**2 * (3 - 2 * height)

    diaphragm = wave(phase) + DRIFT * np.linspace(0, 1, times.size)
    amplitudes = np.column_stack([diaphragm, wave(phase - LAG)])
    return Breathing(fields, amplitudes - amplitudes.mean(axis=0))
