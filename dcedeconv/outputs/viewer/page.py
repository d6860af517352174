"""Writing the viewer: a page with its script, and two files of data for each slice."""

import base64
import io
import json
import re
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from ...core.grid import Grid, Region
from ...core.signal import Signal
from ...files.images.output import make_header
from ...maps import STATUS_MEANINGS
from ...runtime.parallel import ThreadPool
from ...settings import Settings
from ...settings.rules import option_name
from ...workflow.display import Range, SliceView, colour_map_of, outline_colour, paint_region_layers
from ..report.html import render
from ..report.style import import_matplotlib
from . import packing

VIEWER_PAGE = "viewer.html"
DATA_FOLDER = "viewer_data"
FRAME_OPTIONS = "series", "dt", "times", "baseline_frames", "drop_frames"
MAP_BITS = 13  # The bits of mantissa that give four significant digits.
COEFFICIENT_BITS = 10  # These give three.


@dataclass(frozen=True)
class ShownMap:
    """A flat map, with what the viewer needs to label and colour it."""

    values: np.ndarray  # flat
    title: str
    unit: str
    range: Range


@dataclass(frozen=True)
class ViewerContent:
    """Everything that a viewer shows.

    The entries of `analysis` are described in script/types.js.
    """

    grid: Grid
    signal: Signal
    times: np.ndarray | None
    maps: dict[str, ShownMap]  # with `anatomy`
    frame: int  # in which the artery is bright
    regions: Sequence[Region] = ()
    analysis: dict[str, Any] | None = None
    hidden: dict[str, np.ndarray] = field(default_factory=dict)  # maps that only the script reads
    coefficients: np.ndarray | None = None  # (term, voxel)
    drawn: np.ndarray | None = None  # The voxels whose coefficients are kept.
    options: str = ""  # The options that the suggested command repeats.
    # Gives the enhancement (kept frame, voxel) of some voxels, if the script cannot compute it.
    convert: Callable[[np.ndarray], np.ndarray] | None = None


def repeat_options(settings: Settings) -> str:
    """Spell the given options that select the frames and their times. No file is named."""
    values = {name: getattr(settings, name) for name in FRAME_OPTIONS}
    if settings.times:
        values["times"] = "TIMES_FILE"
    if isinstance(settings.series, tuple):
        values["series"] = ",".join(map(str, settings.series))
    return "".join(
        f" {option_name(name)} {value}" for name, value in values.items() if value is not None
    )


def write_page(folder: Path, content: ViewerContent, threads: ThreadPool) -> None:
    """Write viewer.html and the data of every slice into `folder`."""
    view = SliceView(content.grid)
    signal = content.signal
    planes = {name: each.values for name, each in content.maps.items()} | content.hidden
    outlines = paint_region_layers(content.regions, content.grid.voxels)
    planes |= {f"regions{k}": image for k, image in enumerate(outlines)}
    quantum = float(np.abs(signal.slope).min()) if signal.stored.dtype.kind in "iu" else 0
    scan = describe_scan(content, view) | {"planes": list(planes)}
    # The stamp lets an open page notice that another run has replaced its files.
    stamp = zlib.crc32(json.dumps(scan).encode())
    for values in planes.values():
        stamp = zlib.crc32(np.ascontiguousarray(values).data, stamp)
    scan["stamp"] = stamp
    voxel_indices = view.stack(np.arange(content.grid.voxels, dtype=np.int32))
    (folder / DATA_FOLDER).mkdir()

    def of_slice(rows: np.ndarray, k: int) -> np.ndarray:
        """Return a copy (row, pixel) of one slice of each of the flat images in `rows`."""
        image = np.moveaxis(view.stack(rows.T)[k], 2, 0)
        return np.array(image, np.float32, order="C").reshape(len(rows), -1)

    def write_slice(k: int) -> None:
        maps = [packing.pack_floats(view.stack(flat)[k], MAP_BITS) for flat in planes.values()]
        with np.errstate(all="ignore"):
            values = of_slice(signal.stored, k)
            values *= np.float32(signal.slope[:, None])
            values += np.float32(signal.intercept[:, None])
        curves = packing.pack_curves(values, quantum)
        if content.coefficients is not None and content.drawn is not None:
            terms = of_slice(content.coefficients, k) * view.stack(content.drawn)[k].ravel()
            curves += [packing.pack_floats(term, COEFFICIENT_BITS) for term in terms]
        if content.convert:
            curves += packing.pack_curves(content.convert(voxel_indices[k].ravel()), 0)
        for name, parts in (f"maps{k}", maps), (f"curves{k}", curves):
            (folder / DATA_FOLDER / f"{name}.js").write_bytes(
                packing.make_script(name, parts, stamp)
            )

    threads.map(write_slice, range(view.count), "Viewer")
    (folder / VIEWER_PAGE).write_bytes(
        render("viewer.html", scan=scan, options=content.options, modules=embed_modules())
    )


def describe_scan(content: ViewerContent, view: SliceView) -> dict[str, Any]:
    """Return the script's `Scan`.

    It holds no file name, since those often contain the patient's name.
    """
    colours = import_matplotlib().colormaps
    bright = content.signal.frame(content.frame)[:: 1 + content.grid.voxels // 200_000]
    low, high = content.maps["anatomy"].range
    high = max(high, float(np.quantile(np.nan_to_num(bright, posinf=0), 0.999)))
    first_region = next(
        (each.voxels for each in content.regions if each.voxels.size), np.zeros(0, int)
    )
    return {
        "shape": content.grid.shape,
        "axes": view.axes,
        "reversed": view.reversed,
        "aspect": view.aspect,
        "letters": view.letters,
        "slice": view.central(first_region),
        "frames": len(content.signal.stored),
        "times": None if content.times is None else content.times.tolist(),
        "frame": content.frame,
        "window": [low, high],
        "maps": [
            {"name": name, "title": each.title, "unit": each.unit, "range": each.range}
            | {"colours": colour_map_of(name)}
            for name, each in content.maps.items()
        ],
        "palettes": {
            name: colours[name](np.arange(256), bytes=True)[:, :3].ravel().tolist()
            for name in set(map(colour_map_of, content.maps))
        },
        "regions": [
            {"name": region.name, "colour": outline_colour(number)}
            for number, region in enumerate(content.regions, 1)
        ],
        "flags": [[int(flag), meaning] for flag, meaning in STATUS_MEANINGS.items()],
        "header": base64.b64encode(make_mask_header(content.grid)).decode(),
        "analysis": content.analysis,
    }


def make_mask_header(grid: Grid) -> bytes:
    """Return the NIfTI header for a drawn mask.

    It lacks our signature, since the mask is the user's file.
    """
    header = make_header(grid, np.uint8, None, 0, "")
    file = io.BytesIO()
    header["descrip"] = b""
    header.write_to(file)
    return file.getvalue().ljust(header.get_data_offset(), b"\0")


def embed_modules() -> dict[str, str]:
    """Return the script's modules as data addresses for an import map.

    Browsers load no module from disk.
    """
    found = {}
    for file in sorted(files(__package__).joinpath("script").iterdir(), key=lambda f: f.name):
        if file.name.endswith(".js"):
            source = re.sub(r'from "\./(\w+\.js)"', r'from "\1"', file.read_text("utf-8"))
            found[file.name] = (
                "data:text/javascript;base64," + base64.b64encode(source.encode()).decode()
            )
    return found
