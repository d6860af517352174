"""The step that fits blocks of voxels, and gathers their maps."""

from contextlib import closing

import numpy as np

from ..files.images.output import Spool
from ..maps import MAPS, NOT_FITTED, Status
from ..support.arrays import as_slice
from ..support.notes import log
from .work import Maps, Work


def fit_flow(work: Work) -> None:
    log.debug("Fitting %d voxels on %d cores.", work.inputs.voxels.size, work.crew.jobs)
    spooled = set(work.settings.save) - {"registered"}
    for name in spooled | {"coefficients"} if work.settings.viewer else spooled:
        frames = work.prepared.saved(name, work.fit(work.inputs.voxels[:1])[0]).shape[1]
        spool = Spool(work.staging, work.inputs.series.grid, frames)
        work.spools[name] = work.cleanup.enter_context(closing(spool))
    work.add_maps(**fit_voxels(work))
    if work.correction:
        status = work.maps["status"]
        status[work.correction.left_slab & (status & NOT_FITTED == 0)] |= np.uint16(
            Status.LEFT_SLAB
        )


def fit_voxels(work: Work) -> Maps:
    voxels, size = work.inputs.voxels, work.inputs.series.grid.voxels
    maps = {name: np.zeros(size, MAPS[name].dtype) for name in work.fit(voxels[:0])[0].maps}
    maps["status"][:] = Status.OUTSIDE_MASK

    def fit_block(block: np.ndarray) -> None:
        fit, curves = work.fit(block)
        for read in work.readers:
            read(block, curves)
        places = as_slice(block) or block
        for name, values in fit.maps.items():
            with np.errstate(over="ignore"):
                maps[name][places] = values
        for name, spool in work.spools.items():
            spool.put(block, work.prepared.saved(name, fit))

    work.crew.map(fit_block, work.blocks(voxels), "Fitting")
    return maps
