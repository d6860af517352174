"""The steps that group voxels into tissue classes."""

import numpy as np

from ..analysis import enhancing
from ..errors import blaming
from ..files.images.masks import Region
from .regions import tabulate
from .work import Work


def watch_curves(work: Work) -> None:
    """Pooled curves exist only while they are fitted, so their coefficients are taken then."""
    if not work.settings.classes:
        return
    from ..classes import projection, require_enough

    with blaming(work.settings.mask or work.inputs.series.path):
        require_enough(work.inputs.voxels.size, work.settings.classes, "fitted")
    matrix = projection(work.analysis.model.times, work.analysis.model.aif)
    work.coefficients = np.zeros((work.inputs.series.grid.voxels, matrix.shape[1]), np.float32)

    def project(voxels: np.ndarray, curves: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            work.coefficients[voxels] = (curves @ matrix).clip(-1e9, 1e9)

    work.readers.append(project)


def find_classes(work: Work) -> None:
    if not (count := work.settings.classes):
        return
    from ..classes import classify

    voxels = np.flatnonzero(enhancing(work.maps["status"]))
    labels = np.zeros(len(work.coefficients), np.uint8)
    with blaming(work.inputs.series.path):
        labels[voxels] = classify(
            work.coefficients[voxels], work.maps["beta"][voxels], count, work.crew
        )
    work.add_maps(classes=labels)
    regions = [Region(f"classes_{k}", np.flatnonzero(labels == k)) for k in range(1, count + 1)]
    work.classes = tabulate(work, "classes", regions)
