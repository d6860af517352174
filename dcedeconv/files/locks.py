"""Locking an output folder against other runs, and reporting a write that fails."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from ..errors import OutputError
from ..runtime.process import ON_WINDOWS

LOCK = ".dcedeconv-lock"


@contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """Inside the block, turn the system's refusal to write `path` into an `OutputError`."""
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"Writing failed ({error.strerror or error}). Any earlier result is kept.",
            "Free some disk space, check the permissions, or choose another place.",
            code="write_failed",
            path=path,
        ) from error


def acquire_lock(folder: Path, patience: float) -> BaseFileLock:
    """Acquire the folder's lock, waiting at most `patience` seconds."""
    lock = FileLock(folder / LOCK)
    try:
        lock.acquire(timeout=patience)
    except Timeout:
        raise OutputError(
            "Another run of dcedeconv is writing to this folder.",
            "Wait until it ends, or choose another folder with -o.",
            code="folder_locked",
            path=folder,
        ) from None
    return lock


@contextmanager
def locked(folder: Path, patience: float = 0) -> Iterator[None]:
    """Lock the folder during the block. The system frees the lock if the process is killed."""
    created = not folder.exists()
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = acquire_lock(folder, patience)
    try:
        yield
    finally:
        with suppress(OSError):
            (folder / LOCK).unlink()  # while still held: filelock never keeps an unlinked lock
        lock.release()
        with suppress(OSError):
            if ON_WINDOWS:  # there it could not be removed while held, and cannot if taken again
                (folder / LOCK).unlink()
        if created:
            with suppress(OSError):
                folder.rmdir()  # only if it is empty
