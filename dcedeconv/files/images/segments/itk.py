"""Reading masks in NRRD format, including 3D Slicer's segments, and in MetaImage format."""

import bz2
import re
import zlib
from contextlib import nullcontext
from pathlib import Path
from typing import IO, Any

import numpy as np

from ....core.grid import Grid
from ....errors import InputError
from ..nifti import is_valid_affine
from ..output import make_grid
from . import LPS, Layer, check_mask_size, select_painted_frame

# The names of data types, by their size in bytes.
TYPE_PATTERNS = {8: "double|64|long", 2: "short|16", 1: "char|8"}
# The signs that convert each named space to NIfTI's.
SPACE_SIGNS = {"ras": (1, 1, 1), "las": (-1, 1, 1), "lps": (-1, -1, 1)}


def bytes_per_value(kind: str) -> int:
    """Return the size of the data type with this name."""
    return next((size for size, names in TYPE_PATTERNS.items() if re.search(names, kind)), 4)


def check_expansion(path: Path, file: IO[bytes], inflater: Any, expected: int) -> None:
    """Stop if the compressed data is far larger than the header says.

    The libraries would inflate it all.
    """
    start = file.tell()
    room = expected + 2**20
    while not inflater.eof and (chunk := file.read(2**12)):
        if (room := room - len(inflater.decompress(chunk, room + 1))) < 0:
            raise InputError(
                "The file holds far more data than its header says.",
                "Save it again.",
                code="file_damaged",
                path=path,
            )
    file.seek(start)


def make_itk_grid(path: Path, shape: Any, axes: np.ndarray, origin: Any, signs: Any) -> Grid:
    """Make a grid from a header's geometry. `axes` has a row for each axis of the array."""
    affine = np.eye(4)
    affine[:3] = np.column_stack([axes.T, origin]) * np.reshape(signs, (3, 1))
    if not is_valid_affine(affine):
        raise InputError(
            "The header has an impossible geometry.",
            "Save the file again.",
            code="file_damaged",
            path=path,
        )
    return make_grid(tuple(shape), affine)


def read_nrrd(path: Path) -> list[Layer]:
    """Read the layers of an NRRD file."""
    import nrrd

    with path.open("rb") as file:
        header = nrrd.read_header(file)
        check_mask_size(
            path, size := bytes_per_value(header["type"]) * np.prod(header["sizes"], dtype=float)
        )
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
    if space not in SPACE_SIGNS or spatial.size != 3 or "space origin" not in header:
        raise InputError(
            "The header does not give the position of three axes in the patient (space, space "
            "directions and space origin).",
            "Save the file again from 3D Slicer or ITK-SNAP.",
            code="no_geometry",
            path=path,
        )
    axes = np.array(rows, float)[spatial]
    grid = make_itk_grid(
        path, np.take(values.shape, spatial), axes, header["space origin"], SPACE_SIGNS[space]
    )
    layers = np.moveaxis(values, spatial[::-1], (-3, -2, -1)).reshape(-1, grid.voxels)
    names = read_segment_names(path)
    if not names:  # Then a further axis is time, as in a Slicer sequence.
        return [Layer(grid, select_painted_frame(path, layers))]
    named: list[dict[int, tuple[int, str]]] = [{} for _ in layers]
    for k, name in names.items():
        # Before Slicer 4.11, each segment had a layer of its own.
        layer = int(header.get(f"Segment{k}_Layer", k if len(layers) > 1 else 0))
        value = int(header.get(f"Segment{k}_LabelValue", 1))
        named[layer][value] = (value if len(layers) == 1 else k + 1), name
    return [Layer(grid, *each) for each in zip(layers, named, strict=True)]


def read_segment_names(path: Path) -> dict[int, str]:
    """Read Slicer's names of segments.

    They are UTF-8, of which the NRRD library keeps only ASCII.
    """
    with path.open("rb") as file:
        found = re.findall(rb"(?m)^Segment(\d+)_Name:=(.*?)\r?$", file.read(2**20))
    return {int(k): name.decode(errors="replace").strip() for k, name in found}


def read_metaimage(path: Path) -> list[Layer]:
    """Read a MetaImage file as a single layer."""
    import metaimageio

    with path.open("rb") as file:
        end = re.search(rb"(?i)ElementDataFile *= *(.*?)\r?(\n|$)", start := file.read(2**20))
    if end is None or re.search(rb"%|^LIST", end[1]):
        raise InputError(
            "The header does not name a single data file.",
            "Save the mask again as .mha.",
            code="file_format",
            path=path,
        )
    said = dict(re.findall(r"(\w+) *= *(.*)", start[: end.start()].decode().lower()))
    sizes = np.array(said["dimsize"].split(), float)
    if sizes.size != 3 or int(said.get("elementnumberofchannels", 1)) != 1:
        raise InputError(
            "The file is not a single 3D volume.",
            "Save the mask as one 3D volume.",
            code="mask_4d",
            path=path,
        )
    check_mask_size(path, size := sizes.prod() * bytes_per_value(said["elementtype"]))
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
    grid = make_itk_grid(path, header["DimSize"], axes, origin, LPS.diagonal()[:3])
    return [Layer(grid, values.ravel())]
