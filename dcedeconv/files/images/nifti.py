"""Reading one NIfTI file: its header at once, its data in a single forward pass."""

import logging
import math
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip
from isal.igzip_lib import IsalError
from nibabel.openers import ImageOpener

from ...errors import InputError
from ...support.machine import MOST_FRAMES, MOST_VOXELS, heed_stop, usable_memory
from ..paths import opening

CHUNK = 2**24
DEFLATE_RATIO = 1032  # no gzip stream expands by more
MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # NIfTI's codes for metres and microns
SECONDS_PER_UNIT = {8: 1.0, 16: 1e-3, 24: 1e-6}
RECOPY = "Copy, download or convert it again."

# nibabel prints the header faults that it mends or raises; the latter are reported here.
logging.getLogger("nibabel.global").setLevel(logging.CRITICAL)


@dataclass(frozen=True)
class Grid:
    """Where the voxels are. Both transforms are in mm, and equal unless the header has two."""

    shape: tuple[int, int, int]
    affine: np.ndarray
    qform: np.ndarray
    placed: bool  # False if the header has no transform
    header: Any
    frame_of_reference: str | None = None  # DICOM's; it is written nowhere

    @property
    def voxels(self) -> int:
        return math.prod(self.shape)

    @property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def zyx(self) -> tuple[int, int, int]:
        """The shape of a frame in memory. Every step works in this order of axes."""
        return self.shape[::-1]

    @property
    def zyx_spacing(self) -> np.ndarray:
        return self.spacing[::-1]

    @property
    def orientation(self) -> np.ndarray:
        """For each array axis: the nearest of the right, anterior and superior axes, and a sign."""
        return nib.orientations.io_orientation(self.affine).astype(int)

    def volume(self, flat: np.ndarray) -> np.ndarray:
        """A flat array in the file's order of voxels, viewed as (x, y, z)."""
        return flat.reshape(self.shape, order="F")

    def __str__(self) -> str:
        centre = self.affine @ np.r_[(np.array(self.shape) - 1) / 2, 1]
        return "{} x {} x {} voxels of {:.3g} x {:.3g} x {:.3g} mm".format(
            *self.shape, *self.spacing
        ) + " centred at ({:.0f}, {:.0f}, {:.0f}) mm".format(*centre[:3])


class Image:
    """A checked header. `frames` is 1 for a 2D or 3D image."""

    def __init__(self, path: Path) -> None:
        self.path = path
        image = load_header(path)
        self.header, proxy = image.header, image.dataobj
        self.data_path = Path(image.file_map["image"].filename)
        self.dtype: np.dtype = proxy.dtype
        self.slope, self.intercept = float(proxy.slope), float(proxy.inter)
        self._offset = int(proxy.offset)
        if self._offset == 0 and self.header.is_single:
            self._offset = int(self.header.single_vox_offset)  # as the standard says
        shape = (*map(int, image.shape), 1, 1, 1)[: max(len(image.shape), 3)]
        self._check_kind(shape)
        self.frames = math.prod(shape[3:])
        self.time_on_fourth_axis = len(shape) > 3 and shape[3] > 1
        self.grid = self._grid(shape)
        self.nbytes = self.frames * self.grid.voxels * self.dtype.itemsize
        self._check_size()

    def _check_kind(self, shape: tuple[int, ...]) -> None:
        if self.dtype.kind not in "iuf":
            kind, remedy = "colour (RGB)", "Export the original grey-level images."
            if self.dtype.kind == "c":
                kind, remedy = "complex", "Save its magnitude (absolute value) and give that."
            raise InputError(f"{self.path}: it holds {kind} data. {remedy}")
        if min(shape) < 1:
            raise InputError(f"{self.path}: its header gives the shape {shape}. {RECOPY}")
        if sum(size > 1 for size in shape[3:]) > 1:
            raise InputError(
                f"{self.path}: its shape {shape} has two axes beyond space, such as time and "
                "echo. Save one 4D series from it, and give that."
            )

    def _grid(self, shape: tuple[int, ...]) -> Grid:
        unit = MM_PER_UNIT.get(int(self.header["xyzt_units"]) & 7, 1.0)
        with np.errstate(all="ignore"):
            affine = self.header.get_best_affine() * [[unit], [unit], [unit], [1]]
            try:
                qform = self.header.get_qform(coded=True)[0]
            except (ValueError, nib.spatialimages.HeaderDataError):  # the sform may be sound
                qform = None
        if not invertible(affine):
            raise InputError(f"{self.path}: its header has an impossible geometry. {RECOPY}")
        if qform is not None:
            qform = qform * [[unit], [unit], [unit], [1]]
        qform = qform if qform is not None and invertible(qform) else affine
        placed = bool(self.header["qform_code"] or self.header["sform_code"])
        return Grid((shape[0], shape[1], shape[2]), affine, qform, placed, self.header)

    def _check_size(self) -> None:
        check_limits(self.path, self.frames, self.grid.voxels, self.nbytes)
        with opening(self.data_path):
            stored = self.data_path.stat().st_size
        ratio = {".gz": DEFLATE_RATIO, ".nii": 1, ".img": 1}.get(self.data_path.suffix.lower())
        if self._offset < 0 or (ratio and self._offset + self.nbytes > ratio * stored):
            raise InputError(
                f"{self.path}: the file is cut short: its header promises {self.nbytes:,} bytes "
                f"of data, and the file has {stored:,} bytes. {RECOPY}"
            )

    @property
    def interval(self) -> tuple[float, float | None]:
        """pixdim[4], and the seconds in its unit if the header names a unit of time."""
        value = float(str(self.header["pixdim"][4]))  # 2.2, not float32's 2.2000000477
        return value, SECONDS_PER_UNIT.get(int(self.header["xyzt_units"]) & 56)

    def read(self) -> np.ndarray:
        """The stored values, unscaled, shaped (frame, voxel) as on disk."""
        data = np.empty((self.frames, self.grid.voxels), self.dtype)
        room = data.reshape(-1).view(np.uint8).data
        with self._stream() as stream:
            stream.seek(self._offset)
            while room:
                heed_stop()
                if not (count := stream.readinto(room[:CHUNK])):
                    raise EOFError
                room = room[count:]
            try:  # the checksum is verified only at the end, which is usually here
                stream.read(CHUNK)
            except (EOFError, OSError) as error:  # stray bytes after that end do no harm
                if re.search("CRC|length", str(error)):
                    raise
        if not self.dtype.isnative:
            data = data.byteswap(inplace=True).view(self.dtype.newbyteorder())
        return data

    def read_scaled(self) -> np.ndarray:
        data = self.read()
        if (self.slope, self.intercept) == (1, 0):
            return data
        return data * np.float64(self.slope) + self.intercept

    @contextmanager
    def _stream(self) -> Iterator[Any]:
        opener = igzip.open if self.data_path.suffix.lower() == ".gz" else ImageOpener
        try:
            with opener(str(self.data_path), "rb") as stream:
                yield stream
        except EOFError as error:
            raise InputError(f"{self.path}: the file is cut short. {RECOPY}") from error
        except (OSError, zlib.error, IsalError) as error:  # type: ignore[misc]
            raise InputError(f"{self.path}: the file is damaged ({error}). {RECOPY}") from error


