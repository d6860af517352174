"""The step that prepares the spatial averaging of --pool."""

from ..state import RunState


def pool_neighbours(state: RunState) -> None:
    """Load every voxel's curve for spatial averaging.

    The averaging itself happens during the fit.
    """
    if not state.settings.pool:
        return
    from ...pooling.pool import SpatialAverage

    grid = state.grid
    state.pool = SpatialAverage(
        state.analysis.model,
        state.enhancement,
        grid.zyx,
        grid.zyx_spacing,
        state.prepared.artery.voxels,
        state.threads,
    )
