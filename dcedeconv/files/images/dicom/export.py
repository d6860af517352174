"""The files of an export: in a folder, in a zip, or named one by one."""

import io
import logging
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from ....errors import InputError
from ...paths import files_under, first_bytes, opening, starts_as_dicom

Member = tuple[Path, str | None]  # a file, and the name inside it if it is a zip
BLANK_BYTES, MOST_RATIO = 2**25, 200  # a blank image may expand to the first; others by the second

logging.getLogger("pydicom").propagate = False  # it quotes the values that it finds odd


class Expands(Exception):
    """A small file would grow far beyond what any image does."""


def most_bytes(stored: int) -> int:
    return max(BLANK_BYTES, min(MOST_RATIO * stored, 2**29), 4 * stored)


class Export:
    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._zips: dict[Path, zipfile.ZipFile] = {}

    def _zip(self, path: Path) -> zipfile.ZipFile:
        if path not in self._zips:
            try:
                with opening(path):
                    self._zips[path] = self._stack.enter_context(zipfile.ZipFile(path))
            except (zipfile.BadZipFile, ValueError, NotImplementedError):
                raise InputError(
                    f"{path}: the zip is damaged or cut short. Copy it again."
                ) from None
            if any(member.flag_bits & 1 for member in self._zips[path].infolist()):
                raise InputError(
                    f"{path}: the zip needs a password. Unpack it, and give the folder."
                )
        return self._zips[path]

    def members(self, paths: Sequence[Path]) -> list[Member]:
        found: list[Member] = []
        for path in paths:
            if path.is_dir():
                found += [(file, None) for file in files_under(path)]
            elif starts_as_dicom(first_bytes(path)):
                found.append((path, None))
            else:
                names = sorted(self._zip(path).namelist())
                found += [(path, name) for name in names if not name.endswith("/")]
        return found

    def open(self, member: Member) -> IO[bytes]:
        """Of a zip's member that is no DICOM, only the start is read."""
        path, name = member
        if name is None:
            return path.open("rb")
        entry = self._zip(path).getinfo(name)
        with self._zip(path).open(entry) as file:
            if not starts_as_dicom(start := file.read(132)):
                return io.BytesIO(start)
            if entry.file_size > most_bytes(entry.compress_size):
                raise Expands
            return io.BytesIO(start + file.read(entry.file_size))


@contextmanager
def opened() -> Iterator[Export]:
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield Export(stack)
