"""What the viewer shows of a run."""

from typing import Any

import numpy as np

from ...core.grid import Region
from ...maps import MAPS, is_enhancing
from ...workflow.state import RunState
from .page import ShownMap, ViewerContent, repeat_options

RESPONSE_POINTS = 240  # The terms of f are tabulated at this many times, most densely near t = 0.
MAX_AIF_POINTS = 4000


def collect_content(state: RunState) -> ViewerContent:
    """Collect the scan, the maps and the fits of a run for the viewer."""
    maps = {
        name: ShownMap(values, state.title(name), state.unit(name), state.ranges[name])
        for name, values in state.maps.items()
    }
    hidden = {}
    if state.prepared.conversion == "spgr":
        given = {"tissue_t1": state.t1, "b1": 1 if state.inputs.b1 is None else state.inputs.b1}
        size = state.grid.voxels
        hidden = {name: np.full(size, values, np.float32) for name, values in given.items()}
    if state.analysis.kinetics:
        terms = state.spools["kinetic_terms"].mapped()
        hidden |= {f"term{index}": values for index, values in enumerate(terms)}
    artery = [Region("AIF mask", state.artery.voxels)] if state.artery.voxels.size else []
    return ViewerContent(
        state.grid,
        state.signal,
        state.prepared.times,
        maps,
        state.prepared.peak,
        [*state.inputs.regions, *artery],
        describe_analysis(state),
        hidden,
        state.spools["coefficients"].mapped(),
        is_enhancing(state.maps["status"]),
        repeat_options(state.choices.requested),
    )


def describe_analysis(state: RunState) -> dict[str, Any]:
    """Return what the script needs to compute a voxel's curves from its signal and its
    coefficients.
    """
    prepared = state.prepared
    model = state.analysis.model
    terms = state.spools["coefficients"].frames
    delay = state.settings.delay or 0
    span = model.duration - min(delay, state.maps.get("delay", np.zeros(1)).min(), 0)
    lags = np.linspace(0, 1, RESPONSE_POINTS) ** 2 * span
    fine = np.linspace(0, span, min(8 * model.times.size, MAX_AIF_POINTS))
    scales = np.asarray(getattr(model, "scales", [0.0]))
    bases = [
        model.response({"coefficients": np.eye(terms), "index": np.full(terms, index)}, lags)
        for index in range(scales.size)
    ]
    return {
        "kind": prepared.conversion,
        "unit": prepared.unit,
        "kept": prepared.kept.tolist(),
        "baseline": prepared.baseline,
        "arrival": float(prepared.times[prepared.origin]),
        "spgr": prepared.signal_model and vars(prepared.signal_model),
        "headroom": prepared.max_enhancement,
        "aif": round_for_json(prepared.aif[prepared.kept]),
        "fineAif": round_for_json(model.fitted_aif(fine)),
        "lags": round_for_json(lags),
        "scales": scales.tolist(),
        "bases": [list(map(round_for_json, basis)) for basis in bases],
        "delay": delay,
        "freeLevel": model.free_level,
        "pooled": bool(state.pool),
        "kinetics": describe_kinetics(state, fine),
        "shapeOnly": [name for name in state.maps if MAPS[name].shape_only],
    }


def describe_kinetics(state: RunState, fine: np.ndarray) -> dict[str, Any] | None:
    """Return what the script needs to draw the kinetic model's curve, with its inputs at `fine`."""
    model = state.analysis.kinetics
    if model is None:
        return None
    return {
        "inputs": [round_for_json(curve(fine)) for curve in model.term_inputs()],
        "fitted": np.flatnonzero(model.in_window).tolist() if model.free_level else [],
    }


def round_for_json(values: np.ndarray) -> list[float]:
    """Round values to five significant digits, which keeps the page small."""
    return [float(f"{value:.5g}") for value in values]
