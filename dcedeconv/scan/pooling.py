"""The step that prepares pooling."""

from .work import Work


def pool_neighbours(work: Work) -> None:
    if not work.settings.pool:
        return
    from ..pooling.pool import Pool

    grid, model = work.inputs.series.grid, work.analysis.model
    space = grid.shape[::-1], grid.spacing[::-1]
    work.pool = Pool(model, work.enhancement, *space, work.blood.voxels, work.crew)
