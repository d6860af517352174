"""Pictures of what the optional steps did."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ..aif.values import Preparation
from ..maps import FLOW_UNIT, MAPS
from ..scan.motion import Cut
from ..scan.regions import Curve
from .plots import DPI, FIT, as_png, style


def cut_plot(cut: Cut) -> bytes:
    """The cut against time, before and after, above the breathing trace."""
    figure = Figure(figsize=(9.6, 5.6), dpi=DPI)
    figure.subplots_adjust(0.075, 0.09, 0.985, 0.95, hspace=0.3)
    panels = figure.subplots(3, sharex=True, height_ratios=(2, 2, 1.2))
    low, high = np.quantile(np.nan_to_num(cut.before, posinf=0, neginf=0), [0.01, 0.99])
    for axes, title, image in zip(
        panels, ("Before", "After"), (cut.before, cut.after), strict=False
    ):
        axes.pcolormesh(cut.times, cut.positions, image.T, cmap="gray", vmin=low, vmax=high)
        style(axes, "", "mm").set_title(title, loc="left", fontsize=10)
    trace = style(panels[2], "Time (s)", "mm")
    trace.plot(cut.times, cut.trace, ".-", color=FIT, markersize=3, linewidth=1)
    trace.set_title("Breathing trace", loc="left", fontsize=10)
    return as_png(trace)


def class_colours(count: int) -> np.ndarray:
    """Bytes (class, colour), from cold to hot as flow rises."""
    return colormaps["turbo"](np.linspace(0.08, 0.92, count), bytes=True)[:, :3]


def class_plot(prepared: Preparation, curves: list[Curve], colours: np.ndarray) -> bytes:
    """Each class's mean curve with its fit, beside its impulse response."""
    figure = Figure(figsize=(9.6, 3.4), dpi=DPI)
    figure.subplots_adjust(0.075, 0.15, 0.985, 0.96, wspace=0.22)
    left, right = figure.subplots(1, 2)
    style(left, "Time (s)", f"Enhancement ({prepared.unit})")
    style(right, "Time since arrival in tissue (s)", f"f ({MAPS['beta'].unit})")
    times, lags = prepared.times[prepared.kept], np.linspace(0, min(prepared.lags[-1], 120), 300)
    for curve, colour in zip(curves, colours, strict=True):
        left.plot(times, curve.data, ".", color=colour, markersize=3)
        left.plot(times, curve.fit.predict(), color=colour, linewidth=1.2)
        right.plot(lags, FLOW_UNIT * curve.fit.impulse_response(lags), color=colour, linewidth=1.6)
    return as_png(left)
