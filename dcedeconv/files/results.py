"""A result folder, whose content is whole or absent.

Files are written to a hidden folder inside it. One rename then marks them as ready, and they are
moved into place with the record last. Whoever next claims the folder finishes a move that was cut
off, and discards files that never became ready.
"""

import errno
import json
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from ..errors import OutputError
from ..maps import ALL_MAPS, ALL_SAVED
from ..support.machine import ON_WINDOWS
from .images.output import is_ours

RECORD = "run.json"
NAMES = {f"{name}.nii.gz" for name in [*ALL_MAPS, *ALL_SAVED]}
NAMES |= {"aif.csv", "regions.csv", "classes.csv", "registered.json", "report.html"}
PROGRAM = "dcedeconv"
LOCK, PARTIAL, READY = ".dcedeconv-lock", ".dcedeconv-partial", ".dcedeconv-ready"
MARKER = ".dcedeconv-running"
NO_FLOCK = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP
STALE = ".stale"  # in the ready folder: the files of the earlier result that are to go


def read_record(path: Path) -> dict[str, Any] | None:
    """The record at `path`, if there is one and it is this program's."""
    try:
        record = json.loads(path.read_bytes())
        return record if record["program"] == PROGRAM and list(record["files"]) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"{path}: cannot be written ({error.strerror or error}). Free some space, check the "
            "permissions, or choose another place. Any earlier result is kept."
        ) from error


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yields a path to write to, which replaces `path` in a single step if the block ends well."""
    partial = path.with_name(f".partial-{path.name}")
    with writing(path):
        try:
            partial.touch()
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def write_whole(path: Path, content: bytes) -> None:
    with whole_file(path) as partial:
        partial.write_bytes(content)


def claim(folder: Path, patience: float) -> BaseFileLock:
    """Where the file system has no flock, the lock is a file that exists."""
    lock: BaseFileLock = FileLock(folder / LOCK)
    try:
        try:
            lock.acquire(timeout=patience)
        except (OSError, NotImplementedError) as error:
            if getattr(error, "errno", errno.ENOSYS) not in NO_FLOCK:
                raise
            (folder / LOCK).unlink(missing_ok=True)
            lock = SoftFileLock(folder / MARKER)
            lock.acquire(timeout=patience)
    except Timeout:
        left = f" If none is running, remove {lock.lock_file}." * isinstance(lock, SoftFileLock)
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


class ResultFolder:
    """`names` are all the files that a result of this kind can have, besides its `record`."""

    def __init__(self, path: Path, record: str = RECORD, names: Collection[str] = NAMES) -> None:
        self.path, self.record, self.names = path, record, names

    def has_debris(self) -> bool:
        return any((self.path / name).exists() for name in (LOCK, PARTIAL, READY))

    def tidy(self) -> None:
        if (self.path / READY).exists():
            self._move_into_place()
        shutil.rmtree(self.path / PARTIAL, ignore_errors=True)

    def _own_files(self) -> set[str]:
        found = {name for name in self.names if (self.path / name).is_file()}
        if record := read_record(self.path / self.record):
            return found.intersection(record["files"]) | {self.record}
        # With the record lost or damaged, the images still carry this program's name.
        images = {name for name in found if name.endswith(".nii.gz")}
        signed = {name for name in images if is_ours(self.path / name)}
        return signed and (signed | (found - images) | {self.record})

    def _check(self, planned: Collection[str], overwrite: bool) -> set[str]:
        own = self._own_files()
        if own and not overwrite:
            raise OutputError(
                f"{self.path} already holds a result. Give --overwrite to replace it, or choose "
                "another folder with -o."
            )
        for name in sorted({*planned, self.record} - own):
            if os.path.lexists(self.path / name):
                raise OutputError(
                    f"{self.path / name} is not part of a dcedeconv result, so even --overwrite "
                    "does not replace it. Move it, or choose another folder with -o."
                )
        return own

    @contextmanager
    def replacing(
        self, planned: Collection[str], overwrite: bool, patience: float = 0
    ) -> Iterator[Path]:
        """Yields the folder to write into. Its files are published if the block ends well."""
        partial = self.path / PARTIAL
        with locked(self.path, patience), writing(self.path):
            self.tidy()
            self._check(planned, overwrite)
            try:
                partial.mkdir()
                yield partial
                written = {path.name for path in partial.iterdir()}
                own = self._check(written, overwrite)
                stale = own - written
                self._check_closed(own)
                (partial / STALE).write_text("\n".join(stale))
                for path in partial.iterdir():
                    with path.open("rb+") as file:
                        os.fsync(file.fileno())  # a full network disk may complain only now
                partial.rename(self.path / READY)
                self._move_into_place()
            finally:
                self.tidy()

    def _check_closed(self, names: Collection[str]) -> None:
        """Windows cannot replace an open file. Nor can it rename one, even to its own name."""
        for path in filter(Path.exists, (self.path / name for name in names)):
            try:
                path.rename(path)
            except PermissionError as error:
                raise OutputError(
                    f"{path} is in use, perhaps by a viewer. Close it and run again. The earlier "
                    "result is kept."
                ) from error

    def _move_into_place(self) -> None:
        ready = self.path / READY
        if (ready / self.record).exists():
            stale = set((ready / STALE).read_text().split()).intersection(self.names)
            for name in self.record, *stale:
                (self.path / name).unlink(missing_ok=True)
            for name in [*(name for name in self.names if (ready / name).exists()), self.record]:
                (ready / name).replace(self.path / name)
        shutil.rmtree(ready)
