"""Locking an output folder against other runs, and reporting a write that fails."""

import errno
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from ..errors import OutputError
from ..support.machine import ON_WINDOWS

LOCK = ".dcedeconv-lock"
# The existence of this file is the lock where the file system has no flock.
FALLBACK_LOCK = ".dcedeconv-running"
NO_FLOCK_ERRORS = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP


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
    lock: BaseFileLock = FileLock(folder / LOCK)
    try:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("error", ".*flock")  # it would fall back with a raw warning
                lock.acquire(timeout=patience)
        except (OSError, NotImplementedError, UserWarning) as error:
            if getattr(error, "errno", errno.ENOSYS) not in NO_FLOCK_ERRORS:
                raise
            (folder / LOCK).unlink(missing_ok=True)
            lock = SoftFileLock(folder / FALLBACK_LOCK)
            lock.acquire(timeout=patience)
    except Timeout:
        may_be_stale = isinstance(lock, SoftFileLock)
        stale_advice = (
            f" If no other run is active, remove {lock.lock_file}." if may_be_stale else ""
        )
        raise OutputError(
            "Another run of dcedeconv is writing to this folder.",
            f"Wait until it ends, or choose another folder with -o.{stale_advice}",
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
