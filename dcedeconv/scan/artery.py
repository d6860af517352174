"""The steps that find the artery."""

from dataclasses import replace

import numpy as np

from ..deconvolution.model import screen
from ..enhancement.dropouts import find_outliers
from ..enhancement.preparation import wanted_frames
from ..errors import InputError, blaming
from ..files.images.series import Signal
from .prepared import sampled_voxels
from .work import Work

LEAST = 0.25  # share of the highest enhancement from which a voxel is a candidate
MOST_SAMPLES = 2_500_000  # candidates x frames


def find_artery(work: Work) -> None:
    if not work.settings.auto_aif:
        return
    from ..enhancement import artery

    series, signal = work.inputs.series, work.signal
    frames = wanted_frames(work.settings, series.frames)
    sample = signal.at(sampled_voxels(signal)[::3], frames).T
    sample = sample[screen(sample) == 0]
    with blaming(series.path):
        if not sample.size:
            raise InputError(artery.NONE.format("the signal is constant or not finite"))
        sound = ~find_outliers(sample.mean(axis=0))
        frames, sample = frames[sound], sample[:, sound]
        voxels = candidates(signal, frames)
        curves = signal.at(voxels, frames).T
        voxels, curves = (each[screen(curves) == 0] for each in (voxels, curves))
        places = np.array(np.unravel_index(voxels, series.grid.shape, "F"))
        upwards = int(np.argmax(series.grid.orientation[:, 0]))
        times = work.inputs.timing.times[frames]
        rows = artery.find_artery(times, curves, places, sample, series.grid.spacing, upwards)
    mask = np.zeros(series.grid.voxels, np.uint8)
    mask[voxels[rows]] = 1
    work.inputs = replace(work.inputs, artery=np.flatnonzero(mask))
    work.add(maps={"aif_mask": mask})


def find_artery_again(work: Work) -> None:
    """Registration needs an AIF, and then moves the artery to the position of the maps."""
    if work.record.get("registration", {}).get("fields"):
        find_artery(work)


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
