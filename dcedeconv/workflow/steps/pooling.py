"""The step that prepares the spatial averaging of --pool."""

from ...support.machine import release_memory
from ..state import RunState


def pool_neighbours(state: RunState) -> None:
    """Load every voxel's curve for spatial averaging.

    The averaging itself happens during the fit.
    """
    if not state.settings.pool:
        return
    from ...pooling.pool import SpatialAverage

    release_memory()  # Registration has freed much memory, and the next lines need their own.
    grid = state.grid
    state.pool = SpatialAverage(
        state.analysis.model,
        state.enhancement,
        grid.zyx,
        grid.zyx_spacing,
        state.artery.voxels,
        state.threads,
    )
