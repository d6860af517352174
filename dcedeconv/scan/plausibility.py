"""The steps that ask the guards whether a scan is what it seems."""

from dataclasses import replace

import numpy as np

from ..deconvolution.model import screen
from ..enhancement.preparation import wanted_frames
from ..errors import blaming
from ..guards import artery, physiology, series, storage
from .prepared import sampled_voxels
from .voxelwise import enhancing
from .work import Work

MOST_IN_ARTERY = 1000  # voxels that are looked at


def check_series(work: Work) -> None:
    signal, source = work.signal, work.inputs.series
    if storage.wraps(signal.stored):
        work.signal = signal = replace(
            signal, stored=signal.stored.view(f"u{signal.stored.itemsize}")
        )
        work.warn(
            f"{source.path.name} holds unsigned values in a signed type, so its brightest voxels "
            "had wrapped round. They are read as unsigned."
        )
    wanted = wanted_frames(work.settings, source.frames)
    with blaming(source.path):
        storage.check_axes(signal.stored, source.grid.shape[2])
        sample = signal.at(
            np.union1d(sampled_voxels(signal), few(work.inputs.artery)[:100]), wanted
        )
        series.review(work.inputs.timing.times[wanted], wanted, sample, work.warn, images=True)


def few(voxels: np.ndarray) -> np.ndarray:
    return voxels[:: 1 + voxels.size // MOST_IN_ARTERY]


def check_artery(work: Work) -> None:
    prepared, signal, grid = work.scan.prepared, work.signal, work.inputs.series.grid
    voxels = few(work.inputs.artery)
    curves = signal.at(voxels, prepared.kept).T
    if not (usable := screen(curves) == 0).any():
        return
    around = artery.neighbourhood(voxels[usable], grid.shape[::-1], grid.spacing[::-1])
    places, back = np.unique(around, return_inverse=True)
    baseline = prepared.kept[: prepared.baseline]
    values = signal.at(places, np.r_[prepared.peak, baseline[-10:]])
    with np.errstate(all="ignore"):
        rise = values[0] - (values[1:].mean(axis=0) if baseline.size else 0)
    nearby = np.where(np.abs(rise) < 1e30, rise, 0)[back.reshape(around.shape)].max(axis=1)
    divided = prepared.kind in ("relative", "spgr")
    artery.review(curves[usable], nearby, prepared.baseline, divided, work.warn)


def check_physiology(work: Work) -> None:
    tissue, settings = enhancing(work.maps), work.settings
    tissue[work.inputs.artery] = False
    beta, volume = (work.maps[name][tissue] for name in ("beta", "volume"))
    step = 1 + beta.size // 50_000
    physiology.review(
        beta[::step], volume[::step], bool(settings.aif), not settings.mask, work.warn
    )
