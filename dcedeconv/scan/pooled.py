"""The step that prepares pooling."""

from dataclasses import replace

from .work import Work


def pool_neighbours(work: Work) -> None:
    if not work.settings.pool:
        return
    from ..pooling.pool import Pool

    scan, grid = work.scan, work.inputs.series.grid
    pool = Pool(
        scan.model,
        scan.enhancement,
        grid.shape[::-1],
        grid.spacing[::-1],
        work.inputs.artery,
        work.crew,
    )
    work.scan = replace(scan, pool=pool)
