"""The charts of a cohort's page."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from ..maps import MAPS
from .plots import DATA, FIT, MARK, as_png, panel, style
from .style import lettering

FLOW = MAPS["beta"].unit
MOST_NAMED = 10  # lines in a chart, which is the number of colours


def name_lines(axes: Axes, lines: list[Line2D], names: list[str]) -> None:
    """A legend of users' text, which matplotlib would read as mathematics or hide."""
    if lines:
        legend = axes.legend(lines, [""] * len(names), loc="upper right", fontsize=8)
        for text, name in zip(legend.get_texts(), names, strict=True):
            label, letters = lettering(name[:30])
            text.set(text=label, **letters)


def overlay_plot(aifs: Sequence[tuple[str, np.ndarray, np.ndarray, bool]]) -> bytes:
    """AIFs (id, time from arrival, curve, unusual) at unit peak; unusual ones are named."""
    axes = style(panel((8, 3.4)), "Time since arrival (s)", "AIF / its peak")
    curves = {name: np.c_[times, aif / aif.max()] for name, times, aif, _ in aifs}
    axes.add_collection(LineCollection(list(curves.values()), color="#777777", lw=0.8, alpha=0.6))
    named = [name for name, _, _, unusual in aifs if unusual][:MOST_NAMED]
    name_lines(axes, [axes.plot(*curves[name].T, zorder=3)[0] for name in named], named)
    axes.autoscale_view()
    axes.set_xlim(-10, min(120, max(times[-1] for _, times, _, _ in aifs)))
    return as_png(axes)


def course_plot(visits: list[str], courses: Mapping[str, np.ndarray]) -> bytes:
    """Each subject's flow at each visit, which is NaN where it is not known."""
    axes = style(panel((5.2, 3.4)), "", f"Flow ({FLOW})")
    few, lines = len(courses) <= MOST_NAMED, []
    for values in courses.values():
        known = np.flatnonzero(np.isfinite(values))
        look: Any = {} if few else {"color": FIT, "alpha": 0.4, "linewidth": 0.8}
        lines += axes.plot(known, values[known], ".-", **look)
    axes.set_xticks(range(len(visits)), [""] * len(visits))
    names, fonts = zip(*(lettering(visit[:20]) for visit in visits), strict=True)
    axes.set_xticklabels(names, **max(fonts, key=lambda each: len(each["fontfamily"])))
    axes.set_xlim(-0.2, (len(visits) - 1) * (1.35 if few else 1) + 0.2)
    axes.set_ylim(min(0, axes.get_ylim()[0]), 1.08 * max(axes.get_ylim()[1], 1e-9))
    name_lines(axes, lines if few else [], list(courses))
    return as_png(axes)


def bland_altman_plot(pairs: np.ndarray) -> bytes:
    """`pairs` is (subject, 2). The lines are the mean difference and its limits of agreement."""
    axes = style(panel((5.2, 3.4)), f"Mean of two repeats ({FLOW})", "Second less first")
    difference = pairs[:, 1] - pairs[:, 0]
    axes.plot(pairs.mean(axis=1), difference, "o", color=FIT, markersize=4)
    axes.axhline(difference.mean(), color=DATA, linewidth=1)
    for sds in (-1.96, 1.96) if len(pairs) > 1 else ():
        axes.axhline(difference.mean() + sds * difference.std(ddof=1), color=MARK, ls="--", lw=1)
    return as_png(axes)
