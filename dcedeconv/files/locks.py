"""Having a folder alone, and the error of a write that fails."""

import errno
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from ..errors import OutputError
from ..support.machine import ON_WINDOWS

LOCK, MARKER = ".dcedeconv-lock", ".dcedeconv-running"
NO_FLOCK = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP


@contextmanager
def writing(path: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"{path}: cannot be written ({error.strerror or error}). Free some space, check the "
            "permissions, or choose another place. Any earlier result is kept."
        ) from error


def claim(folder: Path, patience: float) -> BaseFileLock:
    """Where the file system has no flock, the lock is a file that exists."""
    lock: BaseFileLock = FileLock(folder / LOCK)
    try:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("error", ".*flock")  # it would fall back with a raw warning
                lock.acquire(timeout=patience)
        except (OSError, NotImplementedError, UserWarning) as error:
            if getattr(error, "errno", errno.ENOSYS) not in NO_FLOCK:
                raise
            (folder / LOCK).unlink(missing_ok=True)
            lock = SoftFileLock(folder / MARKER)
            lock.acquire(timeout=patience)
    except Timeout:
        may_be_stale = isinstance(lock, SoftFileLock)
        left = f" If none is running, remove {lock.lock_file}." if may_be_stale else ""
        raise OutputError(
            f"{folder}: another dcedeconv is writing there. Wait for it to end, or choose "
            f"another folder with -o.{left}"
        ) from None
    return lock


@contextmanager
def locked(folder: Path, patience: float = 0) -> Iterator[None]:
    """Have the folder alone. The system frees the lock of a process that is killed."""
    created = not folder.exists()
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = claim(folder, patience)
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
