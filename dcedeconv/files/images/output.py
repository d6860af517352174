"""Writing NIfTI files, each with a header built afresh."""

import mmap
import re
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryFile
from threading import Lock
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip
from numpy.typing import DTypeLike

from ...core.grid import Grid
from ...numerics.arrays import as_slice
from .nifti import CHUNK_BYTES

# The description of every image that this program writes starts with this.
SIGNATURE = "dcedeconv "
# This matches the start of our images, of cohort.csv and of our pages.
SIGNATURE_PATTERN = (
    rb'(?s)^(.{148}|.{240})dcedeconv |^id,status,error,|"generator" content="dcedeconv"'
)
GEOMETRY_FIELDS = (
    "qform_code sform_code quatern_b quatern_c quatern_d qoffset_x qoffset_y qoffset_z"
)


def make_grid(
    shape: tuple[int, int, int], affine: np.ndarray, frame_of_reference: str | None = None
) -> Grid:
    """Make a grid, with a NIfTI header, from a shape and an affine in mm."""
    header = nib.Nifti1Header()
    header.set_qform(affine, 1)
    header.set_sform(affine, 1)
    header.set_xyzt_units("mm")
    return Grid(shape, affine, affine, True, header, frame_of_reference)


def make_header(grid: Grid, dtype: DTypeLike, frames: int | None, step: float, text: str) -> Any:
    """Make the header of an output. `step` is the frame interval in seconds, or 0.

    Only the geometry is copied from the grid. The scan's data type, scaling and extensions must not
    be passed on.
    """
    shape = grid.shape if frames is None else (*grid.shape, frames)
    header = nib.Nifti1Header() if max(shape) < 2**15 else nib.Nifti2Header()
    header.set_data_shape(shape)
    header.set_data_dtype(dtype)
    for name in [*GEOMETRY_FIELDS.split(), "srow_x", "srow_y", "srow_z"]:
        header[name] = grid.header[name]
    header["pixdim"][:5] = *grid.header["pixdim"][:4], 1 if frames is None else step
    header["xyzt_units"] = int(grid.header["xyzt_units"]) & 7 | (8 if step else 0)
    header["descrip"] = (SIGNATURE + text).encode()[:79]
    header.set_slope_inter(1, 0)
    return header


def write_stream(path: Path, header: Any, chunks: Iterable[Any]) -> None:
    """Write a header and then the chunks of its data, with gzip if the name asks for it."""
    zipped = path.suffix.lower() == ".gz"
    with (
        path.open("wb") as plain,
        igzip.IGzipFile("", "wb", 1, plain, mtime=0) if zipped else nullcontext(plain) as file,
    ):
        header.write_to(file)
        file.write(bytes(header.get_data_offset() - file.tell()))
        for chunk in chunks:
            file.write(chunk)


def write_image(
    path: Path,
    grid: Grid,
    data: np.ndarray,
    text: str,
    step: float = 0,
    shown: tuple[float, float] | None = None,
) -> None:
    """Write `data`, shaped (voxel,) or (frame, voxel), with the description `text`.

    `shown` is the display range that viewers should use.
    """
    header = make_header(grid, data.dtype, len(data) if data.ndim == 2 else None, step, text)
    header["cal_min"], header["cal_max"] = np.clip(shown or (0, 0), -3e38, 3e38)
    write_stream(path, header, [np.ascontiguousarray(data).reshape(-1).view(np.uint8).data])


def is_signed(path: Path) -> bool:
    """Tell whether this program once wrote the file. It may have been changed since."""
    if not path.is_file():
        return False
    try:
        with (igzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
            return bool(re.search(SIGNATURE_PATTERN, file.read(1000)))
    except Exception:  # whatever cannot be read is not ours
        return False


class Spool:
    """A float32 series that arrives in blocks of voxels, and must be written frame by frame.

    It waits in an unnamed file beside its destination, not in memory.
    """

    def __init__(self, folder: Path, grid: Grid, frames: int) -> None:
        self.grid = grid
        self.frames = frames
        self._file = TemporaryFile(dir=folder, prefix=".")  # noqa: SIM115 - `close` ends its life
        self._file.truncate(4 * frames * grid.voxels)
        self._lock = Lock()

    def put(self, voxels: np.ndarray, rows: np.ndarray) -> None:
        """Store `rows` (voxel, frame) at ascending `voxels`, whose span no other call shares."""
        first = int(voxels[0])
        line = np.zeros(voxels[-1] - voxels[0] + 1, np.float32)
        places = as_slice(voxels - first) or voxels - first
        columns = np.ascontiguousarray(rows.T, np.float32)
        with self._lock:
            for frame, values in enumerate(columns):
                line[places] = values
                self._file.seek(4 * (frame * self.grid.voxels + first))
                self._file.write(line.data)
            self._file.flush()

    def mapped(self) -> np.ndarray:
        """Return the series as (frame, voxel), read on demand.

        This does not move the file's position.
        """
        pages = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
        return np.frombuffer(pages, np.float32).reshape(self.frames, self.grid.voxels)

    def _chunks(self) -> Iterator[bytes]:
        """Yield the stored bytes from the start."""
        self._file.seek(0)
        while chunk := self._file.read(CHUNK_BYTES):
            yield chunk

    def write(self, path: Path, text: str, step: float) -> None:
        """Write the series as a NIfTI file."""
        header = make_header(self.grid, np.float32, self.frames, step, text)
        write_stream(path, header, self._chunks())

    def close(self) -> None:
        """Discard the stored series."""
        self._file.close()
