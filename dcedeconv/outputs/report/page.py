"""Assembling the report of one scan."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.grid import Region
from ...maps import CHOSEN_MODELS, STATUS_MEANINGS, Status, is_enhancing
from ...numerics.grids import as_finite
from ...runtime.parallel import ThreadPool
from ...settings.rules import option_name
from ...summary import summarise, title_of
from ...support.wording import format_ranges
from ...workflow.display import (
    Range,
    SliceView,
    colour_map_of,
    display_range,
    find_body,
    outline_colour,
    paint_region_layers,
)
from ...workflow.finished import FinishedRun, FittedCurve
from . import exhibits, plots, slices
from .heading import render_names
from .html import render
from .paragraph import citations, write_paragraph
from .tables import answer_questions, arrange_answer, plan_class_tables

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
    key: dict[str, str]  # A map of categories has the colour of each, in place of a bar.
    region: str = ""  # The region that the colour scale suits, if it suits only one.


def make_montage(
    run: FinishedRun, name: str, tiles: list[slices.Tile], limits: Range, region: str = ""
) -> Montage:
    """Add the title, the unit and the colour bar to the tiles of a map."""
    low, high = limits
    palette = slices.make_palette(colour_map_of(name))
    key = {}
    if name == "kinetic_model":
        levels = slices.to_levels(1 + np.arange(len(CHOSEN_MODELS)), low, high).astype(int)
        drawn = CHOSEN_MODELS[: int(high)]
        key = {model: as_hex(palette[k]) for model, k in zip(drawn, levels, strict=False)}
    bar, ticks = slices.draw_colour_bar(palette), [low, (low + high) / 2, high]
    return Montage(name, run.title(name), run.unit(name), tiles, bar, ticks, key, region)


def as_hex(colour: np.ndarray) -> str:
    """Write the three bytes of a colour for a style sheet."""
    return "#{:02x}{:02x}{:02x}".format(*colour)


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
            drawn.append(make_montage(run, name, tiles, run.ranges[name]))
    return drawn


def draw_over_anatomy(
    run: FinishedRun, view: SliceView, shown: np.ndarray
) -> tuple[list[Montage], list[slices.Tile]]:
    """Draw the flow over the anatomy, and the slices that outline every region.

    Each of the first regions gets its own slice and its own colour scale, because a scale that
    suits a kidney leaves a tumour black. Without regions, a few slices share one scale.
    """
    maps = run.maps
    regions = run.regions
    anatomy = view.stack(maps["anatomy"])
    flow = view.stack(np.where(shown, maps["beta"], np.nan))
    numbers = [view.stack(image) for image in paint_region_layers(regions, shown.size)]
    palette = slices.make_palette(colour_map_of("beta"))

    def tile(k: int, limits: Range | None) -> slices.Tile:
        here = [each[k] for each in numbers]
        overlay = (flow[k], limits, palette) if limits else None
        png = slices.draw_outlined(anatomy[k], run.ranges["anatomy"], here, overlay)
        return slices.Tile(png, k + 1, slices.locate_marks(here))

    opening = []
    for region in [each for each in regions if shown[each.voxels].any()][:OPENING_SLICES]:
        limits = display_range("beta", maps["beta"][region.voxels[shown[region.voxels]]])
        own = [tile(view.central(region.voxels), limits)]
        opening.append(make_montage(run, "beta", own, limits, region.name))
    if not opening:
        tiles = [tile(k, run.ranges["beta"]) for k in view.spread(shown, OPENING_SLICES)]
        opening = [make_montage(run, "beta", tiles, run.ranges["beta"])]
    return opening, [tile(k, None) for k in view.covering(regions)]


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
            row | {"colour": as_hex(colour)}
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


def render_report(run: FinishedRun, files: list[str], threads: ThreadPool) -> bytes:
    """Return the content of report.html, for a result that has these other `files`."""
    record = run.record
    prepared = run.prepared
    view = SliceView(run.grid)
    curves = run.region_curves or run.typical_curves
    pictures, plotted = threads.run(
        lambda: draw_maps(run, view), lambda: draw_plots(run, view, curves[:MAX_CURVES])
    )
    summary = summarise(record)
    rows_by_region = defaultdict(list)
    for row in summary:
        rows_by_region[row.region].append(row)
    counts = record["voxels"]["flagged"]
    settings = {option_name(name): value for name, value in record["settings"].items()}
    return render(
        "report.html",
        names=render_names(run.path, record.get("cohort", {})),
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
        answer=arrange_answer(summary),
        summary=list(rows_by_region.values())[:MAX_TABLE_ROWS],
        title_of=lambda measure: title_of(measure, record),
        class_tables=plan_class_tables(run),
        questions=answer_questions([*files, "run.json"]),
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
