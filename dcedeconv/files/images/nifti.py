"""Reading one NIfTI file: its header at once, its data in a single forward pass."""

import logging
import math
import re
import warnings
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip
from isal.igzip_lib import IsalError
from nibabel.openers import ImageOpener

from ...core.grid import Grid
from ...errors import InputError
from ...runtime.limits import MAX_FRAMES, MAX_VOXELS_PER_FRAME, usable_memory
from ...settings.parsers import Source, path_of
from ..paths import reading_file
from .sidecar import Sidecar

CHUNK_BYTES = 2**24
MAX_GZIP_RATIO = 1032  # No gzip stream expands by more than this.
MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # NIfTI's codes for metres and microns
SECONDS_PER_UNIT = {8: 1.0, 16: 1e-3, 24: 1e-6}
COPY_AGAIN = "Copy, download or convert the file again."

# nibabel prints the header faults that it repairs or raises; the latter are reported here.
logging.getLogger("nibabel.global").setLevel(logging.CRITICAL)


class NiftiImage(ABC):
    """An image with a checked NIfTI header. `frames` is 1 for a 2D or 3D image."""

    slope = 1.0
    intercept = 0.0

    def __init__(self, path: Path, image: Any, dtype: np.dtype) -> None:
        self.path = path
        self.header = image.header
        self.dtype = dtype
        shape = (*map(int, image.shape), 1, 1, 1)[: max(len(image.shape), 3)]
        self._check_kind(shape)
        self.frames = math.prod(shape[3:])
        self.time_on_fourth_axis = len(shape) > 3 and shape[3] > 1
        self.grid = self._grid(shape)
        self.nbytes = self.frames * self.grid.voxels * self.dtype.itemsize
        check_limits(self.path, self.frames, self.grid.voxels, self.nbytes)

    def _check_kind(self, shape: tuple[int, ...]) -> None:
        """Stop unless the file holds real numbers, with at most one axis beyond space."""
        if self.dtype.kind not in "iuf":
            kind = "colour (RGB)"
            remedy = "Export the original grey-level images."
            if self.dtype.kind == "c":
                kind = "complex"
                remedy = "Save its magnitude (absolute value) and give that."
            raise InputError(
                f"The file holds {kind} data.", remedy, code="data_type", path=self.path
            )
        if min(shape) < 1:
            raise InputError(
                f"The header gives the impossible shape {shape}.",
                COPY_AGAIN,
                code="file_damaged",
                path=self.path,
            )
        if sum(size > 1 for size in shape[3:]) > 1:
            raise InputError(
                f"The shape {shape} has two axes beyond space, such as time and echo.",
                "Save one 4D series from it, and give that.",
                code="too_many_axes",
                path=self.path,
            )

    def _grid(self, shape: tuple[int, ...]) -> Grid:
        """Read the position of the voxels, in mm."""
        unit = MM_PER_UNIT.get(int(self.header["xyzt_units"]) & 7, 1.0)
        with np.errstate(all="ignore"):
            affine = self.header.get_best_affine() * [[unit], [unit], [unit], [1]]
            try:
                qform = self.header.get_qform(coded=True)[0]
            except (ValueError, nib.spatialimages.HeaderDataError):  # the sform may be valid
                qform = None
        if not is_valid_affine(affine):
            raise InputError(
                "The header has an impossible geometry.",
                COPY_AGAIN,
                code="file_damaged",
                path=self.path,
            )
        if qform is not None:
            qform = qform * [[unit], [unit], [unit], [1]]
        qform = qform if qform is not None and is_valid_affine(qform) else affine
        placed = bool(self.header["qform_code"] or self.header["sform_code"])
        return Grid((shape[0], shape[1], shape[2]), affine, qform, placed, self.header)

    @property
    def interval(self) -> tuple[float, float | None]:
        """The value of pixdim[4], and the seconds in its unit if the header names
        a unit of time.
        """
        value = float(str(self.header["pixdim"][4]))  # 2.2, not float32's 2.2000000477
        return value, SECONDS_PER_UNIT.get(int(self.header["xyzt_units"]) & 56)

    @abstractmethod
    def read(self) -> np.ndarray:
        """Return a new array (frame, voxel) of the stored values, without their scaling."""

    @abstractmethod
    def read_sidecar(self) -> Sidecar:
        """Read the JSON fields that belong to the image."""

    def read_scaled(self) -> np.ndarray:
        """Read the values with the header's slope and intercept applied, shaped (frame, voxel)."""
        data = self.read()
        if (self.slope, self.intercept) == (1, 0):
            return data
        return data * np.float64(self.slope) + self.intercept


