"""Plots of curves. They use matplotlib's object interface, which needs no display."""

import io
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from ...aif.curves import PreparedAif
from ...deconvolution.fit import Fit
from ...maps import FLOW_UNIT, KINETIC_SYMBOLS, MAPS
from . import slices
from .html import format_measure
from .style import prepare_label

DATA_COLOUR = "#444444"
FIT_COLOUR = "#0b62a4"
MARK_COLOUR = "#d1491f"
KINETIC_COLOUR = "#1b8a3a"
LEFT_MARGIN_INCHES = 0.9  # This holds the title of the axis and a tick of six characters.
DPI = 120
PANEL_INCHES = 4.8, 2.9


def style_axes(axes: Axes, xlabel: str, ylabel: str) -> Axes:
    """Label the axes, and give them few ticks and no frame."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 3, 5, 6, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axes.ticklabel_format(axis="y", scilimits=(-2, 4), useOffset=False)  # This keeps ticks short.
    axes.set_xlabel(xlabel)
    axes.set_ylabel(ylabel)
    return axes


def make_panel(size: tuple[float, float] = PANEL_INCHES) -> Axes:
    """Make a figure with one pair of axes.

    Its margins are fixed, as a layout would double the time.
    """
    figure = Figure(figsize=size, dpi=DPI)
    left = LEFT_MARGIN_INCHES / size[0]
    bottom = 0.48 / size[1]
    axes = figure.add_axes((left, bottom, 0.975 - left, 0.93 - bottom))
    axes.xaxis.set_label_coords(0.5, -0.29 / (0.93 * size[1] - 0.48))
    axes.yaxis.set_label_coords(
        (0.2 - LEFT_MARGIN_INCHES) / (0.975 * size[0] - LEFT_MARGIN_INCHES), 0.5
    )
    axes.set_title("", y=1)
    return axes


def figure_to_png(axes: Axes) -> bytes:
    """Return the axes' figure as a PNG with a palette, which makes a line drawing three times
    smaller.
    """
    canvas = FigureCanvasAgg(axes.figure)  # type: ignore[arg-type]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    return slices.image_to_png(image.quantize(128, Image.Quantize.FASTOCTREE))


def plot_aif(prepared: PreparedAif) -> bytes:
    """Plot the AIF, its baseline, its dropped frames, and its shape before each correction."""
    axes = style_axes(make_panel((5.6, 3.2)), "Time (s)", f"AIF ({prepared.unit})")
    times = prepared.times
    aif = prepared.aif
    kept = prepared.kept
    label = "As used" if prepared.uncorrected else None
    axes.plot(
        times[kept], aif[kept], ".-", color=FIT_COLOUR, markersize=4, linewidth=1, label=label
    )
    for (label, curve), colour in zip(
        prepared.uncorrected.items(), (DATA_COLOUR, MARK_COLOUR), strict=False
    ):
        axes.plot(times[kept], curve[kept], color=colour, linewidth=1, label=label)
    arrival = times[prepared.origin]
    axes.axvspan(times[0], arrival, color="#dddddd", linewidth=0, label="Baseline")
    axes.axvline(
        arrival, color=DATA_COLOUR, linestyle="--", linewidth=1, label="Arrival of the bolus"
    )
    if dropped := prepared.dropped:
        heights = aif[dropped].clip(-0.3 * aif[prepared.peak], 1.1 * aif[prepared.peak])
        axes.plot(times[dropped], heights, "x", color=MARK_COLOUR, label="Left out")
    axes.legend(loc="upper right", fontsize=9, frameon=False)
    return figure_to_png(axes)


def plot_curves(
    prepared: PreparedAif, curves: Sequence[tuple[np.ndarray, Fit]]
) -> Iterator[tuple[bytes, bytes]]:
    """Yield the pictures of each curve's fit and impulse response.

    Reusing the axes halves the time.
    """
    left = make_panel()
    right = make_panel()
    for data, fit in curves:
        yield (
            figure_to_png(draw_fit(left, prepared, data, fit)),
            figure_to_png(draw_response(right, prepared, fit)),
        )
        for axes in left, right:
            for line in list(axes.lines):
                line.remove()
            axes.relim()


def draw_fit(axes: Axes, prepared: PreparedAif, data: np.ndarray, fit: Fit) -> Axes:
    """Draw a curve's data and its fit."""
    times = prepared.times[prepared.kept]
    style_axes(axes, "Time (s)", f"Enhancement ({prepared.unit})")
    axes.plot(times, data, ".", color=DATA_COLOUR, markersize=4)
    axes.plot(times, fit.predict(), color=FIT_COLOUR, linewidth=1.6, label="Model-free fit")
    if fit.kinetic:
        axes.plot(times, fit.kinetic.predict(), "--", color=KINETIC_COLOUR, label="Kinetic model")
        axes.legend(loc="lower right", fontsize=8, frameon=False)
    return axes


def draw_response(axes: Axes, prepared: PreparedAif, fit: Fit) -> Axes:
    """Draw a curve's impulse response, with the 95 % interval of its flow."""
    t = np.linspace(0, 1, 300) ** 2 * prepared.lags[-1]  # densest where f changes fastest
    style_axes(axes, "Time since arrival in tissue (s)", f"Response ({MAPS['beta'].unit})")
    axes.axhline(0, color="#999999", linewidth=0.8)
    axes.plot(t, FLOW_UNIT * fit.impulse_response(t), color=FIT_COLOUR, linewidth=1.6)
    if "beta_sd" in fit.maps:
        reach = 1.96 * fit.beta_sd
        axes.plot(
            [0, 0], [fit.beta - reach, fit.beta + reach], "_-", color=MARK_COLOUR, linewidth=1.2
        )
    return axes


def describe_estimates(fit: Fit, separator: str = " ") -> str:
    """Write the main estimates of one curve. The `separator` precedes those of
    the kinetic model.
    """
    values = {name: value.item() for name, value in fit.maps.items()}
    sd = f" (SD {format_measure(values['beta_sd'])})" if "beta_sd" in values else ""
    delay = f", delay {values['delay']:.1f} s" if "delay" in values else ""
    text = (
        f"Flow {format_measure(values['beta'])}{sd} {MAPS['beta'].unit}{delay}, MTT "
        f"{values['mtt']:.0f} s."
    )
    kinetic = [
        f"{symbol} {format_measure(values[name])} {MAPS[name].unit}".removesuffix(" fraction")
        for name, symbol in KINETIC_SYMBOLS.items()
        if not np.isnan(values.get(name, np.nan))
    ]
    return f"{text}{separator}{', '.join(kinetic)}." if kinetic else text


def plot_table_fits(
    prepared: PreparedAif, curves: Sequence[tuple[str, np.ndarray, Fit]], file_format: str
) -> bytes:
    """Draw a row for each curve, with its data and fit beside its impulse response."""
    figure = Figure(
        figsize=(2 * PANEL_INCHES[0], PANEL_INCHES[1] * len(curves)), dpi=DPI, layout="constrained"
    )
    rows = figure.subplots(len(curves), 2, squeeze=False)
    for (name, data, fit), (left, right) in zip(curves, rows, strict=True):
        title, letters = prepare_label(name[:50])
        draw_fit(left, prepared, data, fit).set_title(title, loc="left", **letters)
        draw_response(right, prepared, fit).set_title(
            describe_estimates(fit, "\n"), loc="left", fontsize=7, wrap=True
        )
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(buffer, format=file_format)
    return buffer.getvalue()
