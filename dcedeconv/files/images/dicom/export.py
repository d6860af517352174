"""Access to the files of a DICOM export: in a folder, in a zip, or named one by one."""

import io
import logging
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from ....errors import InputError
from ...paths import first_bytes, list_files, reading_file, starts_as_dicom

Member = tuple[Path, str | None]  # A file, and the name inside it if that file is a zip.
MAX_BLANK_IMAGE_BYTES = 2**25  # A blank image may expand to this size.
MAX_EXPANSION_RATIO = 200  # Other images may expand by this factor.

logging.getLogger("pydicom").propagate = False  # it quotes the values that it finds odd


class ExpansionError(Exception):
    """A small compressed file would expand far beyond the size of any image."""


def max_expanded_bytes(stored: int) -> int:
    """Return the size to which a compressed image of `stored` bytes may expand."""
    return max(MAX_BLANK_IMAGE_BYTES, min(MAX_EXPANSION_RATIO * stored, 2**29), 4 * stored)


class Export:
    """Opens the members of an export, and keeps each zip open until `stack` closes."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._zips: dict[Path, zipfile.ZipFile] = {}

    def _zip(self, path: Path) -> zipfile.ZipFile:
        """Return the opened zip at this path."""
        if path not in self._zips:
            try:
                with reading_file(path):
                    self._zips[path] = self._stack.enter_context(zipfile.ZipFile(path))
            except (zipfile.BadZipFile, ValueError, NotImplementedError):
                raise InputError(
                    "The zip file is damaged or truncated.",
                    "Copy it again.",
                    code="file_damaged",
                    path=path,
                ) from None
            if any(member.flag_bits & 1 for member in self._zips[path].infolist()):
                raise InputError(
                    "The zip file needs a password.",
                    "Unpack it, and give the folder.",
                    code="zip_encrypted",
                    path=path,
                )
        return self._zips[path]

    def members(self, paths: Sequence[Path]) -> list[Member]:
        """List every file in these folders, zips and files."""
        found: list[Member] = []
        for path in paths:
            if path.is_dir():
                found += [(file, None) for file in list_files(path)]
            elif starts_as_dicom(first_bytes(path)):
                found.append((path, None))
            else:
                names = sorted(self._zip(path).namelist())
                found += [(path, name) for name in names if not name.endswith("/")]
        return found

    def open(self, member: Member) -> IO[bytes]:
        """Open a member for reading.

        Of a zip's member that is not DICOM, only the start is read.
        """
        path, name = member
        if name is None:
            return path.open("rb")
        entry = self._zip(path).getinfo(name)
        with self._zip(path).open(entry) as file:
            if not starts_as_dicom(start := file.read(132)):
                return io.BytesIO(start)
            if entry.file_size > max_expanded_bytes(entry.compress_size):
                raise ExpansionError
            return io.BytesIO(start + file.read(entry.file_size))


@contextmanager
def open_export() -> Iterator[Export]:
    """Yield an `Export`. pydicom's warnings are silenced, because they may quote identifiers."""
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield Export(stack)
