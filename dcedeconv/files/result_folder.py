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
from .ownership import (
    checksum,
    list_relative_files,
    read_record,
    remove_or_set_aside,
    serialise_record,
)
from .paths import file_identity

RECORD = "run.json"
FORMAT_VERSION = 1
PARTIAL_FOLDER = ".dcedeconv-partial"
READY_FOLDER = ".dcedeconv-ready"
# In the ready folder, this holds the `Proofs` of the result to be replaced.
EARLIER_PROOFS_FILE = ".earlier"
# For each file, the checksum with which it was written, if that is known.
Proofs = dict[str, str | None]


class ResultFolder:
    """A folder of outputs with a JSON `record` that lists them.

    If the record is lost, a result is recognised when at least `signs` of its `names` carry this
    program's signature. The `inputs` are never replaced.
    """

    def __init__(
        self,
        path: Path,
        record: str = RECORD,
        names: Collection[str] = tuple(map(file_name, OUTPUTS)),
        inputs: Iterable[Path] = (),
        signs: int = 3,
    ) -> None:
        self.path = path
        self.record = record
        self.names = names
        self.signs = signs
        self._inputs = set(map(file_identity, inputs))

    def has_debris(self) -> bool:
        """Tell whether an interrupted run has left a lock or unfinished files."""
        return any((self.path / name).exists() for name in (LOCK, PARTIAL_FOLDER, READY_FOLDER))

    def tidy(self) -> None:
        """Finish an interrupted move, and discard the files that never became ready."""
        if (self.path / READY_FOLDER).exists():
            self._move_into_place()
        shutil.rmtree(self.path / PARTIAL_FOLDER, ignore_errors=True)

    def _earlier(self, planned: Collection[str]) -> Proofs:
        """Return the checksums of the earlier result in this folder, if there is one."""
        path = self.path / self.record
        if record := read_record(path):
            intact = path.read_bytes() == serialise_record(record)
            return record["checksums"] | {self.record: checksum(path) if intact else None}
        signed = [name for name in self.names if is_signed(self.path / name)]
        return dict.fromkeys([*signed, *planned, self.record] if len(signed) >= self.signs else [])

    def _holds(self, name: str) -> bool:
        """Tell whether that name lies inside the folder, and not behind a link to
        another folder.
        """
        return not any((self.path / folder).is_symlink() for folder in Path(name).parents[:-1])

    def check(self, planned: Collection[str], overwrite: bool) -> Proofs:
        """Stop if a `planned` file would replace an input or a file that this program did not
        write.
        """
        earlier = self._earlier(planned)
        if earlier and not overwrite:
            raise OutputError(
                "This folder already holds a result.",
                "Give --overwrite to replace it, or choose another folder with -o.",
                code="output_exists",
                path=self.path,
            )
        self._spare_inputs([*planned, self.record])
        for name in sorted({*planned, self.record}):
            strange = name not in earlier and os.path.lexists(self.path / name)
            if strange and is_signed(self.path / name):
                raise OutputError(
                    "dcedeconv wrote this file, but not as part of the result that this command "
                    "would replace. For example, `view` and `run --viewer` both write "
                    "viewer.html.",
                    "Move it, or choose another folder with -o.",
                    code="output_not_ours",
                    path=self.path / name,
                )
            if strange or not self._holds(name) or (self.path / name).parent.is_file():
                raise OutputError(
                    "This is not part of the result that this command would replace, so even "
                    "--overwrite does not replace it.",
                    "Move it, or choose another folder with -o.",
                    code="output_not_ours",
                    path=self.path / name,
                )
        return earlier

    def _spare_inputs(self, names: Iterable[str]) -> None:
        """Stop if one of these outputs would replace an input."""
        for name in names:
            if file_identity(self.path / name) in self._inputs:
                raise OutputError(
                    "This file is an input, and an output would replace it.",
                    "Use a copy of it as the input, or choose another folder with -o.",
                    code="output_is_input",
                    path=self.path / name,
                )

    @contextmanager
    def replacing(
        self, planned: Collection[str], overwrite: bool, patience: float = 0
    ) -> Iterator[Path]:
        """Lock the folder, waiting at most `patience` seconds, and then act as `staged` does."""
        with locked(self.path, patience), self.staged(planned, overwrite) as staging:
            yield staging

    @contextmanager
    def staged(self, planned: Collection[str], overwrite: bool) -> Iterator[Path]:
        """Yield the folder to write into.

        Its files are published if the block ends without an error.
        """
        partial = self.path / PARTIAL_FOLDER
        with writing(self.path):
            self.tidy()
            self.check(planned, overwrite)
            try:
                partial.mkdir()
                yield partial
                earlier = self._earlier(written := list_relative_files(partial))
                self._spare_inputs(written)
                self._check_closed(filter(self._holds, earlier))
                (partial / EARLIER_PROOFS_FILE).write_text(json.dumps(earlier))
                for name in *written, EARLIER_PROOFS_FILE:
                    with (partial / name).open("rb+") as file:
                        os.fsync(file.fileno())  # a full network disk may complain only now
                partial.rename(self.path / READY_FOLDER)
            finally:
                self.tidy()

    def _check_closed(self, names: Iterable[str]) -> None:
        """Stop if a file is open on Windows, where it can be neither replaced nor renamed to
        itself.
        """
        for path in filter(Path.is_file, (self.path / name for name in names)):
            try:
                path.rename(path)
            except PermissionError as error:
                raise OutputError(
                    "This file is in use, perhaps by a viewer. The earlier result is kept.",
                    "Close the file, and run the command again.",
                    code="file_in_use",
                    path=path,
                ) from error

    def _move_into_place(self) -> None:
        """Publish the ready files.

        Each old file is checked first, as it may have changed after a kill.
        """
        ready = self.path / READY_FOLDER
        earlier = {}
        with suppress(OSError, ValueError):
            earlier = json.loads((ready / EARLIER_PROOFS_FILE).read_text())
        waiting = sorted(list_relative_files(ready), key=lambda name: name == self.record)
        self._spare_inputs(waiting)
        if new := read_record(ready / self.record):
            for name in filter(self._holds, [self.record, *earlier.keys() - set(new["files"])]):
                if file_identity(self.path / name) not in self._inputs:
                    remove_or_set_aside(self.path / name, earlier.get(name))
                with suppress(OSError):
                    for folder in Path(name).parents[:-1]:
                        (self.path / folder).rmdir()  # This succeeds only if it is empty.
        for name in waiting:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            remove_or_set_aside(self.path / name, earlier.get(name))
            (ready / name).replace(self.path / name)
        shutil.rmtree(ready)
