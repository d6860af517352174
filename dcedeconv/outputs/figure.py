"""Drawing a figure for a journal from stored results."""

import io
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import numpy as np

from ..core.grid import Region
from ..errors import InputError, SettingsError
from ..files.images.regions import read_regions
from ..files.ownership import staged_files
from ..maps import LABEL_MAPS, MAPS, NOT_FITTED, is_enhancing, resolve_map_name
from ..result import Result, load
from ..settings.comparison import defining_settings_of, find_differences
from ..settings.parsers import region_file
from ..support.findings import log_finding
from ..workflow.display import (
    MAP_OPACITY,
    Range,
    SliceView,
    colour_map_of,
    display_range,
    enclosing_range,
    find_body,
    outline_colour,
    paint_region_layers,
)
from .report.style import PLOT_FORMATS, default_matplotlib, prepare_label

COLUMN_MM = 85  # The usual width of one column of a journal.
PAGE_MM = 174  # The usual width of two columns.
MM_PER_INCH = 25.4
MAX_PANELS_ACROSS = 4
MAX_MAPS_ACROSS = 3
COLOUR_BAR_INCHES = 0.8
MAX_PANELS = 64
DPI = 400
FONT_POINTS = 8
TISSUE_GREY = 0.35  # The colour bar shows the map as it looks over this grey level.
# Text stays text, as publishers ask, and the same results give the same file.
STYLE: Any = {
    "font.size": FONT_POINTS,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "",
}
UNDATED = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


@dataclass(frozen=True)
class Column:
    """One result. Arrays are (slice, row, column), and `values` is NaN where it is not shown."""

    title: str
    view: SliceView
    values: np.ndarray
    anatomy: np.ndarray | None
    outlines: list[np.ndarray]
    slices: list[int]
    range: Range


@dataclass(frozen=True)
class Block:
    """The panels of one map, which share a colour bar."""

    name: str
    label: str
    limits: Range
    columns: list[Column]


def draw_figure(
    results: Sequence[Path],
    output: Path,
    *,
    name: str = "beta",
    limits: Range | None = None,
    roi: Sequence[Path] = (),
    paired: bool = False,
    inside: bool = False,
    slices: Sequence[str] = (),
    titles: Sequence[str] = (),
    opacity: float = MAP_OPACITY,
    width: float | None = None,
    overwrite: bool = False,
) -> None:
    """Do what `dcedeconv figure` does. The keywords are that command's options."""
    if (suffix := output.suffix.lower()) not in PLOT_FORMATS:
        raise SettingsError(
            "The name of the output does not show its format.",
            f"Let it end in one of {', '.join(PLOT_FORMATS)}.",
            code="option_value",
        )
    if limits and not -math.inf < limits[0] < limits[1] < math.inf:
        raise SettingsError(
            "--range is not a valid range.",
            "Give two finite numbers, with the lower one first.",
            code="option_value",
        )
    if (paired and len(roi) != len(results)) or len(titles) not in (0, len(results)):
        raise SettingsError(
            "The number of titles, or of masks with --paired, differs from the number of results.",
            "Give --title, and --roi with --paired, once for each result.",
            code="option_count",
        )
    if not (0 <= opacity <= 1 and 0 < (1 if width is None else width) < math.inf):
        raise SettingsError(
            "--opacity or --width is not a valid number.",
            "Give an opacity from 0 to 1, and a width in mm.",
            code="option_value",
        )
    if inside and not roi:
        raise SettingsError(
            "--inside applies only together with --roi.",
            "Add that, or leave out --inside.",
            code="option_missing",
        )
    names = list(dict.fromkeys(resolve_map_name(each.strip()) for each in name.split(",")))
    if limits and len(names) > 1:
        raise SettingsError(
            "--range cannot apply to several maps, because their units differ.",
            "Leave it out, or draw one figure for each map.",
            code="option_count",
        )
    stored = list(map(load, results))
    numbers = parse_slice_numbers(slices)
    if len(names) * len(results) * (len(numbers) or 1) > MAX_PANELS:
        raise SettingsError(
            f"A figure holds at most {MAX_PANELS} panels.",
            "Give fewer results, maps or slices.",
            code="option_count",
        )
    titled = list(zip(stored, titles or default_titles(results), strict=True))
    blocks: list[Block] = []
    for each in names:
        columns = [
            load_column(result, title, each, [roi[k]] if paired else roi, inside, numbers)
            for k, (result, title) in enumerate(titled)
        ]
        if blocks:  # Every map shows the same slices.
            first = blocks[0].columns
            columns = [replace(own, slices=f.slices) for own, f in zip(columns, first, strict=True)]
        scale = limits or enclosing_range([column.range for column in columns])
        blocks.append(Block(each, label_colour_bar(stored, each), scale, columns))
    inputs = [*roi, *(each.output / file for each in stored for file in each.record["files"])]
    with staged_files([output], inputs, overwrite) as (file,), default_matplotlib(STYLE):
        figure = compose_figure(blocks, opacity, width)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")
            figure.savefig(buffer := io.BytesIO(), format=suffix[1:], metadata=UNDATED.get(suffix))
        file.write_bytes(buffer.getvalue())


