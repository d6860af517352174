"""The step that fits blocks of voxels, and gathers their maps."""

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from ..files.images.output import Spool
from ..maps import ALL_MAPS, NOT_FITTED, SAVED, Status
from ..support.arrays import as_slice
from ..support.notes import log
from ..support.parallel import Crew
from .prepared import Scan
from .work import Maps, Reader, Work


def enhancing(maps: Maps) -> np.ndarray:
    return maps["status"] & (NOT_FITTED | int(Status.NO_ENHANCEMENT)) == 0


def fit_flow(work: Work) -> None:
    scan = work.scan
    log.debug("Fitting %d voxels on %d cores.", scan.inputs.voxels.size, work.crew.jobs)
    spools = {}
    for name in (name for name in work.settings.save if name in SAVED):
        frames = scan.prepared.saved(name, scan.fit(scan.inputs.voxels[:1])).shape[1]
        spool = Spool(work.staging, scan.inputs.series.grid, frames)
        spools[name] = work.cleanup.enter_context(closing(spool))
    work.spools |= spools
    work.add(maps=fit_voxels(scan, spools, work.crew, work.readers))


def fit_voxels(
    scan: Scan, spools: dict[str, Spool], crew: Crew, readers: Sequence[Reader] = ()
) -> Maps:
    voxels, size = scan.inputs.voxels, scan.inputs.series.grid.voxels
    maps = {name: np.zeros(size, ALL_MAPS[name].dtype) for name in scan.fit(voxels[:0]).maps}
    maps["status"][:] = Status.OUTSIDE_MASK

    def fit_block(block: np.ndarray) -> None:
        fit, curves = scan.fit_curves(block)
        for read in readers:
            read(block, curves)
        places = as_slice(block) or block
        for name, values in fit.maps.items():
            with np.errstate(over="ignore"):
                maps[name][places] = values
        for name, spool in spools.items():
            spool.put(block, scan.prepared.saved(name, fit))

    crew.map(fit_block, scan.blocks(voxels), "Fitting")
    return maps
