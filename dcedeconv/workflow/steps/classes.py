"""The steps that group voxels into tissue classes."""

import numpy as np

from ...core.grid import Region
from ...errors import blaming
from ...maps import is_enhancing
from ..state import RunState
from .regions import write_region_table


def collect_coefficients(state: RunState) -> None:
    """Arrange to store each curve's coefficients as it is fitted.

    An averaged curve exists only then.
    """
    if not state.settings.classes:
        return
    from ...features.classes import build_projection, require_enough_voxels

    with blaming(state.settings.mask or state.inputs.series.path):
        require_enough_voxels(state.inputs.voxels.size, state.settings.classes, "fitted")
    matrix = build_projection(state.analysis.model.times, state.analysis.model.aif)
    state.coefficients = np.zeros((state.grid.voxels, matrix.shape[1]), np.float32)

    def project(voxels: np.ndarray, curves: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            state.coefficients[voxels] = (curves @ matrix).clip(-1e9, 1e9)

    state.observers.append(project)


def find_classes(state: RunState) -> None:
    """Group the enhancing voxels into tissue classes, and write classes.csv."""
    if not (count := state.settings.classes):
        return
    from ...features.classes import classify

    voxels = np.flatnonzero(is_enhancing(state.maps["status"]))
    labels = np.zeros(len(state.coefficients), np.uint8)
    with blaming(state.inputs.series.path):
        labels[voxels] = classify(
            state.coefficients[voxels], state.maps["beta"][voxels], count, state.threads
        )
    state.add_maps(classes=labels)
    regions = [Region(f"classes_{k}", np.flatnonzero(labels == k)) for k in range(1, count + 1)]
    state.classes = write_region_table(state, "classes", regions)
