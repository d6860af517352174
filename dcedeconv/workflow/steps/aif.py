"""The steps that convert and correct the AIF, and that build the models from it."""

import numpy as np

from ...enhancement.screening import screen_curves
from ..aif_corrections import AifContext
from ..analysis import Analysis
from ..arteries import prepare_best_aif
from ..heart import has_cardiac_sequence, locate_left_ventricle, may_be_heart, point_to_kinetic_flow
from ..kinetics import PortalVein
from ..reading import blaming_aif, thin_out
from ..state import RunState


def convert_and_correct_aif(state: RunState) -> None:
    """Turn the artery's curve into the AIF that the models take."""
    context = AifContext(
        state.settings, state.calibration, (state.signal, state.grid), state.choices.requested.auto
    )
    with blaming_aif(state.inputs, state.settings):
        state.prepared = prepare_best_aif(state.bolus, context, state.warn)
    if state.settings.auto_aif:
        mask = np.zeros(state.grid.voxels, np.uint8)
        mask[state.prepared.artery.voxels] = 1
        state.add_maps(aif_mask=mask)


def measure_portal_vein(state: RunState) -> PortalVein | None:
    """Return the mean signal of the usable voxels of --portal-mask, if that is given."""
    voxels = state.inputs.portal_voxels
    if voxels is None:
        return None
    curves = state.signal.at(thin_out(voxels))
    is_usable = screen_curves(curves[state.prepared.kept].T) == 0
    with np.errstate(all="ignore"):
        mean = curves[:, is_usable].sum(axis=1) / is_usable.sum()
    return PortalVein(mean, state.calibration.mean_b1(voxels))


def build_models(state: RunState) -> None:
    """Build the deconvolution and the kinetic model for this AIF."""
    with blaming_aif(state.inputs, state.settings):
        state.analysis = Analysis(
            state.prepared, state.settings, state.warn, measure_portal_vein(state)
        )


def recognise_heart(state: RunState) -> None:
    """Say that the model-free flow is too low, if the scan is a first pass through a heart."""
    inputs, prepared = state.inputs, state.prepared
    is_heart = prepared.artery.is_ventricle
    if not is_heart and has_cardiac_sequence(inputs, state.settings) and may_be_heart(inputs):
        found = locate_left_ventricle(state.signal, state.grid, prepared.times, prepared.kept)
        is_heart = found is not None
    state.is_heart = is_heart
    point_to_kinetic_flow(state.settings, is_heart, state.warn)
