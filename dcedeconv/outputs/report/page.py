"""Assembling the report of one scan."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.grid import Region
from ...maps import STATUS_MEANINGS, Status, is_enhancing
from ...numerics.grids import as_finite
from ...runtime.parallel import ThreadPool
from ...settings.rules import option_name
from ...support.wording import format_ranges
from ...workflow.display import (
    SliceView,
    colour_map_of,
    find_body,
    outline_colour,
    paint_region_layers,
)
from ...workflow.finished import FinishedRun, FittedCurve
from . import exhibits, plots, slices
from .heading import render_names
from .html import render
from .paragraph import citations, write_paragraph
from .tables import list_region_problems, plan_tables

MAX_CURVES = 16  # Together with the montages, this keeps the page under 3 MB.
MAX_TABLE_ROWS = 300
# The flow is shown beside the number of voxels that were averaged for it.
FIRST_MAPS = "beta", "pooled"
UNDRAWN_MAPS = "status", "aif_mask", "classes", "anatomy"
MONTAGE_SLICES = 6
OPENING_SLICES = 4


@dataclass(frozen=True)
class Montage:
    """Some slices of one map, with its colour bar."""

    name: str
    title: str
    unit: str
    tiles: list[slices.Tile]
    bar: bytes
    ticks: list[float]


def make_montage(run: FinishedRun, name: str, tiles: list[slices.Tile]) -> Montage:
    """Add the title, the unit and the colour bar to the tiles of a map."""
    low, high = run.ranges[name]
    bar = slices.draw_colour_bar(slices.make_palette(colour_map_of(name)))
    return Montage(name, run.title(name), run.unit(name), tiles, bar, [low, (low + high) / 2, high])


def draw_maps(run: FinishedRun, view: SliceView) -> dict[str, Any]:
    """Draw everything that shows maps. Nothing is drawn in the air around the body."""
    shown = is_enhancing(run.maps["status"]) & find_body(view, run.maps["anatomy"])
    opening, outlines = draw_over_anatomy(run, view, shown)
    return {"montages": draw_montages(run, view, shown), "opening": opening, "outlines": outlines}


def draw_montages(run: FinishedRun, view: SliceView, shown: np.ndarray) -> list[Montage]:
    """Draw a montage of each map that has any values."""
    maps = run.maps
    chosen = view.spread(shown, MONTAGE_SLICES)
    visible = view.stack(shown)
    pixels = int(slices.MAX_TILE_PIXELS * min(np.sqrt(9 / len(maps)), 1))  # the maps share the room
    drawn = []
    for name in dict.fromkeys([*FIRST_MAPS, *maps]):
        if name in maps and name not in UNDRAWN_MAPS:
            stack = view.stack(maps[name])
            if visible[chosen].any() and np.isnan(stack[chosen][visible[chosen]]).all():
                continue
            look = (run.ranges[name], slices.make_palette(colour_map_of(name)))
            tiles = [
                slices.Tile(slices.draw_map_tile(stack[k], visible[k], *look, pixels), k + 1)
                for k in chosen
            ]
            drawn.append(make_montage(run, name, tiles))
    return drawn


def draw_over_anatomy(
    run: FinishedRun, view: SliceView, shown: np.ndarray
) -> tuple[Montage, list[slices.Tile]]:
    """Draw the flow over the anatomy in a few slices, and the slices that outline every region."""
    maps = run.maps
    regions = run.regions
    anatomy = view.stack(maps["anatomy"])
    flow = view.stack(np.where(shown, maps["beta"], np.nan))
    numbers = [view.stack(image) for image in paint_region_layers(regions, shown.size)]
    look = run.ranges["beta"], slices.make_palette(colour_map_of("beta"))

    def tile(k: int, with_flow: bool) -> slices.Tile:
        here = [each[k] for each in numbers]
        overlay = (flow[k], *look) if with_flow else None
        png = slices.draw_outlined(anatomy[k], run.ranges["anatomy"], here, overlay)
        return slices.Tile(png, k + 1, [] if with_flow else slices.locate_marks(here))

    covering = view.covering(regions)
    opening = list(dict.fromkeys([*covering, *view.spread(shown, OPENING_SLICES)]))
    tiles = [tile(k, True) for k in sorted(opening[:OPENING_SLICES])]
    return make_montage(run, "beta", tiles), [tile(k, False) for k in covering]


def draw_artery(run: FinishedRun, view: SliceView) -> slices.Tile:
    """Draw the frame of the AIF's peak, in the slice that holds most of the artery."""
    artery = [Region("", run.prepared.artery.voxels)]
    (k,) = view.covering(artery) or [view.count // 2]
    image = as_finite(view.stack(run.signal.frame(run.prepared.peak))[k])
    low, high = np.quantile(image, [0.01, 0.998]).astype(float)
    mask = view.stack(paint_region_layers(artery, view.grid.voxels)[0])[k]
    return slices.Tile(
        slices.draw_outlined(image, (low, max(high, np.nextafter(low, np.inf))), [mask]), k + 1
    )


def draw_curve_panels(run: FinishedRun, curves: list[FittedCurve]) -> list[dict[str, Any]]:
    """Draw the fit and the impulse response of each curve."""
    pictures = plots.plot_curves(run.prepared, [(curve.data, curve.fit) for curve in curves])
    return [
        {
            "name": curve.name,
            "estimates": plots.describe_estimates(curve.fit),
            "flags": [
                text for flag, text in STATUS_MEANINGS.items() if int(curve.fit.status) & flag
            ],
            "fit": fit,
            "response": response,
        }
        for curve, (fit, response) in zip(curves, pictures, strict=True)
    ]


def draw_classes(run: FinishedRun, view: SliceView) -> dict[str, Any] | None:
    """Return the content of the report's section on tissue classes, or None without --classes.

    `tiles` are pictures of some slices, `plot` shows the mean curve of each class, and `rows` is
    the table. A class has the same colour in all three.
    """
    if "classes" not in run.maps:
        return None
    labels = run.maps["classes"]
    curves = run.class_curves
    colours = exhibits.class_colours(len(curves))  # Red, green and blue, from 0 to 255.
    labels_by_slice = view.stack(labels)
    shown_slices = view.spread(labels > 0, MONTAGE_SLICES)
    return {
        "tiles": [
            slices.Tile(slices.draw_label_tile(labels_by_slice[index], colours), index + 1)
            for index in shown_slices
        ],
        "plot": exhibits.plot_classes(run.prepared, curves, colours / 255),
        "rows": [
            row | {"colour": "#{:02x}{:02x}{:02x}".format(*colour)}
            for row, colour in zip(run.record["classes"], colours, strict=True)
        ],
    }


def draw_plots(run: FinishedRun, view: SliceView, curves: list[FittedCurve]) -> dict[str, Any]:
    """Draw everything that needs matplotlib, which only one thread may use."""
    profile = run.motion_profile
    return {
        "aif": plots.plot_aif(run.prepared),
        "cut_plot": profile and exhibits.plot_motion_profile(profile),
        "classes": draw_classes(run, view),
        "curves": draw_curve_panels(run, curves),
    }


def render_report(run: FinishedRun, threads: ThreadPool) -> bytes:
    """Return the content of report.html."""
    record = run.record
    prepared = run.prepared
    view = SliceView(run.grid)
    curves = run.region_curves or run.typical_curves
    pictures, plotted = threads.run(
        lambda: draw_maps(run, view), lambda: draw_plots(run, view, curves[:MAX_CURVES])
    )
    counts = record["voxels"]["flagged"]
    settings = {option_name(name): value for name, value in record["settings"].items()}
    return render(
        "report.html",
        names=render_names(run.name, record.get("cohort", {})),
        record=record,
        timing=record["frames"]["summary"],
        dropped=format_ranges(prepared.dropped),
        flags=[(STATUS_MEANINGS[flag], counts[str(flag.name).lower()]) for flag in Status],
        peak_frame=prepared.peak,
        outline=draw_artery(run, view),
        view=view,
        cut=run.motion_profile,
        of_regions=bool(run.region_curves),
        more_curves=max(len(curves) - MAX_CURVES, 0),
        most_rows=MAX_TABLE_ROWS,
        region_tables=plan_tables(run, record["regions"]),
        class_tables=plan_tables(run, record.get("classes", [])),
        problems=[list_region_problems(row, prepared.kept.size) for row in record["regions"]],
        settings={
            name: value
            for name, value in settings.items()
            if value not in (None, []) and value is not False
        },
        paragraph=write_paragraph(record),
        citations=citations(record),
        colour=outline_colour,
        **pictures,
        **plotted,
    )