def invertible(affine: np.ndarray) -> bool:
    return bool((np.abs(affine) < 1e9).all() and np.linalg.cond(affine[:3, :3]) < 1e6) and bool(
        np.abs(affine[:3, :3]).max() > 1e-9
    )


def check_limits(path: Path, frames: int, voxels: int, nbytes: int) -> None:
    remedy = "Crop or split the image; if it is not that large, its header is damaged."
    if frames > MOST_FRAMES or voxels > MOST_VOXELS:
        raise InputError(
            f"{path}: it has {frames:,} frames of {voxels:,} voxels, and the limits are "
            f"{MOST_FRAMES:,} frames and {MOST_VOXELS:,} voxels. {remedy}"
        )
    if nbytes > usable_memory():
        raise InputError(
            f"{path}: it needs {nbytes / 1e9:.1f} GB of memory, and this process may use "
            f"{usable_memory() / 1e9:.1f} GB. {remedy}"
        )


def load_header(path: Path) -> Any:
    with opening(path):
        if path.is_dir():
            raise InputError(
                f"{path}: this is a folder. Give a NIfTI file; a DICOM mask is a single SEG or "
                "RTSTRUCT file."
            )
        with path.open("rb") as file:
            start = file.read(132)
    if foreign := foreign_format(path, start):
        raise InputError(f"{path}: {foreign}")
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            image = nib.load(path.absolute())
    except Exception as error:  # nibabel raises a dozen types on a damaged header
        raise InputError(
            f"{path}: not a readable NIfTI file: it is damaged, cut short or in another format "
            f"({error or type(error).__name__}). {RECOPY}"
        ) from error
    if not isinstance(image, nib.Nifti1Pair):
        raise InputError(
            f"{path}: this is {type(image).__name__} data, not NIfTI. Convert it to NIfTI, with "
            "`nib-convert` for example, and check its orientation."
        )
    return image


def foreign_format(path: Path, start: bytes) -> str | None:
    export = "Save it as NIfTI (.nii.gz) from 3D Slicer or ITK-SNAP."
    if not start:
        return f"the file is empty. {RECOPY}"
    if start[128:] == b"DICM" or path.suffix.lower() in (".dcm", ".ima"):
        return "this is a DICOM file. Give NIfTI here; `dcedeconv convert` makes a scan to draw on."
    if start.startswith(b"NRRD") or path.suffix.lower() in (".nrrd", ".nhdr"):
        return f"this is an NRRD file. {export}"
    if path.suffix.lower() in (".mha", ".mhd"):
        return f"this is a MetaImage file. {export}"
    zipped = start.startswith(b"\x1f\x8b")
    if zipped and path.suffix.lower() == ".nii":
        return "it is gzipped, but its name does not say so. Rename it to end in .nii.gz."
    if not zipped and path.suffix.lower() == ".gz":
        return "it is not gzipped, despite its name. If it is NIfTI, rename it to end in .nii."
    return None
