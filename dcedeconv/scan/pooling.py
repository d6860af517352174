"""The step that prepares pooling."""

from ..support.machine import release_memory
from .work import Work


def pool_neighbours(work: Work) -> None:
    if not work.settings.pool:
        return
    from ..pooling.pool import Pool

    release_memory()  # that of registration, before the pool takes its own
    grid, model = work.inputs.series.grid, work.analysis.model
    space = grid.zyx, grid.zyx_spacing
    work.pool = Pool(model, work.enhancement, *space, work.blood.voxels, work.crew)
