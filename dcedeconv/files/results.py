"""A result folder, whose content is whole or absent.

Files are written to a hidden folder inside it. One rename then marks them as ready, and they are
moved into place with the record last. Whoever next claims the folder finishes a move that was cut
off, and discards files that never became ready.
"""

import json
import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import OutputError
from ..maps import OUTPUTS, file_name
from .images.output import is_signed
from .locks import LOCK, locked, writing
from .ownership import checksum, files_in, make_way, read_record, sealed
from .paths import identity

RECORD, FORMAT_VERSION = "run.json", 1
PARTIAL, READY = ".dcedeconv-partial", ".dcedeconv-ready"
EARLIER = ".earlier"  # in the ready folder: the `Proofs` of the result that it replaces
Proofs = dict[str, str | None]  # by file: the checksum that it was written with, if that is known


class ResultFolder:
    """Without its `record`, a result is known by `signs` or more of its `names` being signed."""

    def __init__(
        self,
        path: Path,
        record: str = RECORD,
        names: Collection[str] = tuple(map(file_name, OUTPUTS)),
        inputs: Iterable[Path] = (),
        signs: int = 3,
    ) -> None:
        self.path, self.record, self.names, self.signs = path, record, names, signs
        self._inputs = set(map(identity, inputs))

    def has_debris(self) -> bool:
        return any((self.path / name).exists() for name in (LOCK, PARTIAL, READY))

    def tidy(self) -> None:
        if (self.path / READY).exists():
            self._move_into_place()
        shutil.rmtree(self.path / PARTIAL, ignore_errors=True)

    def _earlier(self, planned: Collection[str]) -> Proofs:
        path = self.path / self.record
        if record := read_record(path):
            intact = path.read_bytes() == sealed(record)
            return record["checksums"] | {self.record: checksum(path) if intact else None}
        signed = [name for name in self.names if is_signed(self.path / name)]
        return dict.fromkeys([*signed, *planned, self.record] if len(signed) >= self.signs else [])

    def _holds(self, name: str) -> bool:
        """Whether that name is in the folder, and not beyond it through a linked folder."""
        return "/" not in name or not (self.path / name).parent.is_symlink()

    def check(self, planned: Collection[str], overwrite: bool) -> Proofs:
        """Stop if a `planned` file would take the place of an input or of a stranger."""
        earlier = self._earlier(planned)
        if earlier and not overwrite:
            raise OutputError(
                f"{self.path} already holds a result. Give --overwrite to replace it, or choose "
                "another folder with -o."
            )
        self._spare_inputs([*planned, self.record])
        for name in sorted({*planned, self.record}):
            strange = name not in earlier and os.path.lexists(self.path / name)
            if strange or not self._holds(name) or (self.path / name).parent.is_file():
                raise OutputError(
                    f"{self.path / name} is not part of a dcedeconv result, so even --overwrite "
                    "does not replace it. Move it, or choose another folder with -o."
                )
        return earlier

    def _spare_inputs(self, names: Iterable[str]) -> None:
        for name in names:
            if identity(self.path / name) in self._inputs:
                raise OutputError(
                    f"{self.path / name} is an input, and would be replaced by an output. Give a "
                    "copy of it instead, or choose another folder with -o."
                )

    @contextmanager
    def replacing(
        self, planned: Collection[str], overwrite: bool, patience: float = 0
    ) -> Iterator[Path]:
        with locked(self.path, patience), self.staged(planned, overwrite) as staging:
            yield staging

    @contextmanager
    def staged(self, planned: Collection[str], overwrite: bool) -> Iterator[Path]:
        """Yields the folder to write into. Its files are published if the block ends well."""
        partial = self.path / PARTIAL
        with writing(self.path):
            self.tidy()
            self.check(planned, overwrite)
            try:
                partial.mkdir()
                yield partial
                earlier = self._earlier(written := files_in(partial))
                self._spare_inputs(written)
                self._check_closed(filter(self._holds, earlier))
                (partial / EARLIER).write_text(json.dumps(earlier))
                for name in *written, EARLIER:
                    with (partial / name).open("rb+") as file:
                        os.fsync(file.fileno())  # a full network disk may complain only now
                partial.rename(self.path / READY)
            finally:
                self.tidy()

    def _check_closed(self, names: Iterable[str]) -> None:
        """Windows cannot replace an open file. Nor can it rename one, even to its own name."""
        for path in filter(Path.is_file, (self.path / name for name in names)):
            try:
                path.rename(path)
            except PermissionError as error:
                raise OutputError(
                    f"{path} is in use, perhaps by a viewer. Close it and run again. The earlier "
                    "result is kept."
                ) from error

    def _move_into_place(self) -> None:
        """Each file is judged as it gives way, since it may have changed after a kill."""
        ready, earlier = self.path / READY, {}
        with suppress(OSError, ValueError):
            earlier = json.loads((ready / EARLIER).read_text())
        waiting = sorted(files_in(ready), key=lambda name: name == self.record)
        self._spare_inputs(waiting)
        if new := read_record(ready / self.record):
            for name in filter(self._holds, [self.record, *earlier.keys() - set(new["files"])]):
                if identity(self.path / name) not in self._inputs:
                    make_way(self.path / name, earlier.get(name))
                if "/" in name:
                    with suppress(OSError):
                        (self.path / name).parent.rmdir()  # only if it is empty
        for name in waiting:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            make_way(self.path / name, earlier.get(name))
            (ready / name).replace(self.path / name)
        shutil.rmtree(ready)
