"""The steps that measure the AIF, and that settle the frames, the baseline and the models."""

from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from ..aif.preparation import Preparation, mean_tissue, prepare
from ..analysis import Analysis
from ..enhancement.dropouts import wanted_frames
from ..errors import blaming
from ..settings import AIF_SOURCES
from ..support.notes import Warn
from .work import Work


def blaming_aif(work: Work) -> AbstractContextManager:
    source = getattr(work.settings, next(filter(work.settings.holds, AIF_SOURCES)))
    scan = work.inputs.series.path
    return blaming(f"{scan} with {source}" if isinstance(source, Path) else scan)


def measure_aif(work: Work) -> None:
    with blaming_aif(work):
        work.blood = work.source.measure(work.signal)
    if work.settings.auto_aif:
        work.add_maps(aif_mask=np.zeros(work.inputs.series.grid.voxels, np.uint8))
        work.maps["aif_mask"][work.blood.voxels] = 1


def preparation(work: Work, warn: Warn) -> Preparation:
    signal, inputs = work.signal, work.inputs
    sample = signal.at(np.setdiff1d(signal.sampled_voxels(), work.blood.voxels))
    tissue = mean_tissue(sample, wanted_frames(work.settings, len(sample)))
    with blaming_aif(work):
        return prepare(inputs.timing.times, work.blood, tissue, work.settings, inputs.spgr, warn)


def prepare_aif(work: Work) -> None:
    work.prepared = preparation(work, work.warn)
    with blaming_aif(work):
        work.analysis = Analysis(work.prepared, work.settings, work.warn)