class NiftiFile(NiftiImage):
    """A NIfTI file, whose data is read in a single forward pass."""

    def __init__(self, path: Path) -> None:
        image = load_header(path)
        proxy = image.dataobj
        super().__init__(path, image, proxy.dtype)
        self.data_path = Path(image.file_map["image"].filename or path)
        self.slope = float(proxy.slope)
        self.intercept = float(proxy.inter)
        self._offset = int(proxy.offset)
        if self._offset == 0 and self.header.is_single:
            self._offset = int(self.header.single_vox_offset)  # as the standard says
        self._check_size()

    def _check_size(self) -> None:
        """Stop if the file is too short to hold its data."""
        with reading_file(self.data_path):
            stored = self.data_path.stat().st_size
        ratio = {".gz": MAX_GZIP_RATIO, ".nii": 1, ".img": 1}.get(self.data_path.suffix.lower())
        if self._offset < 0 or (ratio and self._offset + self.nbytes > ratio * stored):
            raise InputError(
                f"The file is truncated. Its header announces {self.nbytes:,} bytes of data, but "
                f"the file has only {stored:,} bytes.",
                COPY_AGAIN,
                code="file_truncated",
                path=self.path,
            )

    def read(self) -> np.ndarray:
        """Read the stored values without their scaling, shaped (frame, voxel)."""
        data = np.empty((self.frames, self.grid.voxels), self.dtype)
        room = data.reshape(-1).view(np.uint8).data
        with self._stream() as stream:
            stream.seek(self._offset)
            while room:
                if not (count := stream.readinto(room[:CHUNK_BYTES])):
                    raise EOFError
                room = room[count:]
            try:  # the checksum is verified only at the end, which is usually here
                stream.read(CHUNK_BYTES)
            except (EOFError, OSError) as error:  # stray bytes after that end do no harm
                if re.search("CRC|length", str(error)):
                    raise
        if not self.dtype.isnative:
            data = data.byteswap(inplace=True).view(self.dtype.newbyteorder())
        return data

    def read_sidecar(self) -> Sidecar:
        """Read the JSON fields that belong to the image."""
        return Sidecar(self.path)

    @contextmanager
    def _stream(self) -> Iterator[Any]:
        """Open the file's data, and turn a failure to read it into an `InputError`."""
        opener: Any = igzip.open if self.data_path.suffix.lower() == ".gz" else ImageOpener
        try:
            with opener(str(self.data_path), "rb") as stream:
                yield stream
        except EOFError as error:
            raise InputError(
                "The file is truncated.", COPY_AGAIN, code="file_truncated", path=self.path
            ) from error
        except (OSError, zlib.error, IsalError) as error:  # type: ignore[misc]
            raise InputError(
                f"The file is damaged ({error}).", COPY_AGAIN, code="file_damaged", path=self.path
            ) from error


def open_image(source: Source) -> NiftiImage:
    """Open a NIfTI file, unless the image is already in memory."""
    return source if isinstance(source, NiftiImage) else NiftiFile(path_of(source))


def is_valid_affine(affine: np.ndarray) -> bool:
    """Tell whether an affine has finite values of a sensible size, and can be inverted."""
    return bool((np.abs(affine) < 1e9).all() and np.linalg.cond(affine[:3, :3]) < 1e6) and bool(
        np.abs(affine[:3, :3]).max() > 1e-9
    )


def axis_orientation(grid: Grid) -> np.ndarray:
    """Return for each array axis the nearest of the right, anterior and superior
    axes, and a sign.
    """
    return nib.orientations.io_orientation(grid.affine).astype(int)


def check_limits(path: Path, frames: int, voxels: int, nbytes: int) -> None:
    """Stop if an image is larger than this program or this machine can hold."""
    remedy = "Crop or split the image. If it is not really that large, its header is damaged."
    if frames > MAX_FRAMES or voxels > MAX_VOXELS_PER_FRAME:
        raise InputError(
            f"The image has {frames:,} frames of {voxels:,} voxels. The limits are "
            f"{MAX_FRAMES:,} frames and {MAX_VOXELS_PER_FRAME:,} voxels.",
            remedy,
            code="too_large",
            path=path,
        )
    if nbytes > usable_memory():
        raise InputError(
            f"The image needs {nbytes / 1e9:.1f} GB of memory, but this process may use only "
            f"{usable_memory() / 1e9:.1f} GB.",
            remedy,
            code="too_large",
            path=path,
        )


def load_header(path: Path) -> Any:
    """Open a NIfTI file with nibabel, without reading its data."""
    with reading_file(path):
        if path.is_dir():
            raise InputError(
                "This is a folder.",
                "Give a NIfTI file. A DICOM mask is a single SEG or RTSTRUCT file.",
                code="not_a_file",
                path=path,
            )
        with path.open("rb") as file:
            start = file.read(132)
    check_format(path, start)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            image = nib.load(path.absolute())
    except Exception as error:  # nibabel raises a dozen types on a damaged header
        raise InputError(
            "This is not a readable NIfTI file. It is damaged, truncated or in another format "
            f"({error or type(error).__name__}).",
            COPY_AGAIN,
            code="file_damaged",
            path=path,
        ) from error
    if not isinstance(image, nib.Nifti1Pair):
        raise InputError(
            f"The file holds {type(image).__name__} data, and not NIfTI.",
            "Convert it to NIfTI, for example with `nib-convert`, and check its orientation.",
            code="file_format",
            path=path,
        )
    return image


def check_format(path: Path, start: bytes) -> None:
    """Stop if a file's name or first bytes show that it is not NIfTI, and say what it is."""
    suffix = path.suffix.lower()
    is_gzipped = start.startswith(b"\x1f\x8b")
    remedy = "Save it as NIfTI (.nii.gz) from 3D Slicer or ITK-SNAP."
    if not start:
        raise InputError("The file is empty.", COPY_AGAIN, code="file_empty", path=path)
    if start[128:] == b"DICM" or suffix in (".dcm", ".ima"):
        cause = "This is a DICOM file, but NIfTI is needed here."
        remedy = "`dcedeconv convert` turns a DICOM series into a NIfTI file to draw on."
    elif start.startswith(b"NRRD") or suffix in (".nrrd", ".nhdr"):
        cause = "This is an NRRD file."
    elif suffix in (".mha", ".mhd"):
        cause = "This is a MetaImage file."
    elif is_gzipped and suffix == ".nii":
        cause = "The file is compressed with gzip, but its name does not say so."
        remedy = "Rename it to end in .nii.gz."
    elif not is_gzipped and suffix == ".gz":
        cause = "The file is not compressed with gzip, although its name says so."
        remedy = "If it is NIfTI, rename it to end in .nii."
    else:
        return
    raise InputError(cause, remedy, code="file_format", path=path)
