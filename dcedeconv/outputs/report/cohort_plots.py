"""The charts of a cohort's page."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .plots import DATA_COLOUR, DPI, FIT_COLOUR, MARK_COLOUR, figure_to_png, style_axes
from .style import prepare_label

MAX_NAMED_LINES = 10  # This is the number of distinct colours.
MAX_LEVEL_LETTERS = 36  # The names of the visits are slanted if they need more room than this.


def make_chart(inches: tuple[float, float]) -> Axes:
    """Make axes whose margins adapt to long names and to a legend."""
    return Figure(inches, DPI, layout="constrained").subplots()


def add_legend(axes: Axes, lines: list[Line2D], names: list[str]) -> None:
    """Add a legend beside the axes, in which users' text is drawn literally."""
    if lines:
        beside: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        legend = axes.legend(lines, [""] * len(names), fontsize=8, **beside)
        for text, name in zip(legend.get_texts(), names, strict=True):
            label, letters = prepare_label(name[:30])
            text.set(text=label, **letters)


def plot_aifs(aifs: Sequence[tuple[str, np.ndarray, np.ndarray, bool]]) -> bytes:
    """Plot AIFs (id, time since arrival, curve, is outlier) at a peak of 1, and
    name the outliers.
    """
    axes = style_axes(
        make_chart((8, 3.4)), "Time since the arrival of the bolus (s)", "AIF divided by its peak"
    )
    curves = {name: np.c_[times, aif / aif.max()] for name, times, aif, _ in aifs}
    axes.add_collection(LineCollection(list(curves.values()), color="#777777", lw=0.8, alpha=0.6))
    named = [name for name, _, _, unusual in aifs if unusual][:MAX_NAMED_LINES]
    add_legend(axes, [axes.plot(*curves[name].T, zorder=3)[0] for name in named], named)
    axes.autoscale_view()
    axes.set_xlim(-10, min(120, max(times[-1] for _, times, _, _ in aifs)))
    return figure_to_png(axes)


def plot_courses(
    visits: list[str], courses: Mapping[str, np.ndarray], label: str, groups: Mapping[str, str]
) -> Axes:
    """Plot each subject's measure at each visit. It is NaN where it is not known.

    A line has the colour of its subject's group. Without `groups`, each of a few subjects has its
    own colour.
    """
    axes = style_axes(make_chart((5.2, 3.4)), "Visit", label)
    is_few = len(courses) <= MAX_NAMED_LINES
    keys = groups or ({subject: subject for subject in courses} if is_few else {})
    colours = {key: f"C{place}" for place, key in enumerate(dict.fromkeys(keys.values()))}
    named = {}
    for subject, values in courses.items():
        known = np.flatnonzero(np.isfinite(values))
        look: Any = {} if is_few else {"alpha": 0.5, "linewidth": 0.8}
        key = keys.get(subject, "")
        (named[key],) = axes.plot(
            known, values[known], ".-", color=colours.get(key, FIT_COLOUR), **look
        )
    axes.set_xticks(range(len(visits)), [""] * len(visits))
    names, fonts = zip(*(prepare_label(visit[:30]) for visit in visits), strict=True)
    is_crowded = max(map(len, names)) * len(names) > MAX_LEVEL_LETTERS
    slant: Any = {"rotation": 25, "ha": "right", "fontsize": 8} if is_crowded else {}
    axes.set_xticklabels(names, **max(fonts, key=lambda each: len(each["fontfamily"])), **slant)
    axes.set_xlim(-0.2, len(visits) - 0.8)
    axes.set_ylim(min(0, axes.get_ylim()[0]), 1.08 * max(axes.get_ylim()[1], 1e-9))
    shown = [key for key in colours if key and key in named][:MAX_NAMED_LINES]
    add_legend(axes, [named[key] for key in shown], shown)
    return axes


def plot_bland_altman(pairs: np.ndarray, unit: str) -> Axes:
    """Plot `pairs` (subject, 2), with the mean difference and its limits of agreement."""
    axes = style_axes(
        make_chart((5.2, 3.4)), f"Mean of the two repeats ({unit})", f"Second minus first ({unit})"
    )
    difference = pairs[:, 1] - pairs[:, 0]
    axes.plot(pairs.mean(axis=1), difference, "o", color=FIT_COLOUR, markersize=4)
    axes.axhline(difference.mean(), color=DATA_COLOUR, linewidth=1)
    for sds in (-1.96, 1.96) if len(pairs) > 1 else ():
        axes.axhline(
            difference.mean() + sds * difference.std(ddof=1), color=MARK_COLOUR, ls="--", lw=1
        )
    return axes


def figure_to_pdf(axes: Axes) -> bytes:
    """Return the axes' figure as a PDF without a date, so that the same data give the same file."""
    buffer = io.BytesIO()
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph")
        axes.figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})  # type: ignore[union-attr]
    return buffer.getvalue()
