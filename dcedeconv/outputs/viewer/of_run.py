"""What the viewer shows of a run."""

from pathlib import Path
from typing import Any

import numpy as np

from ...core.grid import Region
from ...maps import MAPS, is_enhancing
from ...runtime.parallel import ThreadPool
from ...workflow.finished import FinishedRun
from .page import ShownMap, ViewerContent, repeat_options, write_page

RESPONSE_POINTS = 240  # The terms of f are tabulated at this many times, most densely near t = 0.
MAX_AIF_POINTS = 4000
# The signal model is tabulated at these values of log(s / (1 - s)), where s is the relative signal,
# and of log(B1). On these axes log(R1) is almost a plane, so that a small table is accurate.
TABLE_LOGITS = np.linspace(-12, 8, 161)
TABLE_LOG_B1 = np.linspace(np.log(0.1), np.log(2.5), 25)


def collect_content(run: FinishedRun) -> ViewerContent:
    """Collect the scan, the maps and the fits of a run for the viewer."""
    maps = {
        name: ShownMap(values, run.title(name), run.unit(name), run.ranges[name])
        for name, values in run.maps.items()
    }
    hidden = describe_voxel_calibration(run)
    for index, values in enumerate(run.voxel_terms.get("kinetic_terms", ())):
        hidden[f"term{index}"] = values
    artery = (
        [Region("AIF mask", run.prepared.artery.voxels)] if run.prepared.artery.voxels.size else []
    )
    return ViewerContent(
        run.grid,
        run.signal,
        run.prepared.times,
        maps,
        run.prepared.peak,
        [*run.regions, *artery],
        describe_analysis(run),
        hidden,
        run.voxel_terms["coefficients"],
        is_enhancing(run.maps["status"]),
        repeat_options(run.requested),
    )


def describe_voxel_calibration(run: FinishedRun) -> dict[str, np.ndarray]:
    """Return each voxel's B1 and its relative signal before contrast, for a conversion to mM."""
    model = run.prepared.signal_model
    if model is None or run.prepared.conversion != "millimolar":
        return {}
    calibration = run.calibration
    assert calibration.t1 is not None
    with np.errstate(all="ignore"):
        baseline = model.at_b1(calibration.b1).relative_signal(np.divide(1, calibration.t1))
    given = {"true_b1": calibration.b1, "relative_baseline": np.nan_to_num(baseline)}
    return {name: np.full(run.grid.voxels, values, np.float32) for name, values in given.items()}


def tabulate_conversion(run: FinishedRun) -> dict[str, Any] | None:
    """Tabulate the signal model, so that the script needs the equation of no sequence."""
    model = run.prepared.signal_model
    if model is None or run.prepared.conversion != "millimolar":
        return None
    relative_signals = 1 / (1 + np.exp(-TABLE_LOGITS))
    rates = [model.at_b1(b1).relaxation_rate(relative_signals) for b1 in np.exp(TABLE_LOG_B1)]
    return {
        "logits": TABLE_LOGITS[[0, -1]].tolist(),
        "logB1": TABLE_LOG_B1[[0, -1]].tolist(),
        "logRates": np.nan_to_num(np.log(rates)).round(5).tolist(),
        "relaxivity": model.relaxivity,
    }


def describe_analysis(run: FinishedRun) -> dict[str, Any]:
    """Return what the script needs to compute a voxel's curves from its signal and its
    coefficients.
    """
    prepared = run.prepared
    model = run.analysis.model
    terms = len(run.voxel_terms["coefficients"])
    delay = run.requested.delay or 0
    span = model.duration - min(delay, run.maps.get("delay", np.zeros(1)).min(), 0)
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
        "conversion": tabulate_conversion(run),
        "headroom": prepared.max_enhancement,
        "aif": round_for_json(prepared.aif[prepared.kept]),
        "fineAif": round_for_json(model.fitted_aif(fine)),
        "lags": round_for_json(lags),
        "scales": scales.tolist(),
        "bases": [list(map(round_for_json, basis)) for basis in bases],
        "delay": delay,
        "freeLevel": model.free_level,
        "pooled": "pooled" in run.maps,
        "kinetics": describe_kinetics(run, fine),
        "shapeOnly": [name for name in run.maps if MAPS[name].shape_only],
    }


def describe_kinetics(run: FinishedRun, fine: np.ndarray) -> dict[str, Any] | None:
    """Return what the script needs to draw the kinetic model's curve, with its inputs at `fine`."""
    model = run.analysis.kinetics
    if model is None:
        return None
    return {
        "inputs": [round_for_json(curve(fine)) for curve in model.term_inputs()],
        "fitted": np.flatnonzero(model.in_window).tolist() if model.free_level else [],
    }


def round_for_json(values: np.ndarray) -> list[float]:
    """Round values to five significant digits, which keeps the page small."""
    return [float(f"{value:.5g}") for value in values]


def write_viewer(run: FinishedRun, folder: Path, threads: ThreadPool) -> None:
    """Write the viewer of a run into `folder`."""
    write_page(folder, collect_content(run), threads)
