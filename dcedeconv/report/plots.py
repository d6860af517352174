"""Curves, drawn with matplotlib's object interface, which needs no display."""

import io
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from ..aif.values import Preparation
from ..deconvolution.fit import Fit
from ..maps import FLOW_UNIT, MAPS
from . import slices
from .html import rounded
from .style import lettering

DATA, FIT, MARK = "#444444", "#0b62a4", "#d1491f"
DPI = 120
PANEL = 4.8, 2.9  # inches


def style(axes: Axes, xlabel: str, ylabel: str) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 3, 5, 6, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axes.set_xlabel(xlabel)
    axes.set_ylabel(ylabel)
    return axes


def panel(size: tuple[float, float] = PANEL) -> Axes:
    """Fixed margins: working them out would double the time to draw."""
    figure = Figure(figsize=size, dpi=DPI)
    left, bottom = 0.72 / size[0], 0.48 / size[1]
    axes = figure.add_axes((left, bottom, 0.975 - left, 0.93 - bottom))
    axes.xaxis.set_label_coords(0.5, -0.29 / (0.93 * size[1] - 0.48))
    axes.yaxis.set_label_coords(-0.55 / (0.975 * size[0] - 0.72), 0.5)
    axes.set_title("", y=1)
    return axes


def as_png(axes: Axes) -> bytes:
    """With a palette, which makes a line drawing a third of the size."""
    canvas = FigureCanvasAgg(axes.figure)  # type: ignore[arg-type]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    return slices.as_png(image.quantize(128, Image.Quantize.FASTOCTREE))


def aif_plot(prepared: Preparation) -> bytes:
    axes = style(panel((5.6, 3.2)), "Time (s)", f"AIF ({prepared.unit})")
    times, aif, kept = prepared.times, prepared.aif, prepared.kept
    label = "As used" if prepared.earlier else None
    axes.plot(times[kept], aif[kept], ".-", color=FIT, markersize=4, linewidth=1, label=label)
    for (label, curve), colour in zip(prepared.earlier.items(), (DATA, MARK), strict=False):
        axes.plot(times[kept], curve[kept], color=colour, linewidth=1, label=label)
    arrival = times[prepared.origin]
    axes.axvspan(times[0], arrival, color="#dddddd", linewidth=0, label="Baseline")
    axes.axvline(arrival, color=DATA, linestyle="--", linewidth=1, label="Arrival (t = 0)")
    if dropped := prepared.dropped:
        heights = aif[dropped].clip(-0.3 * aif[prepared.peak], 1.1 * aif[prepared.peak])
        axes.plot(times[dropped], heights, "x", color=MARK, label="Dropped")
    axes.legend(loc="upper right", fontsize=9, frameon=False)
    return as_png(axes)


def curve_plots(
    prepared: Preparation, curves: Sequence[tuple[np.ndarray, Fit]]
) -> Iterator[tuple[bytes, bytes]]:
    """The fit and the impulse response of each curve. Reusing the axes halves the time."""
    left, right = panel(), panel()
    for data, fit in curves:
        yield (
            as_png(draw_fit(left, prepared, data, fit)),
            as_png(draw_response(right, prepared, fit)),
        )
        for axes in left, right:
            for line in list(axes.lines):
                line.remove()
            axes.relim()


def draw_fit(axes: Axes, prepared: Preparation, data: np.ndarray, fit: Fit) -> Axes:
    times = prepared.times[prepared.kept]
    style(axes, "Time (s)", f"Enhancement ({prepared.unit})")
    axes.plot(times, data, ".", color=DATA, markersize=4)
    axes.plot(times, fit.predict(), color=FIT, linewidth=1.6)
    return axes


def draw_response(axes: Axes, prepared: Preparation, fit: Fit) -> Axes:
    t = np.linspace(0, 1, 300) ** 2 * prepared.lags[-1]  # densest where f changes fastest
    style(axes, "Time since arrival in tissue (s)", f"f ({MAPS['beta'].unit})")
    axes.axhline(0, color="#999999", linewidth=0.8)
    axes.plot(t, FLOW_UNIT * fit.impulse_response(t), color=FIT, linewidth=1.6)
    if "beta_sd" in fit.maps:
        reach = 1.96 * fit.beta_sd
        axes.plot([0, 0], [fit.beta - reach, fit.beta + reach], "_-", color=MARK, linewidth=1.2)
    return axes


def estimates(fit: Fit) -> str:
    values = {name: value.item() for name, value in fit.maps.items()}
    sd = f" (SD {rounded(values['beta_sd'])})" if "beta_sd" in values else ""
    delay = f", delay {values['delay']:.1f} s" if "delay" in values else ""
    flow = f"{rounded(values['beta'])}{sd} {MAPS['beta'].unit}"
    kinetic = "".join(f", {name} {values[name]:.2g}" for name in ("ve", "vp") if name in values)
    kinetic = f"; Ktrans {values['ktrans']:.2g}/min{kinetic}" if "ktrans" in values else ""
    return f"flow {flow}{delay}, MTT {values['mtt']:.0f} s{kinetic}"


def table_plot(
    prepared: Preparation, curves: Sequence[tuple[str, np.ndarray, Fit]], file_format: str
) -> bytes:
    """A row for each curve: its data and fit, and its impulse response."""
    figure = Figure(figsize=(2 * PANEL[0], PANEL[1] * len(curves)), dpi=DPI, layout="constrained")
    rows = figure.subplots(len(curves), 2, squeeze=False)
    for (name, data, fit), (left, right) in zip(curves, rows, strict=True):
        title, letters = lettering(name[:50])
        draw_fit(left, prepared, data, fit).set_title(title, loc="left", **letters)
        draw_response(right, prepared, fit).set_title(estimates(fit), loc="left", fontsize=8)
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(buffer, format=file_format)
    return buffer.getvalue()
