"""NRRD, with 3D Slicer's segments, and MetaImage."""

import bz2
import re
import zlib
from contextlib import nullcontext
from pathlib import Path
from typing import IO, Any

import numpy as np

from ....errors import InputError
from ..nifti import Grid, invertible
from ..output import new_grid
from . import LPS, Layer, check_size

WIDTHS = {8: "double|64|long", 2: "short|16", 1: "char|8"}  # bytes, by the names of types
SPACES = {"ras": (1, 1, 1), "las": (-1, 1, 1), "lps": (-1, -1, 1)}  # signs that lead to NIfTI's


def width(kind: str) -> int:
    return next((size for size, names in WIDTHS.items() if re.search(names, kind)), 4)


def check_expansion(path: Path, file: IO[bytes], inflater: Any, expected: int) -> None:
    """The libraries inflate all that there is, whatever the header says."""
    start, room = file.tell(), expected + 2**20
    while not inflater.eof and (chunk := file.read(2**12)):
        if (room := room - len(inflater.decompress(chunk, room + 1))) < 0:
            raise InputError(f"{path}: it holds far more data than its header says. Save it again.")
    file.seek(start)


def grid_of(path: Path, shape: Any, axes: np.ndarray, origin: Any, signs: Any) -> Grid:
    """`axes` has a row for each axis of the array."""
    affine = np.eye(4)
    affine[:3] = np.column_stack([axes.T, origin]) * np.reshape(signs, (3, 1))
    if not invertible(affine):
        raise InputError(f"{path}: its header has an impossible geometry. Save it again.")
    return new_grid(tuple(shape), affine)


def read_nrrd(path: Path) -> list[Layer]:
    import nrrd

    with path.open("rb") as file:
        header = nrrd.read_header(file)
        check_size(path, size := width(header["type"]) * np.prod(header["sizes"], dtype=float))
        if header["encoding"] in ("gzip", "gz", "bzip2", "bz2"):
            inflater = (
                zlib.decompressobj(31) if "g" in header["encoding"] else bz2.BZ2Decompressor()
            )
            detached = header.get("data file") or header.get("datafile")
            with (path.parent / detached).open("rb") if detached else nullcontext(file) as data:
                check_expansion(path, data, inflater, int(size))
        values = nrrd.read_data(header, file, str(path))
    words = str(header.get("space")).lower()
    space = "".join(word[0] for word in words.split("-")) if "-" in words else words
    rows = [[np.nan] * 3 if row is None else row for row in header.get("space directions", [])]
    spatial = np.flatnonzero(np.isfinite(np.array(rows, float).reshape(-1, 3)).all(axis=1))
    if space not in SPACES or spatial.size != 3 or "space origin" not in header:
        raise InputError(
            f"{path}: its header does not place three axes in the patient (space, space directions "
            "and space origin). Save it again from 3D Slicer or ITK-SNAP."
        )
    axes = np.array(rows, float)[spatial]
    grid = grid_of(
        path, np.take(values.shape, spatial), axes, header["space origin"], SPACES[space]
    )
    layers = np.moveaxis(values, spatial[::-1], (-3, -2, -1)).reshape(-1, grid.voxels)
    named: list[dict[int, tuple[int, str]]] = [{} for _ in layers]
    for k, name in segment_names(path).items():
        # Before Slicer 4.11, each segment had a layer of its own.
        layer = int(header.get(f"Segment{k}_Layer", k if len(layers) > 1 else 0))
        value = int(header.get(f"Segment{k}_LabelValue", 1))
        named[layer][value] = (value if len(layers) == 1 else k + 1), name
    return [Layer(grid, *each) for each in zip(layers, named, strict=True)]


def segment_names(path: Path) -> dict[int, str]:
    """Slicer writes them in UTF-8, of which the library keeps only the ASCII."""
    with path.open("rb") as file:
        found = re.findall(rb"(?m)^Segment(\d+)_Name:=(.*?)\r?$", file.read(2**20))
    return {int(k): name.decode(errors="replace").strip() for k, name in found}


def read_metaimage(path: Path) -> list[Layer]:
    import metaimageio

    with path.open("rb") as file:
        end = re.search(rb"(?i)ElementDataFile *= *(.*?)\r?(\n|$)", start := file.read(2**20))
    if end is None or re.search(rb"%|^LIST", end[1]):
        raise InputError(f"{path}: it names no single file of data. Save it again, as .mha.")
    said = dict(re.findall(r"(\w+) *= *(.*)", start[: end.start()].decode().lower()))
    sizes = np.array(said["dimsize"].split(), float)
    if sizes.size != 3 or int(said.get("elementnumberofchannels", 1)) != 1:
        raise InputError(f"{path}: it is no single 3D volume. Save the mask as one.")
    check_size(path, size := sizes.prod() * width(said["elementtype"]))
    if "true" in said.get("compresseddata", ""):
        local = end[1].upper() == b"LOCAL"
        with (path if local else path.parent / end[1].decode()).open("rb") as file:
            file.seek(end.end() if local else 0)
            check_expansion(path, file, zlib.decompressobj(47), int(size))
    values, header = metaimageio.read(path)

    def first(*names: str, default: Any) -> Any:
        return next((header[name] for name in names if name in header), default)

    turn = first("TransformMatrix", "Orientation", "Rotation", default=np.eye(3))
    axes = (turn * first("ElementSpacing", "ElementSize", default=1)).T
    origin = first("Offset", "Position", "Origin", default=np.zeros(3))
    grid = grid_of(path, header["DimSize"], axes, origin, LPS.diagonal()[:3])
    return [Layer(grid, values.ravel())]
