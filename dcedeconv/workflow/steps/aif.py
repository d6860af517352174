"""The steps that measure, convert and correct the AIF, and that build the models from it."""

from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...aif.curves import AifOptions, PreparedAif
from ...aif.inflow import CalibratedScan, correct_aif_for_inflow, estimate_inflow
from ...aif.preparation import prepare_frames_and_aif
from ...enhancement.screening import screen_curves
from ...enhancement.signal_models import SpoiledGradientEcho
from ...errors import blaming
from ...files.inputs import identify_sequence
from ...settings.rules import AIF_SOURCES
from ...support.arrays import sample_voxels
from ...support.defaults import DEFAULT_BLOOD_T1_S
from ...support.findings import Reason, Warn, ignore_finding
from ..analysis import Analysis, aif_options, requested_frames
from ..dose import compare_with_dose
from ..kinetics import PortalVein
from ..state import RunState
from .quality import thin_out


def blaming_aif(state: RunState) -> AbstractContextManager:
    """Name the scan and the AIF's file in any `InputError` that the block raises."""
    source = getattr(state.settings, next(filter(state.settings.holds, AIF_SOURCES)))
    scan = state.inputs.series.path
    return blaming(f"{scan} with {source}" if isinstance(source, Path) else scan)


def measure_aif(state: RunState) -> None:
    """Get the artery's curve from its source."""
    with blaming_aif(state):
        state.artery = state.source.measure(state.signal)
    if state.settings.auto_aif:
        mask = np.zeros(state.grid.voxels, np.uint8)
        mask[state.artery.voxels] = 1
        state.add_maps(aif_mask=mask)


def known_sequence(state: RunState) -> SpoiledGradientEcho | None:
    """Return the sequence if it is known, even if the settings do not convert with it."""
    sequence = state.inputs.spgr or identify_sequence(
        state.settings, state.inputs.series.acquisition
    )
    return None if isinstance(sequence, Reason) else sequence


def prepare_with(state: RunState, options: AifOptions, warn: Warn) -> PreparedAif:
    """Choose the frames and convert the AIF with these options."""
    tissue = np.setdiff1d(sample_voxels(*state.signal.stored.shape), state.artery.voxels)
    with blaming_aif(state):
        frames = requested_frames(state.settings, state.inputs.timing.times)
        sample = state.signal.at(tissue)
        return prepare_frames_and_aif(
            frames, state.artery, sample, options, known_sequence(state), warn
        )


def prepare_unconverted(state: RunState) -> PreparedAif:
    """Take a first look at the frames and the AIF, without a signal model and without warnings."""
    options = aif_options(state.settings)
    if options.signal != "concentration":
        options = replace(options, signal="difference", t1_blood=None)
    return prepare_with(state, options, ignore_finding)


def prepare_aif(state: RunState) -> None:
    """Choose the frames and the baseline, and convert the AIF."""
    options = replace(aif_options(state.settings), is_automatic=state.choices.requested.auto)
    state.prepared = prepare_with(state, options, state.warn)


def correct_inflow(state: RunState) -> None:
    """Look for inflow enhancement wherever the sequence is known, and correct it if asked."""
    sequence = known_sequence(state)
    if not (sequence and state.artery.voxels.size and state.prepared.max_enhancement):
        return
    scan = CalibratedScan(
        state.signal,
        state.grid,
        sequence,
        t1_blood=state.settings.t1_blood or DEFAULT_BLOOD_T1_S,
        t1_map=state.t1 if isinstance(state.t1, np.ndarray) else None,
        b1_map=state.inputs.b1,
        flip_angle_images=state.inputs.flip_angles,
    )
    state.inflow = estimate_inflow(scan, state.artery, state.prepared)
    if state.inflow is None:
        if state.settings.inflow:
            state.warn(
                "unused_option",
                "--inflow had no effect, because too little tissue with a known T1 enhances around "
                "the artery. Check that the T1 map covers that area.",
            )
        return
    corrected = None
    if state.settings.inflow:
        corrected = correct_aif_for_inflow(state.inflow, scan, state.artery, state.prepared)
    if corrected:
        state.inflow, state.prepared = corrected
    elif state.inflow.is_evident:
        warn_of_inflow(state, state.inflow.brightness)


def warn_of_inflow(state: RunState, brightness: float) -> None:
    """Warn of inflow enhancement that was not corrected, and widen the error bars for it."""
    if state.settings.inflow:
        remedy = (
            "The correction (--inflow) was skipped, because the corrected signal would be higher "
            "than the signal equation allows. Check the T1 map."
        )
    elif isinstance(state.t1, np.ndarray):
        remedy = "Give --inflow to correct this."
    else:
        remedy = (
            "The correction (--inflow) needs a T1 map, from --t1 or --vfa. Without one, draw the "
            "mask further downstream."
        )
    state.warn(
        "inflow",
        f"Before the bolus, the artery is {brightness:.1f} times as bright as expected for "
        "blood in the steady state. This is inflow enhancement: fresh blood enters the slab. It "
        f"makes the AIF too low, and every flow too high. {remedy}",
    )
    excess_fraction = 1 - 1 / brightness  # Of the baseline signal. Half of it counts as one SD.
    state.prepared = state.prepared.with_added_uncertainty(excess_fraction / 2)


def check_aif_level(state: RunState) -> None:
    """Test the corrected AIF's late concentration against the dose."""
    state.prepared = compare_with_dose(
        state.prepared, state.artery, known_sequence(state), state.settings, state.warn
    )


def measure_portal_vein(state: RunState) -> PortalVein | None:
    """Return the mean signal of the usable voxels of --portal-mask, if that is given."""
    voxels = state.inputs.portal_voxels
    if voxels is None:
        return None
    curves = state.signal.at(thin_out(voxels))
    is_usable = screen_curves(curves[state.prepared.kept].T) == 0
    b1 = np.ones(1) if state.inputs.b1 is None else state.inputs.b1[voxels]
    with np.errstate(all="ignore"):
        mean = curves[:, is_usable].sum(axis=1) / is_usable.sum()
        return PortalVein(mean, float(b1.sum() / np.count_nonzero(b1)))


def build_models(state: RunState) -> None:
    """Build the deconvolution and the kinetic model for this AIF."""
    with blaming_aif(state):
        state.analysis = Analysis(
            state.prepared, state.settings, state.warn, measure_portal_vein(state)
        )
