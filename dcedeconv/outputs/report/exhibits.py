"""The report's pictures of the motion correction and of the tissue classes."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ...aif.curves import PreparedAif
from ...maps import FLOW_UNIT, MAPS
from ...workflow.finished import FittedCurve, MotionProfile
from .plots import DPI, FIT_COLOUR, figure_to_png, style_axes


def plot_motion_profile(profile: MotionProfile) -> bytes:
    """Plot a line of voxels against time, before and after the correction, above the breathing
    trace.
    """
    figure = Figure(figsize=(9.6, 5.6), dpi=DPI)
    figure.subplots_adjust(0.095, 0.09, 0.985, 0.95, hspace=0.3)
    panels = figure.subplots(3, sharex=True, height_ratios=(2, 2, 1.2))
    low, high = np.quantile(np.nan_to_num(profile.before, posinf=0, neginf=0), [0.01, 0.99])
    for axes, title, image in zip(
        panels,
        ("Before motion correction", "After motion correction"),
        (profile.before, profile.after),
        strict=False,
    ):
        axes.pcolormesh(profile.times, profile.positions, image.T, cmap="gray", vmin=low, vmax=high)
        style_axes(axes, "", "mm").set_title(title, loc="left", fontsize=10)
    trace = style_axes(panels[2], "Time (s)", "mm")
    trace.plot(profile.times, profile.trace, ".-", color=FIT_COLOUR, markersize=3, linewidth=1)
    trace.set_title("Breathing trace", loc="left", fontsize=10)
    return figure_to_png(trace)


def class_colours(count: int) -> np.ndarray:
    """Return a colour (class, RGB byte) for each class, from cold to hot as the flow rises."""
    return colormaps["turbo"](np.linspace(0.08, 0.92, count), bytes=True)[:, :3]


def plot_classes(prepared: PreparedAif, curves: list[FittedCurve], colours: np.ndarray) -> bytes:
    """Plot each class's mean curve with its fit, beside its impulse response."""
    figure = Figure(figsize=(9.6, 3.4), dpi=DPI)
    figure.subplots_adjust(0.095, 0.15, 0.985, 0.96, wspace=0.28)
    left, right = figure.subplots(1, 2)
    style_axes(left, "Time (s)", f"Enhancement ({prepared.unit})")
    style_axes(right, "Time since arrival in tissue (s)", f"Impulse response ({MAPS['beta'].unit})")
    times = prepared.times[prepared.kept]
    lags = np.linspace(0, min(prepared.lags[-1], 120), 300)
    for curve, colour in zip(curves, colours, strict=True):
        left.plot(times, curve.data, ".", color=colour, markersize=3)
        left.plot(times, curve.fit.predict(), color=colour, linewidth=1.2)
        right.plot(lags, FLOW_UNIT * curve.fit.impulse_response(lags), color=colour, linewidth=1.6)
    return figure_to_png(left)
