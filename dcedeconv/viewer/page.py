"""Writing the viewer: a page with its script, and two files of data for each slice."""

import base64
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from ..display import Range, View, colours_of, layers, outline_colour
from ..files.images.masks import Region
from ..files.images.nifti import Grid
from ..files.images.output import new_header
from ..files.images.series import Signal
from ..maps import MEANINGS
from ..report.html import render
from ..report.style import import_matplotlib
from ..support.parallel import Crew
from . import packing

PAGE, FOLDER = "viewer.html", "viewer_data"
MAP_BITS, COEFFICIENT_BITS = 13, 10  # of mantissa: four digits, and three


@dataclass(frozen=True)
class Shown:
    values: np.ndarray  # flat
    title: str
    unit: str
    range: Range


@dataclass(frozen=True)
class Content:
    """What a viewer shows. script/types.js describes `analysis`."""

    grid: Grid
    signal: Signal
    times: np.ndarray | None
    maps: dict[str, Shown]  # with `anatomy`
    frame: int  # in which the artery is bright
    regions: Sequence[Region] = ()
    analysis: dict[str, Any] | None = None
    hidden: dict[str, np.ndarray] = field(default_factory=dict)  # maps that only the script reads
    coefficients: np.ndarray | None = None  # (term, voxel)
    drawn: np.ndarray | None = None  # the voxels whose coefficients are kept


def write_page(folder: Path, content: Content, crew: Crew) -> None:
    view, signal = View(content.grid), content.signal
    planes = {name: each.values for name, each in content.maps.items()} | content.hidden
    outlines = layers(content.regions, content.grid.voxels)
    planes |= {f"regions{k}": image for k, image in enumerate(outlines)}
    quantum = float(np.abs(signal.slope).min()) if signal.stored.dtype.kind in "iu" else 0
    (folder / FOLDER).mkdir()

    def of_slice(rows: np.ndarray, k: int) -> np.ndarray:
        """(row of `rows`, pixel), as a copy."""
        image = np.moveaxis(view.stack(rows.T)[k], 2, 0)
        return np.array(image, np.float32, order="C").reshape(len(rows), -1)

    def write_slice(k: int) -> None:
        maps = [packing.plane(view.stack(flat)[k], MAP_BITS) for flat in planes.values()]
        with np.errstate(all="ignore"):
            values = of_slice(signal.stored, k)
            values *= np.float32(signal.slope[:, None])
            values += np.float32(signal.intercept[:, None])
        curves = packing.curves(values, quantum)
        if content.coefficients is not None and content.drawn is not None:
            terms = of_slice(content.coefficients, k) * view.stack(content.drawn)[k].ravel()
            curves += [packing.plane(term, COEFFICIENT_BITS) for term in terms]
        for name, parts in (f"maps{k}", maps), (f"curves{k}", curves):
            (folder / FOLDER / f"{name}.js").write_bytes(packing.script(name, parts))

    crew.map(write_slice, range(view.count), "Viewer")
    scan = describe(content, view) | {"planes": list(planes)}
    (folder / PAGE).write_bytes(render("viewer.html", scan=scan, modules=modules()))


def describe(content: Content, view: View) -> dict[str, Any]:
    """The script's `Scan`. It has no name of a file, since those often hold the patient's."""
    colours = import_matplotlib().colormaps
    bright = content.signal.frame(content.frame)[:: 1 + content.grid.voxels // 200_000]
    low, high = content.maps["anatomy"].range
    high = max(high, float(np.quantile(np.nan_to_num(bright, posinf=0), 0.999)))
    fullest = view.covering([r for r in content.regions if r.voxels.size][:1])
    return {
        "shape": content.grid.shape,
        "axes": view.axes,
        "reversed": view.reversed,
        "aspect": view.aspect,
        "letters": view.letters,
        "slice": fullest[0] if fullest else view.count // 2,
        "frames": len(content.signal.stored),
        "times": None if content.times is None else content.times.tolist(),
        "frame": content.frame,
        "window": [low, high],
        "maps": [
            {"name": name, "title": each.title, "unit": each.unit, "range": each.range}
            | {"colours": colours_of(name)}
            for name, each in content.maps.items()
        ],
        "palettes": {
            name: colours[name](np.arange(256), bytes=True)[:, :3].ravel().tolist()
            for name in set(map(colours_of, content.maps))
        },
        "regions": [
            {"name": region.name, "colour": outline_colour(number)}
            for number, region in enumerate(content.regions, 1)
        ],
        "flags": [[int(flag), meaning] for flag, meaning in MEANINGS.items()],
        "header": base64.b64encode(mask_header(content.grid)).decode(),
        "analysis": content.analysis,
    }


def mask_header(grid: Grid) -> bytes:
    """Unsigned: a drawn mask is the user's file, which no run may take for its own."""
    header, file = new_header(grid, np.uint8, None, 0, ""), io.BytesIO()
    header["descrip"] = b""
    header.write_to(file)
    return file.getvalue().ljust(header.get_data_offset(), b"\0")


def modules() -> dict[str, str]:
    """The script as data addresses, for an import map: browsers load no module from disk."""
    found = {}
    for file in sorted(files(__package__).joinpath("script").iterdir(), key=lambda f: f.name):
        if file.name.endswith(".js"):
            source = re.sub(r'from "\./(\w+\.js)"', r'from "\1"', file.read_text("utf-8"))
            found[file.name] = (
                "data:text/javascript;base64," + base64.b64encode(source.encode()).decode()
            )
    return found
