"""What every input file goes through: existence, name and checksum."""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..support.machine import heed_stop

LOOSE_FILES = Path("DICOM files")


@contextmanager
def opening(path: Path) -> Iterator[None]:
    """Turn the system's refusal to read `path` into this program's error."""
    try:
        yield
    except FileNotFoundError as error:
        raise InputError(f"{error.filename or path}: no such file. Check the path.") from error
    except IsADirectoryError as error:
        raise InputError(f"{path}: this is a folder. Give a file.") from error
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror or error}). Check its permissions and disk."
        ) from error


def stem(path: Path) -> str:
    """The name without an image's suffixes."""
    return re.sub(
        r"(?i)\.((nii|hdr|img)(\.gz|\.bz2)?|zip|dcm|(seg\.)?(nrrd|nhdr)|mh[ad])$", "", path.name
    )


def printable(text: object) -> str:
    """Text that can be stored as UTF-8, even if it is a file name in another encoding."""
    return str(text).encode(errors="replace").decode()


def identity(path: Path) -> object:
    """The same for every name of one file: through links, and in another letter case."""
    try:
        found = path.stat()
    except OSError:
        return path.resolve()
    return (found.st_dev, found.st_ino) if found.st_ino else path.resolve()


def stamp(path: Path) -> object:
    """Something that changes whenever the file does."""
    try:
        if path.is_dir():
            return [stamp(file) for file in dicom_files(path)]
        found = path.stat()
    except OSError:
        return None
    return found.st_size, found.st_mtime_ns, found.st_ctime_ns


def fingerprint(role: str, path: Path, files: list[Path] | None = None) -> dict[str, Any]:
    """A folder counts by the content of its DICOM `files`, whose names may identify a patient."""
    digest = hashlib.sha256()
    if files or os.path.isdir(path):  # noqa: PTH112 - this one never raises
        parts = [fingerprint(role, file) for file in files or dicom_files(path)]
        digest.update("".join(sorted(part["sha256"] for part in parts)).encode())
        size = sum(part["bytes"] for part in parts)
    else:
        size = digested(path, digest)
    shown = path if files else path.absolute()
    return {"role": role, "path": str(shown), "bytes": size, "sha256": digest.hexdigest()}


def shown_as(paths: Sequence[Path]) -> Path:
    """The name of an input in messages and records. That of loose DICOM files is not shown."""
    return LOOSE_FILES if len(paths) > 1 and starts_as_dicom(first_bytes(paths[0])) else paths[0]


def digested(path: Path, digest: Any) -> int:
    size = 0
    with opening(path), path.open("rb") as file:
        while chunk := file.read(2**23):
            heed_stop()
            digest.update(chunk)
            size += len(chunk)
    return size


def starts_as_dicom(start: bytes) -> bool:
    """With its signature or, as some old archives have it, straight with the first elements."""
    bare = start[:2] in (b"\x02\x00", b"\x08\x00") and start[3:4] == b"\x00" and len(start) > 128
    return start[128:132] == b"DICM" or bare


def first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb", buffering=0) as file:
            return file.read(132)
    except OSError:
        return b""


def files_under(folder: Path) -> list[Path]:
    """At any depth, and through links, but in each folder once."""
    found, waiting, seen = [], [str(folder)], set()
    while waiting:
        if (key := identity(Path(root := waiting.pop()))) not in seen:
            seen.add(key)
            with suppress(OSError), os.scandir(root) as entries:
                for entry in entries:
                    with suppress(OSError):  # as for a link to itself
                        if entry.is_dir():
                            waiting.append(entry.path)
                        elif entry.is_file():
                            found.append(entry.path)
    return list(map(Path, sorted(found)))


def dicom_files(folder: Path) -> list[Path]:
    return [path for path in files_under(folder) if starts_as_dicom(first_bytes(path))]


def is_dicom(path: Path) -> bool:
    """A folder, a zip or a DICOM file."""
    start = first_bytes(path)
    return os.path.isdir(path) or start.startswith(b"PK") or starts_as_dicom(start)  # noqa: PTH112
