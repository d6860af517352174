"""The step that fits blocks of voxels, and gathers their maps."""

from contextlib import closing

import numpy as np

from ...deconvolution.fit import Fit
from ...files.images.output import Spool
from ...maps import MAPS, NOT_FITTED, Status
from ...numerics.arrays import as_slice
from ...support.findings import log
from ..finished import Maps
from ..state import RunState


def fit_flow(state: RunState) -> None:
    """Fit every voxel, and add the maps to the result."""
    log.debug("Fitting %d voxels on %d cores.", state.inputs.voxels.size, state.threads.jobs)
    spooled = set(state.settings.save) - {"registered"}
    if state.settings.viewer:
        spooled |= (
            {"coefficients", "kinetic_terms"} if state.analysis.kinetics else {"coefficients"}
        )
    for name in spooled:
        first = state.inputs.voxels[:1]
        frames = compute_saved_rows(name, first, state.fit(first)[0], state).shape[1]
        spool = Spool(state.staging, state.grid, frames)
        state.spools[name] = state.cleanup.enter_context(closing(spool))
    state.add_maps(**fit_voxels(state))
    if state.correction:
        status = state.maps["status"]
        status[state.correction.left_slab & (status & NOT_FITTED == 0)] |= np.uint16(
            Status.LEFT_SLAB
        )


def compute_saved_rows(name: str, voxels: np.ndarray, fit: Fit, state: RunState) -> np.ndarray:
    """Return the values (voxel, frame) of a 4D output, for these voxels and their fit."""
    if name == "concentration":  # These are the voxels' own curves, before any spatial averaging.
        return state.prepared.on_all_frames(state.enhancement(voxels)[0])
    return state.prepared.saved(name, fit)


def fit_voxels(state: RunState) -> Maps:
    """Fit the voxels block by block on all threads, and return the maps."""
    voxels = state.inputs.voxels
    size = state.grid.voxels
    maps = {name: np.zeros(size, MAPS[name].dtype) for name in state.fit(voxels[:0])[0].maps}
    maps["status"][:] = Status.OUTSIDE_MASK

    def fit_block(block: np.ndarray) -> None:
        fit, curves = state.fit(block)
        for observe in state.observers:
            observe(block, curves)
        places = as_slice(block) or block
        for name, values in fit.maps.items():
            with np.errstate(over="ignore"):
                maps[name][places] = values
        for name, spool in state.spools.items():
            spool.put(block, compute_saved_rows(name, block, fit, state))

    state.threads.map(fit_block, state.blocks(voxels), "Fitting")
    return maps
