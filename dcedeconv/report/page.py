"""What goes on the page of one scan."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis import enhancing
from ..maps import LABEL_MAPS, MAPS, MEANINGS, Status
from ..scan.regions import Curve
from ..scan.work import Maps, Work
from ..settings import option_name
from ..support.notes import ranges
from . import exhibits, plots, slices
from .html import render
from .paragraph import CITATION, methods_paragraph

MOST_CURVES = 16  # with the montages, this keeps the page under 3 MB
MOST_TABLE_ROWS = 300
TYPICAL = {"Low flow": 0.15, "Middle flow": 0.5, "High flow": 0.95}  # quantiles of enhancing voxels
RANGE = 0.02, 0.97  # quantiles at the ends of a colour bar; vessels lie above
TABULATED = "beta", "delay", "volume", "mtt", "ktrans", "ve", "vp"
FIRST = "beta", "pooled"  # the flow is read beside the number of voxels behind it
MOST_FOR_RANGE = 50_000  # voxels
COLOURS = {"beta": "inferno", "beta_sd": "inferno", "delay": "plasma", "residual": "magma"}


@dataclass(frozen=True)
class Montage:
    name: str
    title: str
    unit: str
    tiles: list[slices.Tile]
    bar: bytes
    ticks: list[float]


def limits(name: str, values: np.ndarray) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    if values.size == 0:
        return 0, 1
    low, high = (values.min(), values.max()) if name == "m" else np.quantile(values, RANGE)
    if name not in ("delay", "m"):
        low = min(low, 0)
    if high <= low:
        return float(low), float(low) + max(abs(float(low)), 1)
    step = 1 if name == "m" else 10 ** np.floor(np.log10(high - low)) / 5
    return float(np.floor(low / step) * step), float(np.ceil(high / step) * step)


def montages(view: slices.View, maps: Maps, tissue: np.ndarray, unit: str) -> list[Montage]:
    shown = enhancing(maps["status"])
    chosen, visible = view.spread(shown), view.stack(shown)
    # Ranges come from the slices on show, in their upright order: storage cannot change them.
    counted = view.stack(tissue if tissue.any() else shown)[chosen]
    drawn = []
    for name in dict.fromkeys(
        name for name in (*FIRST, *maps) if name in maps and name not in LABEL_MAPS
    ):
        stack, colours = (
            view.stack(maps[name])[chosen],
            slices.palette(COLOURS.get(name, "viridis")),
        )
        values = stack[counted]
        low, high = limits(name, values[:: 1 + values.size // MOST_FOR_RANGE])
        # More maps share the same room on the page.
        pixels = int(slices.MOST_PIXELS * min(np.sqrt(9 / len(maps)), 1))
        tiles = [
            slices.Tile(
                slices.map_tile(image, visible[index], (low, high), colours, pixels), index + 1
            )
            for index, image in zip(chosen, stack, strict=True)
        ]
        spec, ticks = MAPS[name], [low, (low + high) / 2, high]
        drawn.append(
            Montage(name, spec.title, spec.unit or unit, tiles, slices.colour_bar(colours), ticks)
        )
    return drawn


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


def class_section(work: Work, view: slices.View) -> dict[str, Any] | None:
    if "classes" not in work.maps:
        return None
    labels, curves = work.maps["classes"], [each.curve for each in work.classes if each.curve]
    colours, stack = exhibits.class_colours(len(curves)), view.stack(labels)
    return {
        "tiles": [
            slices.Tile(slices.label_tile(stack[index], colours), index + 1)
            for index in view.spread(labels > 0)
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
    view, peak = slices.View(inputs.series.grid), prepared.peak
    artery = np.zeros(inputs.series.grid.voxels, bool)
    artery[work.blood.voxels] = True
    tissue = enhancing(maps["status"]) & ~artery
    drawing = work.helper.start(montages, view, maps, tissue, prepared.unit)
    frame = work.signal.frame(peak)
    curves = regions or typical_voxels(work, maps, tissue)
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
        peak_frame=peak,
        outline=slices.outlined(view, frame, artery),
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
        paragraph=methods_paragraph(record, prepared.kind),
        citation=CITATION,
        montages=drawing.result(),
    )
