"""Turning the state of a run, after its last step, into a finished run."""

import numpy as np

from .display import MAX_RANGE_VOXELS
from .finished import FinishedRun, FittedCurve
from .record import describe_run
from .state import RunState
from .steps.display import mark_tissue

# Without regions, the voxels at these quantiles of flow are shown.
TYPICAL_QUANTILES = {"Low flow": 0.15, "Middle flow": 0.5, "High flow": 0.95}


def finish_run(state: RunState, labels: dict[str, str]) -> FinishedRun:
    """Collect what the pages show. A scan of a cohort has `labels`, such as its id."""
    region_curves = [each.curve for each in state.regions if each.curve]
    spools = state.spools if state.settings.viewer else {}
    return FinishedRun(
        path=state.inputs.series.path,
        record=describe_run(state, labels),
        requested=state.choices.requested,
        grid=state.grid,
        signal=state.signal,
        enhancement=state.enhancement,
        analysis=state.analysis,
        maps=state.maps,
        ranges=state.ranges,
        regions=state.inputs.regions,
        region_curves=region_curves,
        typical_curves=[] if region_curves else fit_typical_voxels(state),
        class_curves=[each.curve for each in state.classes if each.curve],
        motion_profile=state.correction.profile if state.correction else None,
        voxel_terms={name: spool.mapped() for name, spool in spools.items()},
    )


def fit_typical_voxels(state: RunState) -> list[FittedCurve]:
    """Return the curves and fits of a voxel with low, one with middle and one with high flow."""
    voxels = np.flatnonzero(mark_tissue(state))
    if voxels.size == 0:
        return []
    voxels = voxels[:: 1 + voxels.size // MAX_RANGE_VOXELS]
    ranks = [round(quantile * (voxels.size - 1)) for quantile in TYPICAL_QUANTILES.values()]
    chosen = voxels[np.argpartition(state.maps["beta"][voxels], ranks)[ranks]]
    curves = []
    for label, voxel in zip(TYPICAL_QUANTILES, chosen, strict=True):
        data = state.enhancement(np.array([voxel]))[0][0]
        where = ", ".join(map(str, np.unravel_index(voxel, state.grid.shape, "F")))
        curves.append(
            FittedCurve(f"{label}, voxel ({where})", data, state.fit(np.array([voxel]))[0].row(0))
        )
    return curves