def default_titles(results: Sequence[Path]) -> list[str]:
    """Return the folders' names. Folders with the same name also get that of their parent."""
    paths = [path.resolve() for path in results]
    alike = len({path.name for path in paths}) < len(set(paths))
    return [f"{path.parent.name}/{path.name}" if alike else path.name for path in paths]


def parse_slice_numbers(texts: Sequence[str]) -> list[int]:
    """Parse the values of --slice."""
    words = [word for text in texts for word in re.split(r"[,\s]+", text.strip())]
    if not all(re.fullmatch(r"[0-9]{1,6}", word) for word in words):
        raise SettingsError(
            "--slice cannot be read.", "Give whole numbers, such as 4 or 4,8.", code="option_value"
        )
    return list(map(int, words))


def label_colour_bar(results: list[Result], name: str) -> str:
    """Return the name and the unit of the map. Results may differ in blood and plasma flow."""
    titles = sorted({result.title(name) for result in results})
    title = titles[0] if len(titles) == 1 else "Blood or plasma flow"
    unit = check_comparable(results, name)
    return title if unit == "integer" else f"{title} ({unit})"


def check_comparable(results: list[Result], name: str) -> str:
    """Return the unit of the map.

    Stop or warn if one colour scale would hide a difference in the analysis.
    """
    units = {each.record["units"][name] for each in results}
    if len(units) > 1:
        raise InputError(
            f"The results hold the map {name} in different units ({', '.join(sorted(units))}), so "
            "they cannot share a colour scale.",
            "Run them with the same --signal.",
            code="units_differ",
        )
    if unlike := find_differences([defining_settings_of(each.record) for each in results], name):
        log_finding(
            "settings_differ",
            f"The results differ in the settings {', '.join(unlike)}, so their colours may not be "
            "comparable. Run them with the same options.",
        )
    return units.pop()


def load_column(
    result: Result, title: str, name: str, roi: Sequence[Path], inside: bool, numbers: list[int]
) -> Column:
    """Load what the figure shows of one result."""
    values, grid = result.flat(name)
    view = SliceView(grid)
    status = result.flat("status")[0].astype(int)
    if beyond := [number for number in numbers if not 1 <= number <= view.count]:
        raise InputError(
            f"The result has no slice {beyond[0]}.",
            f"Give --slice a number from 1 to {view.count}.",
            code="slice_out_of_range",
            path=result.output,
        )
    regions: list[Region] = [
        r for file in roi for r in read_regions([region_file(str(file))], None, grid, log_finding)
    ]
    outlines = paint_region_layers(regions, grid.voxels)
    shown = is_enhancing(status)
    in_body = np.any(outlines, axis=0) | find_stored_body(result, view)
    if inside:  # there, a necrotic core shows as the low flow that it has
        shown = shown if MAPS[name].shape_only else status & NOT_FITTED == 0
        shown &= np.any(outlines, axis=0)
    if name in (*LABEL_MAPS, "anatomy", "t1", "b1"):
        shown = (values != 0) & (np.any(outlines, axis=0) if inside else True)
    shown &= in_body
    limits = result.record.get("display_ranges", {}).get(name)
    if inside or not limits:
        limits = display_range(name, values[view.sample(shown)])
    if "anatomy" not in result.maps:
        log_finding(
            "no_anatomy",
            f"{result.output} has no anatomical image, because an earlier version wrote "
            "it. Run the scan again to get one.",
        )
    return Column(
        title,
        view,
        view.stack(np.where(shown, values, np.nan)),
        view.stack(result.flat("anatomy")[0]) if "anatomy" in result.maps else None,
        list(map(view.stack, outlines)),
        [number - 1 for number in numbers]
        or [view.central(regions[0].voxels if regions else np.flatnonzero(shown))],
        limits,
    )


def find_stored_body(result: Result, view: SliceView) -> np.ndarray:
    """Mark the voxels inside the body. An old result without an anatomical image has all marked."""
    if "anatomy" not in result.maps:
        return np.ones(view.grid.voxels, bool)
    return find_body(view, result.flat("anatomy")[0])


def name_panel(place: int) -> str:
    """Return the letter of a panel: A to Z, and then AA, AB and so on."""
    rounds, letter = divmod(place, len(ascii_uppercase))
    return (ascii_uppercase[rounds - 1] if rounds else "") + ascii_uppercase[letter]


