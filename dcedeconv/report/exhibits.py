"""Pictures of what the optional steps did."""

import numpy as np
from matplotlib.figure import Figure

from ..scan.movement import Cut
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
