"""What the viewer shows of a run."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.grid import Region
from ...maps import CHOSEN_MODELS, MAPS, NOT_FITTED, is_enhancing
from ...runtime.parallel import ThreadPool
from ...summary.cautions import Cautions
from ...workflow.finished import FinishedRun
from .page import ShownMap, ViewerContent, repeat_options, write_page

RESPONSE_POINTS = 240  # The terms of f are tabulated at this many times, most densely near t = 0.
MAX_AIF_POINTS = 4000
# Near saturation, these conversions would magnify the rounding of the stored signal. So the
# converted curves are stored too. The script computes the other conversions itself.
STORED_CONVERSIONS = "millimolar", "desaturated"


def collect_content(run: FinishedRun) -> ViewerContent:
    """Collect the scan, the maps and the fits of a run for the viewer."""
    maps = {
        name: ShownMap(values, run.title(name), run.unit(name), run.ranges[name])
        for name, values in run.maps.items()
    }
    terms = run.voxel_terms.get("kinetic_terms", ())
    hidden = {f"term{index}": values for index, values in enumerate(terms)}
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
        partial(convert_curves, run) if run.prepared.conversion in STORED_CONVERSIONS else None,
    )


def convert_curves(run: FinishedRun, voxels: np.ndarray) -> np.ndarray:
    """Return the fitted enhancement (kept frame, voxel). It is 0 where nothing was fitted."""
    curves = np.zeros((run.prepared.kept.size, voxels.size), np.float32)
    is_fitted = run.maps["status"][voxels] & NOT_FITTED == 0
    if is_fitted.any():
        curves[:, is_fitted] = run.enhancement(voxels[is_fitted])[0].T
    return curves


def describe_analysis(run: FinishedRun) -> dict[str, Any]:
    """Return what the script needs to compute a voxel's curves from its signal and its
    coefficients.
    """
    prepared = run.prepared
    model = run.analysis.model
    cautions = Cautions(run.record)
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
        "isStored": prepared.conversion in STORED_CONVERSIONS,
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
        "cautions": {name: " ".join(cautions.of_scan(name)) for name in run.maps},
        "categories": {"kinetic_model": CHOSEN_MODELS},
        "warnings": len(run.record["warnings"]),
        "hasReport": not run.requested.no_report,
    }


def describe_kinetics(run: FinishedRun, fine: np.ndarray) -> dict[str, Any] | None:
    """Return what the script needs to draw the kinetic model's curve, with its inputs at `fine`."""
    model = run.analysis.kinetics
    if model is None:
        return None
    return {
        "inputs": [round_for_json(curve(fine)) for curve in model.term_inputs()],
        "fitted": np.flatnonzero(model.in_window).tolist() if model.free_level else [],
        "inWindow": model.in_window.tolist(),
    }


def round_for_json(values: np.ndarray) -> list[float]:
    """Round values to five significant digits, which keeps the page small."""
    return [float(f"{value:.5g}") for value in values]


def write_viewer(run: FinishedRun, folder: Path, threads: ThreadPool) -> None:
    """Write the viewer of a run into `folder`."""
    write_page(folder, collect_content(run), threads)
