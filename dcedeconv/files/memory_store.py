"""Files that exist only in memory, so that a Python caller's images are never written to disk.

Each has a path below `MEMORY_ROOT`. The readers open every input with the functions here, so
an image in memory passes the same checks as one in a file.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO
from uuid import uuid4

MEMORY_ROOT = Path("/in-memory").absolute()

_contents: dict[Path, bytes] = {}


@contextmanager
def memory_folder() -> Iterator[Path]:
    """Yield a new folder for `store_file`. Its files are discarded when the block ends."""
    folder = MEMORY_ROOT / uuid4().hex
    try:
        yield folder
    finally:
        for path in [path for path in list(_contents) if folder in path.parents]:
            del _contents[path]


def store_file(path: Path, content: bytes) -> Path:
    """Keep `content` as the file at `path`, which lies in a `memory_folder`."""
    _contents[path] = content
    return path


def is_in_memory(path: Path) -> bool:
    """Tell whether the file is held in memory."""
    return path in _contents


def is_readable_file(path: Path) -> bool:
    """Tell whether a file exists at this path, on disk or in memory."""
    return is_in_memory(path) or path.is_file()


def open_binary(path: Path) -> IO[bytes]:
    """Open a file on disk or in memory for reading."""
    return io.BytesIO(_contents[path]) if is_in_memory(path) else path.open("rb")


def file_size(path: Path) -> int:
    """Return the size in bytes of a file on disk or in memory."""
    return len(_contents[path]) if is_in_memory(path) else path.stat().st_size