def compose_figure(blocks: list[Block], opacity: float, width: float | None) -> Any:
    """Lay out a column for each result and a row for each slice, once for each map.

    A single line of panels is wrapped. The maps of one result stand side by side, and those of
    several results stand below each other.
    """
    from matplotlib.figure import Figure

    columns = blocks[0].columns
    depth = len(columns[0].slices)
    count = len(columns) * depth
    beside = min(len(blocks), MAX_MAPS_ACROSS) if len(columns) == 1 else 1
    is_table = beside > 1 or min(len(columns), depth) > 1
    across = len(columns) if is_table else min(count, MAX_PANELS_ACROSS)
    down = math.ceil(count / across)
    below = math.ceil(len(blocks) / beside)
    inches = (width or (COLUMN_MM if across * beside == 1 else PAGE_MM)) / MM_PER_INCH
    tallest = np.clip(max(1 / column.view.aspect for column in columns), 0.3, 2)
    height = down * ((inches / beside - COLOUR_BAR_INCHES) / across * tallest + 0.08) + 0.25
    figure = Figure((inches, below * height), DPI, layout="compressed")
    grid = figure.subplots(below * down, beside * across, squeeze=False)
    for axes in grid.flat:
        axes.set_axis_off()
    for number, block in enumerate(blocks):
        row, column = divmod(number, beside)
        own = grid[row * down : (row + 1) * down, column * across : (column + 1) * across]
        first_letter = number * count if len(blocks) * count > 1 else None
        draw_block(figure, own.ravel(), block, opacity, first_letter)
    return figure


def draw_block(
    figure: Any, grid: np.ndarray, block: Block, opacity: float, first_letter: int | None
) -> None:
    """Draw the panels of one map into the axes of `grid`, and add their colour bar."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize

    columns, limits = block.columns, block.limits
    depth = len(columns[0].slices)
    panels = [(column, column.slices[row]) for row in range(depth) for column in columns]
    colours = ScalarMappable(Normalize(*limits), colour_map_of(block.name))
    letter_style: Any = {"color": "white", "weight": "bold", "fontsize": FONT_POINTS + 3}
    for place, (axes, (column, k)) in enumerate(zip(grid, panels, strict=False)):
        draw_panel(axes, column, k, colours, opacity)
        if first_letter is not None:
            letter = name_panel(first_letter + place)
            axes.text(0.02, 0.98, letter, va="top", transform=axes.transAxes, **letter_style)
        if place < len(columns):
            title, letters = prepare_label(column.title[:60])
            axes.set_title(title, fontsize=FONT_POINTS + 1, **letters)
    above = any((column.values[k] > limits[1]).any() for column, k in panels)
    extend: Any = "max" if above else "neither"
    tints = opacity * colours.cmap(np.arange(256))[:, :3] + (1 - opacity) * TISSUE_GREY
    as_seen = ScalarMappable(colours.norm, ListedColormap(tints))
    figure.colorbar(as_seen, ax=list(grid), label=block.label, extend=extend, aspect=18, pad=0.015)


def draw_panel(axes: Any, column: Column, k: int, colours: Any, opacity: float) -> None:
    """Draw slice `k` of a result, with its outlines, its orientation and a scale bar."""
    from matplotlib.collections import LineCollection
    from matplotlib.patheffects import withStroke

    view = column.view
    place = {"extent": (0, view.width, view.height, 0), "interpolation": "nearest"}
    if column.anatomy is None:
        axes.imshow([[TISSUE_GREY]], "gray", vmin=0, vmax=1, **place)
    else:
        low, high = display_range("anatomy", column.anatomy[k][column.anatomy[k] != 0])
        axes.imshow(column.anatomy[k], "gray", vmin=low, vmax=high, **place)
    axes.imshow(column.values[k], colours.cmap, colours.norm, alpha=opacity, **place)
    for labels in (image[k] for image in column.outlines):
        for number in np.unique(labels[labels > 0]).tolist():
            lines = trace_border(labels == number) * [
                view.width / view.columns,
                view.height / view.rows,
            ]
            look: Any = {
                "color": outline_colour(number),
                "linewidth": 0.7,
                "capstyle": "projecting",
            }
            axes.add_collection(LineCollection(list(lines), **look), autolim=False)
    light = {"color": "white", "path_effects": [withStroke(linewidth=1.2, foreground="black")]}
    for letter, across, side in zip(view.letters, (0.02, 0.98), ("left", "right"), strict=False):
        axes.text(across, 0.5, letter, ha=side, va="center", transform=axes.transAxes, **light)
    axes.text(0.02, 0.02, f"{k + 1}/{view.count}", va="bottom", transform=axes.transAxes, **light)
    if view.grid.placed:
        bar = max((n for n in (1, 2, 5, 10, 20, 50) if n <= view.width / 4), default=view.width / 4)
        right = 0.97 * view.width
        level = 0.96 * view.height
        axes.plot(
            [right - bar, right], [level] * 2, linewidth=1.5, scalex=False, scaley=False, **light
        )
        axes.text(
            right, level - 0.015 * view.height, f"{bar:.2g} mm", ha="right", va="bottom", **light
        )


def trace_border(inside: np.ndarray) -> np.ndarray:
    """Return the sides of the pixels on a region's border, as (side, end, x and y) in pixels."""
    padded = np.pad(inside, 1)
    level = np.argwhere(padded[1:, 1:-1] != padded[:-1, 1:-1])[:, None] + [[0, 0], [0, 1]]
    upright = np.argwhere(padded[1:-1, 1:] != padded[1:-1, :-1])[:, None] + [[0, 0], [1, 0]]
    return np.concatenate([level, upright])[..., ::-1]
