"""The steps that measure the AIF, and that settle the frames, the baseline and the models."""

from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..aif import inflow
from ..aif.preparation import prepare
from ..aif.values import Preparation
from ..analysis import Analysis
from ..enhancement.signal import Spgr
from ..errors import blaming
from ..files.inputs import plain_echo
from ..settings import AIF_SOURCES, T1_BLOOD, Settings
from ..support.arrays import sampled_voxels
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


def preparation(work: Work, warn: Warn, *, converted: bool = True) -> Preparation:
    signal, inputs, settings = work.signal, work.inputs, work.settings
    if not converted and settings.signal != "concentration":
        names = "baseline_frames", "drop_frames", "no_auto_drop"
        settings = Settings.of({name: getattr(settings, name) for name in names})
    sample = signal.at(np.setdiff1d(sampled_voxels(*signal.stored.shape), work.blood.voxels))
    with blaming_aif(work):
        return prepare(inputs.timing.times, work.blood, sample, settings, known_echo(work), warn)


def known_echo(work: Work) -> Spgr | None:
    echo = work.inputs.spgr or plain_echo(work.settings, work.inputs.series.acquisition)
    return None if isinstance(echo, str) else echo


def prepare_aif(work: Work) -> None:
    work.prepared = preparation(work, work.warn)


def correct_inflow(work: Work) -> None:
    """Inflow is looked for wherever the sequence is known, and corrected where that is asked."""
    inputs, blood, spgr = work.inputs, work.blood, known_echo(work)
    if not (spgr and blood.voxels.size and work.prepared.headroom):
        return
    t1 = work.t1 if isinstance(work.t1, np.ndarray) else None
    t1_blood, maps = work.settings.t1_blood or T1_BLOOD, (t1, inputs.b1, inputs.flip_angles)
    found = inflow.measure(
        work.signal, inputs.series.grid, blood, work.prepared, spgr, t1_blood, *maps
    )
    work.inflow = found
    if found and work.settings.inflow:
        if result := inflow.corrected(found, blood, work.prepared, spgr, t1_blood):
            work.inflow, work.prepared = result
            return
        remedy = (
            "--inflow stands back, since the AIF would then pass the signal's ceiling. Check T1."
        )
    elif work.settings.inflow:
        text = "--inflow had no effect: too little tissue with a T1 enhances around the artery."
        return work.warn("unused_option", text)
    elif t1 is None:
        remedy = (
            "Give a T1 map with --vfa or --t1, and --auto or --inflow; or draw further downstream."
        )
    else:
        remedy = "Give --inflow."
    if found and found.evident:
        work.warn(
            "inflow",
            f"Before the bolus the artery is {found.brightness:.1f} times as bright as blood "
            "should be, as when fresh blood flows into the slab. The AIF is then too low, and "
            f"every flow too high. {remedy}",
        )
        doubt = np.hypot(work.prepared.doubt, (1 - 1 / found.brightness) / 2)
        work.prepared = replace(work.prepared, doubt=float(doubt))


def build_models(work: Work) -> None:
    with blaming_aif(work):
        work.analysis = Analysis(work.prepared, work.settings, work.warn)
