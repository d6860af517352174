"""What is done with every input file: opening it, naming it and taking its checksum."""

import hashlib
import os
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..settings.parsers import InMemory, Source

# This stands for a list of DICOM files, whose names may identify a patient.
LOOSE_DICOM_FILES = Path("DICOM files")


@contextmanager
def reading_file(path: Path) -> Iterator[None]:
    """Inside the block, turn the system's refusal to read `path` into an `InputError`."""
    try:
        yield
    except FileNotFoundError as error:
        raise InputError(
            "There is no such file.",
            "Check the path.",
            code="file_missing",
            path=error.filename or path,
        ) from error
    except IsADirectoryError as error:
        raise InputError(
            "This is a folder.", "Give a file.", code="not_a_file", path=path
        ) from error
    except OSError as error:
        raise InputError(
            f"The file cannot be read ({error.strerror or error}).",
            "Check its permissions and its disk.",
            code="file_unreadable",
            path=path,
        ) from error


def stem(path: Path) -> str:
    """Return a file's name without the suffixes of an image format."""
    return re.sub(
        r"(?i)\.((nii|hdr|img)(\.gz|\.bz2)?|zip|dcm|(seg\.)?(nrrd|nhdr)|mh[ad])$", "", path.name
    )


def printable(text: object) -> str:
    """Return text that can be stored as UTF-8, even if it is a file name in another encoding."""
    return str(text).encode(errors="replace").decode()


def file_identity(path: Path) -> object:
    """Return a value that is equal for all names of one file, through links and
    in any letter case.
    """
    try:
        found = path.stat()
    except OSError:
        return path.resolve()
    return (found.st_dev, found.st_ino) if found.st_ino else path.resolve()


def change_stamp(path: Path) -> object:
    """Return a value that changes whenever the file, or a DICOM file in the folder, changes."""
    try:
        if path.is_dir():
            return [change_stamp(file) for file in list_dicom_files(path)]
        found = path.stat()
    except OSError:
        return None
    return found.st_size, found.st_mtime_ns, found.st_ctime_ns


def fingerprint(role: str, path: Path, files: list[Path] | None = None) -> dict[str, Any]:
    """Return the role, path, size and checksum of an input, as run.json records them.

    A folder is identified by the content of its DICOM `files`, whose names may identify a patient.
    """
    digest = hashlib.sha256()
    if files or os.path.isdir(path):  # noqa: PTH112 - this one never raises
        parts = [fingerprint(role, file) for file in files or list_dicom_files(path)]
        digest.update("".join(sorted(part["sha256"] for part in parts)).encode())
        size = sum(part["bytes"] for part in parts)
    else:
        size = feed_digest(path, digest)
    shown = path if files else path.absolute()
    return {"role": role, "path": str(shown), "bytes": size, "sha256": digest.hexdigest()}


def fingerprint_array(role: str, array: InMemory) -> dict[str, Any]:
    """Return the same entries for an input that a Python caller gave in memory."""
    digest = hashlib.sha256()
    size = 0
    for part in array.content():
        digest.update(part)
        size += len(part)
    return {"role": role, "path": str(array), "bytes": size, "sha256": digest.hexdigest()}


def display_path(paths: Sequence[Path]) -> Path:
    """Return the name of an input for messages and records. Loose DICOM files are not named."""
    return (
        LOOSE_DICOM_FILES if len(paths) > 1 and starts_as_dicom(first_bytes(paths[0])) else paths[0]
    )


def feed_digest(path: Path, digest: Any) -> int:
    """Feed a file's content to a hash, and return its size in bytes."""
    size = 0
    with reading_file(path), path.open("rb") as file:
        while chunk := file.read(2**23):
            digest.update(chunk)
            size += len(chunk)
    return size


def starts_as_dicom(start: bytes) -> bool:
    """Tell whether a file starts with the DICOM signature or, as in some old archives, with its
    elements.
    """
    bare = start[:2] in (b"\x02\x00", b"\x08\x00") and start[3:4] == b"\x00" and len(start) > 128
    return start[128:132] == b"DICM" or bare


def first_bytes(path: Path) -> bytes:
    """Return enough of a file's start to tell its format, or nothing if it cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(132)
    except OSError:
        return b""


def list_files(
    *folders: Path, on_fault: Callable[[OSError], None] = lambda error: None
) -> list[Path]:
    """List the files in these folders at any depth. `on_fault` hears of what cannot be read.

    Links are followed, unless they lead to a folder above them. Each folder is visited once, and by
    its own name if it has one.
    """
    found = []
    waiting = deque(map(str, folders))
    seen = set()

    def sort_in(entry: os.DirEntry) -> None:
        if entry.is_symlink():
            entry.stat()  # This fails if the link is broken.
        if entry.is_file():
            found.append(entry.path)
        elif entry.is_dir() and not entry.is_symlink():
            waiting.appendleft(entry.path)
        elif entry.is_dir() and not Path(root).resolve().is_relative_to(Path(entry).resolve()):
            waiting.append(entry.path)

    while waiting:
        root = waiting.popleft()
        if (key := file_identity(Path(root))) in seen:
            continue
        seen.add(key)
        try:
            entries = list(os.scandir(root))
        except OSError as error:
            on_fault(error)
            continue
        for entry in entries:
            try:
                sort_in(entry)
            except OSError as error:
                on_fault(error)
    return list(map(Path, sorted(found)))


def list_dicom_files(folder: Path) -> list[Path]:
    """List the DICOM files in a folder at any depth."""
    return [path for path in list_files(folder) if starts_as_dicom(first_bytes(path))]


def is_dicom(path: Source) -> bool:
    """Tell whether a path is to be read as DICOM: a folder, a zip or a DICOM file."""
    if isinstance(path, InMemory):
        return False
    start = first_bytes(path)
    return os.path.isdir(path) or start.startswith(b"PK") or starts_as_dicom(start)  # noqa: PTH112
