"""Assembling the report of one scan."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.grid import Region
from ...maps import STATUS_MEANINGS, Status, is_enhancing
from ...settings.rules import option_name
from ...support.grids import as_finite
from ...support.wording import format_ranges
from ...workflow.display import (
    MAX_RANGE_VOXELS,
    SliceView,
    colour_map_of,
    find_body,
    outline_colour,
    paint_region_layers,
)
from ...workflow.results import FittedCurve
from ...workflow.state import Maps, RunState
from ...workflow.steps.display import mark_tissue
from . import exhibits, plots, slices
from .heading import render_names
from .html import render
from .paragraph import citations, write_paragraph
from .tables import list_region_problems, plan_tables

MAX_CURVES = 16  # Together with the montages, this keeps the page under 3 MB.
MAX_TABLE_ROWS = 300
# Without regions, the voxels at these quantiles of flow are shown.
TYPICAL_QUANTILES = {"Low flow": 0.15, "Middle flow": 0.5, "High flow": 0.95}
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


def make_montage(state: RunState, name: str, tiles: list[slices.Tile]) -> Montage:
    """Add the title, the unit and the colour bar to the tiles of a map."""
    low, high = state.ranges[name]
    bar = slices.draw_colour_bar(slices.make_palette(colour_map_of(name)))
    return Montage(
        name, state.title(name), state.unit(name), tiles, bar, [low, (low + high) / 2, high]
    )


def draw_maps(state: RunState, view: SliceView) -> dict[str, Any]:
    """Draw everything that shows maps. Nothing is drawn in the air around the body."""
    shown = is_enhancing(state.maps["status"]) & find_body(view, state.maps["anatomy"])
    opening, outlines = draw_over_anatomy(state, view, shown)
    return {"montages": draw_montages(state, view, shown), "opening": opening, "outlines": outlines}


def draw_montages(state: RunState, view: SliceView, shown: np.ndarray) -> list[Montage]:
    """Draw a montage of each map that has any values."""
    maps = state.maps
    chosen = view.spread(shown, MONTAGE_SLICES)
    visible = view.stack(shown)
    pixels = int(slices.MAX_TILE_PIXELS * min(np.sqrt(9 / len(maps)), 1))  # the maps share the room
    drawn = []
    for name in dict.fromkeys([*FIRST_MAPS, *maps]):
        if name in maps and name not in UNDRAWN_MAPS:
            stack = view.stack(maps[name])
            if visible[chosen].any() and np.isnan(stack[chosen][visible[chosen]]).all():
                continue
            look = (state.ranges[name], slices.make_palette(colour_map_of(name)))
            tiles = [
                slices.Tile(slices.draw_map_tile(stack[k], visible[k], *look, pixels), k + 1)
                for k in chosen
            ]
            drawn.append(make_montage(state, name, tiles))
    return drawn


def draw_over_anatomy(
    state: RunState, view: SliceView, shown: np.ndarray
) -> tuple[Montage, list[slices.Tile]]:
    """Draw the flow over the anatomy in a few slices, and the slices that outline every region."""
    maps = state.maps
    regions = state.inputs.regions
    anatomy = view.stack(maps["anatomy"])
    flow = view.stack(np.where(shown, maps["beta"], np.nan))
    numbers = [view.stack(image) for image in paint_region_layers(regions, shown.size)]
    look = state.ranges["beta"], slices.make_palette(colour_map_of("beta"))

    def tile(k: int, with_flow: bool) -> slices.Tile:
        here = [each[k] for each in numbers]
        overlay = (flow[k], *look) if with_flow else None
        png = slices.draw_outlined(anatomy[k], state.ranges["anatomy"], here, overlay)
        return slices.Tile(png, k + 1, [] if with_flow else slices.locate_marks(here))

    covering = view.covering(regions)
    opening = list(dict.fromkeys([*covering, *view.spread(shown, OPENING_SLICES)]))
    tiles = [tile(k, True) for k in sorted(opening[:OPENING_SLICES])]
    return make_montage(state, "beta", tiles), [tile(k, False) for k in covering]


def draw_artery(state: RunState, view: SliceView) -> slices.Tile:
    """Draw the frame of the AIF's peak, in the slice that holds most of the artery."""
    artery = [Region("", state.artery.voxels)]
    (k,) = view.covering(artery) or [view.count // 2]
    image = as_finite(view.stack(state.signal.frame(state.prepared.peak))[k])
    low, high = np.quantile(image, [0.01, 0.998]).astype(float)
    mask = view.stack(paint_region_layers(artery, view.grid.voxels)[0])[k]
    return slices.Tile(
        slices.draw_outlined(image, (low, max(high, np.nextafter(low, np.inf))), [mask]), k + 1
    )


def fit_typical_voxels(state: RunState, maps: Maps, tissue: np.ndarray) -> list[FittedCurve]:
    """Return the curves and fits of a voxel with low, one with middle and one with high flow."""
    voxels = np.flatnonzero(tissue)
    if voxels.size == 0:
        return []
    voxels = voxels[:: 1 + voxels.size // MAX_RANGE_VOXELS]
    ranks = [round(quantile * (voxels.size - 1)) for quantile in TYPICAL_QUANTILES.values()]
    chosen = voxels[np.argpartition(maps["beta"][voxels], ranks)[ranks]]
    curves = []
    for label, voxel in zip(TYPICAL_QUANTILES, chosen, strict=True):
        data = state.enhancement(np.array([voxel]))[0][0]
        where = ", ".join(map(str, np.unravel_index(voxel, state.grid.shape, "F")))
        curves.append(
            FittedCurve(f"{label}, voxel ({where})", data, state.fit(np.array([voxel]))[0].row(0))
        )
    return curves


def draw_curve_panels(state: RunState, curves: list[FittedCurve]) -> list[dict[str, Any]]:
    """Draw the fit and the impulse response of each curve."""
    pictures = plots.plot_curves(state.prepared, [(curve.data, curve.fit) for curve in curves])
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


def draw_classes(state: RunState, view: SliceView) -> dict[str, Any] | None:
    """Return the content of the report's section on tissue classes, or None without --classes.

    `tiles` are pictures of some slices, `plot` shows the mean curve of each class, and `rows` is
    the table. A class has the same colour in all three.
    """
    if "classes" not in state.maps:
        return None
    labels = state.maps["classes"]
    curves = [each.curve for each in state.classes if each.curve]
    colours = exhibits.class_colours(len(curves))  # Red, green and blue, from 0 to 255.
    labels_by_slice = view.stack(labels)
    shown_slices = view.spread(labels > 0, MONTAGE_SLICES)
    return {
        "tiles": [
            slices.Tile(slices.draw_label_tile(labels_by_slice[index], colours), index + 1)
            for index in shown_slices
        ],
        "plot": exhibits.plot_classes(state.prepared, curves, colours / 255),
        "rows": [
            row | {"colour": "#{:02x}{:02x}{:02x}".format(*colour)}
            for row, colour in zip(state.record["classes"], colours, strict=True)
        ],
    }


def render_report(state: RunState) -> bytes:
    """Return the content of report.html."""
    maps = state.maps
    record = state.record
    regions = [e.curve for e in state.regions if e.curve]
    inputs = state.inputs
    prepared = state.prepared
    view = SliceView(inputs.series.grid)
    drawing = state.background.start(draw_maps, state, view)
    curves = regions or fit_typical_voxels(state, maps, mark_tissue(state))
    cut = state.correction.profile if state.correction else None
    counts = record["voxels"]["flagged"]
    settings = {option_name(name): value for name, value in record["settings"].items()}
    return render(
        "report.html",
        names=render_names(inputs.series.path.name, state.labels),
        record=record,
        timing=str(inputs.timing),
        dropped=format_ranges(prepared.dropped),
        flags=[(STATUS_MEANINGS[flag], counts[str(flag.name).lower()]) for flag in Status],
        aif=plots.plot_aif(prepared),
        peak_frame=prepared.peak,
        outline=draw_artery(state, view),
        view=view,
        cut=cut,
        cut_plot=cut and exhibits.plot_motion_profile(cut),
        classes=draw_classes(state, view),
        of_regions=bool(regions),
        curves=draw_curve_panels(state, curves[:MAX_CURVES]),
        more_curves=max(len(curves) - MAX_CURVES, 0),
        most_rows=MAX_TABLE_ROWS,
        region_tables=plan_tables(state, record["regions"]),
        class_tables=plan_tables(state, record.get("classes", [])),
        problems=[list_region_problems(row, prepared.kept.size) for row in record["regions"]],
        settings={
            name: value
            for name, value in settings.items()
            if value not in (None, []) and value is not False
        },
        paragraph=write_paragraph(record),
        citations=citations(record),
        colour=outline_colour,
        **drawing.result(),
    )
