"""What every input file goes through: existence, name and checksum."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..support.machine import heed_stop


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
    return re.sub(r"(?i)\.(nii|hdr|img)(\.gz|\.bz2)?$", "", path.name)


def printable(text: object) -> str:
    """Text that can be stored as UTF-8, even if it is a file name in another encoding."""
    return str(text).encode(errors="replace").decode()


def fingerprint(role: str, path: Path) -> dict[str, Any]:
    digest, size = hashlib.sha256(), 0
    with opening(path), path.open("rb") as file:
        while chunk := file.read(2**23):
            heed_stop()
            digest.update(chunk)
            size += len(chunk)
    return {"role": role, "path": str(path.absolute()), "bytes": size, "sha256": digest.hexdigest()}
