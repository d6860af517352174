"""What goes on the page of one scan."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis import enhancing
from ..display import MOST_FOR_RANGE, View, colours_of, layers, outline_colour
from ..files.images.masks import Region
from ..maps import LABEL_MAPS, MAPS, MEANINGS, Status
from ..scan.display import tissue_of
from ..scan.regions import Curve
from ..scan.work import Maps, Work
from ..settings import option_name
from ..support.grids import finite
from ..support.notes import ranges
from . import exhibits, plots, slices
from .html import render
from .paragraph import citations, sentences

MOST_CURVES = 16  # with the montages, this keeps the page under 3 MB
MOST_TABLE_ROWS = 300
TYPICAL = {"Low flow": 0.15, "Middle flow": 0.5, "High flow": 0.95}  # quantiles of enhancing voxels
TABULATED = "beta", "delay", "volume", "mtt", "ktrans", "ve", "vp", "iauc60_ratio", "time_to_peak"
FIRST = "beta", "pooled"  # the flow is read beside the number of voxels behind it
SLICES, OPENING_SLICES = 6, 4


@dataclass(frozen=True)
class Montage:
    name: str
    title: str
    unit: str
    tiles: list[slices.Tile]
    bar: bytes
    ticks: list[float]


def montage(work: Work, name: str, tiles: list[slices.Tile]) -> Montage:
    low, high = work.ranges[name]
    bar = slices.colour_bar(slices.palette(colours_of(name)))
    return Montage(
        name, MAPS[name].title, work.unit(name), tiles, bar, [low, (low + high) / 2, high]
    )


def montages(work: Work, view: View) -> list[Montage]:
    maps, shown = work.maps, enhancing(work.maps["status"])
    chosen, visible = view.spread(shown, SLICES), view.stack(shown)
    pixels = int(slices.MOST_PIXELS * min(np.sqrt(9 / len(maps)), 1))  # the maps share the room
    drawn = []
    for name in dict.fromkeys([*FIRST, *maps]):
        if name in maps and name not in (*LABEL_MAPS, "anatomy"):
            stack, look = (
                view.stack(maps[name]),
                (work.ranges[name], slices.palette(colours_of(name))),
            )
            tiles = [
                slices.Tile(slices.map_tile(stack[k], visible[k], *look, pixels), k + 1)
                for k in chosen
            ]
            drawn.append(montage(work, name, tiles))
    return drawn


def over_anatomy(work: Work, view: View) -> tuple[Montage, list[slices.Tile]]:
    """The flow in a few slices, and the slices that it takes to outline every region."""
    maps, regions = work.maps, work.inputs.regions
    anatomy, shown = view.stack(maps["anatomy"]), enhancing(maps["status"])
    flow = view.stack(np.where(shown, maps["beta"], np.nan))
    numbers = [view.stack(image) for image in layers(regions, shown.size)]
    look = work.ranges["beta"], slices.palette(colours_of("beta"))

    def tile(k: int, with_flow: bool) -> slices.Tile:
        here, overlay = [each[k] for each in numbers], (flow[k], *look) if with_flow else None
        png = slices.outlined(anatomy[k], work.ranges["anatomy"], here, overlay)
        return slices.Tile(png, k + 1, [] if with_flow else slices.marks(here))

    covering = view.covering(regions)
    opening = list(dict.fromkeys([*covering, *view.spread(shown, OPENING_SLICES)]))
    tiles = [tile(k, True) for k in sorted(opening[:OPENING_SLICES])]
    return montage(work, "beta", tiles), [tile(k, False) for k in covering]


def artery_tile(work: Work, view: View) -> slices.Tile:
    """The peak frame, in the slice that holds most of the artery."""
    artery = [Region("", work.blood.voxels)]
    (k,) = view.covering(artery) or [view.count // 2]
    image = finite(view.stack(work.signal.frame(work.prepared.peak))[k])
    low, high = np.quantile(image, [0.01, 0.998]).astype(float)
    mask = view.stack(layers(artery, view.grid.voxels)[0])[k]
    return slices.Tile(
        slices.outlined(image, (low, max(high, np.nextafter(low, np.inf))), [mask]), k + 1
    )


def typical_voxels(work: Work, maps: Maps, tissue: np.ndarray) -> list[Curve]:
    voxels = np.flatnonzero(tissue)
    if voxels.size == 0:
        return []
    voxels = voxels[:: 1 + voxels.size // MOST_FOR_RANGE]
    ranks = [round(quantile * (voxels.size - 1)) for quantile in TYPICAL.values()]
    chosen = voxels[np.argpartition(maps["beta"][voxels], ranks)[ranks]]
    curves = []
    for label, voxel in zip(TYPICAL, chosen, strict=True):
        data = work.enhancement(np.array([voxel]))[0][0]
        where = ", ".join(map(str, np.unravel_index(voxel, work.inputs.series.grid.shape, "F")))
        curves.append(
            Curve(f"{label}, voxel ({where})", data, work.fit(np.array([voxel]))[0].row(0))
        )
    return curves


def curve_panels(work: Work, curves: list[Curve]) -> list[dict[str, Any]]:
    pictures = plots.curve_plots(work.prepared, [(curve.data, curve.fit) for curve in curves])
    return [
        {
            "name": curve.name,
            "estimates": plots.estimates(curve.fit),
            "flags": [text for flag, text in MEANINGS.items() if int(curve.fit.status) & flag],
            "fit": fit,
            "response": response,
        }
        for curve, (fit, response) in zip(curves, pictures, strict=True)
    ]


def class_section(work: Work, view: View) -> dict[str, Any] | None:
    if "classes" not in work.maps:
        return None
    labels, curves = work.maps["classes"], [each.curve for each in work.classes if each.curve]
    colours, stack = exhibits.class_colours(len(curves)), view.stack(labels)
    return {
        "tiles": [
            slices.Tile(slices.label_tile(stack[index], colours), index + 1)
            for index in view.spread(labels > 0, SLICES)
        ],
        "plot": exhibits.class_plot(work.prepared, curves, colours / 255),
        "rows": [
            row | {"colour": "#{:02x}{:02x}{:02x}".format(*colour)}
            for row, colour in zip(work.record["classes"], colours, strict=True)
        ],
    }


def render_report(work: Work) -> bytes:
    maps, record, regions = work.maps, work.record, [e.curve for e in work.regions if e.curve]
    inputs, prepared = work.inputs, work.prepared
    view = View(inputs.series.grid)
    drawing = work.helper.start(lambda: (montages(work, view), *over_anatomy(work, view)))
    curves = regions or typical_voxels(work, maps, tissue_of(work))
    cut = work.correction.cut if work.correction else None
    counts = record["voxels"]["flagged"]
    settings = {option_name(name): value for name, value in record["settings"].items()}
    return render(
        "report.html",
        name=inputs.series.path.name,
        record=record,
        timing=str(inputs.timing),
        dropped=ranges(prepared.dropped),
        flags=[(MEANINGS[flag], counts[str(flag.name).lower()]) for flag in Status],
        aif=plots.aif_plot(prepared),
        peak_frame=prepared.peak,
        outline=artery_tile(work, view),
        view=view,
        cut=cut,
        cut_plot=cut and exhibits.cut_plot(cut),
        classes=class_section(work, view),
        of_regions=bool(regions),
        curves=curve_panels(work, curves[:MOST_CURVES]),
        more_curves=max(len(curves) - MOST_CURVES, 0),
        most_rows=MOST_TABLE_ROWS,
        columns={name: MAPS[name] for name in TABULATED if name in maps},
        settings={
            name: value
            for name, value in settings.items()
            if value not in (None, []) and value is not False
        },
        paragraph=" ".join(sentences(record)),
        citations=citations(record),
        colour=outline_colour,
        **dict(zip(("montages", "opening", "outlines"), drawing.result(), strict=True)),
    )
