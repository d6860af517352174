"""The files of an export: in a folder, in a zip, or named one by one."""

import io
import logging
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from ....errors import InputError
from ...paths import dicom_files, opening, starts_as_dicom

Member = tuple[Path, str | None]  # a file, and the name inside it if it is a zip

logging.getLogger("pydicom").propagate = False  # it quotes the values that it finds odd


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
                found += [(file, None) for file in dicom_files(path)]
                continue
            with opening(path), path.open("rb") as file:
                single = starts_as_dicom(file.read(132))
            names = [None] if single else sorted(self._zip(path).namelist())
            found += [(path, name) for name in names]
        return found

    def open(self, member: Member) -> BinaryIO:
        path, name = member
        return path.open("rb") if name is None else io.BytesIO(self._zip(path).read(name))


@contextmanager
def opened() -> Iterator[Export]:
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield Export(stack)
