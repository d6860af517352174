"""--auto-aif: the mean over an artery that is found in the scan."""

import numpy as np

from ...enhancement.dropouts import find_outliers, wanted_frames
from ...enhancement.screening import screen
from ...errors import InputError
from ...files.images.series import Signal
from ...files.inputs import Inputs
from ...settings import Settings
from ...support.arrays import sampled_voxels
from ...support.notes import Warn
from ..values import Blood
from . import Source
from .aif_mask import mean_blood

LEAST = 0.25  # share of the highest enhancement from which a voxel is a candidate
MOST_SAMPLES = 2_500_000  # candidates x frames


def open_source(settings: Settings, times: np.ndarray, inputs: Inputs, warn: Warn) -> Source:
    def measure(signal: Signal) -> Blood:
        from .. import artery

        grid, frames = inputs.series.grid, wanted_frames(settings, len(signal.stored))
        sample = signal.at(sampled_voxels(*signal.stored.shape)[::3], frames).T
        sample = sample[screen(sample) == 0]
        if not sample.size:
            raise InputError(artery.NONE.format("the signal is constant or not finite"))
        sound = ~find_outliers(sample.mean(axis=0))
        frames, sample = frames[sound], sample[:, sound]
        voxels = candidates(signal, frames)
        curves = signal.at(voxels, frames).T
        voxels, curves = (each[screen(curves) == 0] for each in (voxels, curves))
        places = np.array(np.unravel_index(voxels, grid.shape, "F"))
        upwards = int(np.argmax(grid.orientation[:, 0]))
        rows = artery.find_artery(times[frames], curves, places, sample, grid.spacing, upwards)
        found = np.sort(voxels[rows])
        return mean_blood(signal, found, "an automatically found mask", settings, inputs)

    return Source(measure)


def candidates(signal: Signal, frames: np.ndarray) -> np.ndarray:
    """The voxels that enhance most, in ascending order."""
    plain = np.ptp(signal.slope) == np.ptp(signal.intercept) == 0 and signal.slope[0] > 0
    read = signal.stored.__getitem__ if plain else signal.frame
    top = read(frames[1]).copy()
    for frame in frames[2:]:
        np.maximum(top, read(frame), out=top)
    with np.errstate(all="ignore"):
        rise = top.astype(np.float32) - read(frames[1])
    rise[~(np.abs(rise) < 1e30)] = 0
    most = min(max(MOST_SAMPLES // frames.size, 2000), rise.size)
    chosen = np.argpartition(rise, -most)[-most:]
    highest = np.sort(rise[chosen])[-min(5, most)]
    return np.sort(chosen[rise[chosen] >= LEAST * highest])
