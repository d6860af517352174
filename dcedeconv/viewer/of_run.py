"""What the viewer shows of a run."""

from typing import Any

import numpy as np

from ..analysis import enhancing
from ..files.images.masks import Region
from ..maps import MAPS
from ..scan.work import Work
from .page import Content, Shown

LAGS = 240  # at which the terms of f are tabulated, most densely where it changes fastest
MOST_AIF_POINTS = 4000


def content_of(work: Work) -> Content:
    maps = {
        name: Shown(values, MAPS[name].title, work.unit(name), work.ranges[name])
        for name, values in work.maps.items()
    }
    hidden = {}
    if work.prepared.kind == "spgr":
        given = {"tissue_t1": work.t1, "b1": 1 if work.inputs.b1 is None else work.inputs.b1}
        size = work.inputs.series.grid.voxels
        hidden = {name: np.full(size, values, np.float32) for name, values in given.items()}
    artery = [Region("artery of the AIF", work.blood.voxels)] if work.blood.voxels.size else []
    return Content(
        work.inputs.series.grid,
        work.signal,
        work.prepared.times,
        maps,
        work.prepared.peak,
        [*work.inputs.regions, *artery],
        analysis_of(work),
        hidden,
        work.spools["coefficients"].mapped(),
        enhancing(work.maps["status"]),
    )


def analysis_of(work: Work) -> dict[str, Any]:
    """What the script needs to turn a voxel's signal and coefficients into its curves."""
    prepared, model, terms = work.prepared, work.analysis.model, work.spools["coefficients"].frames
    delay = work.settings.delay or 0
    span = model.duration - min(delay, work.maps.get("delay", np.zeros(1)).min(), 0)
    lags = np.linspace(0, 1, LAGS) ** 2 * span
    fine = np.linspace(0, span, min(8 * model.times.size, MOST_AIF_POINTS))
    scales = np.asarray(getattr(model, "scales", [0.0]))
    bases = [
        model.response({"coefficients": np.eye(terms), "index": np.full(terms, index)}, lags)
        for index in range(scales.size)
    ]
    return {
        "kind": prepared.kind,
        "unit": prepared.unit,
        "kept": prepared.kept.tolist(),
        "baseline": prepared.baseline,
        "arrival": float(prepared.times[prepared.origin]),
        "spgr": prepared.spgr and vars(prepared.spgr),
        "headroom": prepared.headroom,
        "aif": digits(prepared.aif[prepared.kept]),
        "fineAif": digits(model.fitted_aif(fine)),
        "lags": digits(lags),
        "scales": scales.tolist(),
        "bases": [list(map(digits, basis)) for basis in bases],
        "delay": delay,
        "freeLevel": model.free_level,
        "pooled": bool(work.pool),
        "shapeOnly": [name for name in work.maps if MAPS[name].shape_only],
    }


def digits(values: np.ndarray) -> list[float]:
    return [float(f"{value:.5g}") for value in values]
