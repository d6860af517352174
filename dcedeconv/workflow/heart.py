"""Recognising a first pass through the heart, and saying what that means for the flow."""

import numpy as np

from ..core.grid import Grid
from ..core.signal import Signal
from ..enhancement.signal_models import SaturationRecovery
from ..files.inputs import Inputs
from ..numerics.grids import as_finite
from ..settings import Settings
from ..support.findings import Warn
from .display import SliceView

USUAL_HEART_SLICES = 4
VENTRICLE_RADIUS_MM = 30.0
MAX_HEART_SLICES = 16
MAX_HEART_INTERVAL_S = 3.0  # A frame is acquired in every heartbeat, or in every second one.
MAX_FIRST_PASS_S = 120.0  # The search ignores what comes later.


def may_be_heart(inputs: Inputs) -> bool:
    """Tell whether a scan has the few slices and the fast frames of a cardiac first pass."""
    view = SliceView(inputs.series.grid)
    return view.count <= MAX_HEART_SLICES and inputs.timing.interval <= MAX_HEART_INTERVAL_S


def has_cardiac_sequence(inputs: Inputs, settings: Settings) -> bool:
    """Tell whether the headers or the options name gating or saturation recovery."""
    acquisition = inputs.series.acquisition
    is_prepared = acquisition.is_saturation_recovery or settings.signal == SaturationRecovery.name
    return is_prepared or acquisition.is_gated


def has_few_slices(inputs: Inputs) -> bool:
    """Tell whether a scan has as few slices as cardiac scans usually have."""
    return SliceView(inputs.series.grid).count <= USUAL_HEART_SLICES


def is_part_of_ventricle(voxels: np.ndarray, ventricle: np.ndarray, grid: Grid) -> bool:
    """Tell whether the centre of some voxels lies, within its slice, in a ventricle."""
    view = SliceView(grid)
    first, second = (
        np.mean(np.unravel_index(each, grid.shape, "F"), axis=1) for each in (voxels, ventricle)
    )
    return bool(
        np.linalg.norm(((first - second) * grid.spacing)[view.axes[1:]]) < VENTRICLE_RADIUS_MM
    )


def locate_left_ventricle(
    signal: Signal, grid: Grid, times: np.ndarray, frames: np.ndarray
) -> np.ndarray | None:
    """Return the voxels of the left ventricle's core, if these `frames` show both ventricles."""
    from ..aif.ventricle import find_left_ventricle

    view = SliceView(grid)
    frames = frames[times[frames] <= times[frames[0]] + MAX_FIRST_PASS_S]
    images = np.array([view.stack(as_finite(signal.frame(frame))) for frame in frames])
    mask = find_left_ventricle(times[frames], images, view.spacing[1:])
    return None if mask is None else np.flatnonzero(view.unstack(mask))


def point_to_kinetic_flow(settings: Settings, is_heart: bool | None, warn: Warn) -> None:
    """Say that the model-free flow of the myocardium is too low.

    `is_heart` is None for a table, which cannot show its organ.
    """
    text = (
        "blood crosses the myocardium in 2 to 3 s, so the model-free flow (beta) is too low there, "
        "by about a third under stress. Report the plasma flow fp of --kinetics exchange instead. "
        "Its accuracy in the heart is known only from simulation."
    )
    if is_heart:
        warn("heart_flow", f"This scan shows a heart. The {text}")
    elif is_heart is None and settings.signal == SaturationRecovery.name:
        warn("heart_flow_possible", f"If these curves are from a heart, note that the {text}")
