"""Only a file that is provably ours and unchanged is removed or replaced, and never an input.

The proof is a checksum: in the folder's record or, for a lone file, in an extended attribute.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import InputError, OutputError, SettingsError
from ..support.notes import log
from .locks import writing
from .paths import fingerprint, identity

PROGRAM, ASIDE, ATTRIBUTE = "dcedeconv", ".set-aside", "user.dcedeconv.sha256"


def checksum(path: Path) -> str | None:
    """None for a link, a folder and what cannot be read: this program writes none of those."""
    with suppress(InputError):
        if path.is_file() and not path.is_symlink():
            return fingerprint("", path)["sha256"]
    return None


def read_record(path: Path) -> dict[str, Any] | None:
    """The record at `path`, if there is one and it is this program's."""
    try:
        record = json.loads(path.read_bytes())
        names = dict.keys(record.setdefault("checksums", dict.fromkeys(record["files"])))
        plain = all(re.fullmatch(r"(\w+/)?\w[\w.-]*", name) for name in names)
        ours = record["program"] == PROGRAM and plain and names == set(record["files"])
        return record if ours else None
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None


def sealed(record: dict[str, Any]) -> bytes:
    """The record's text, which ends with a checksum of the rest."""
    content = {key: value for key, value in record.items() if key != "seal"}
    seal = hashlib.sha256(json.dumps(content).encode()).hexdigest()
    return json.dumps(content | {"seal": seal}, indent=2).encode() + b"\n"


def files_in(folder: Path) -> list[str]:
    return [file.relative_to(folder).as_posix() for file in folder.rglob("[!.]*") if file.is_file()]


def write_record(path: Path, record: dict[str, Any]) -> dict[str, Any]:
    """Write and return `record`, completed with the files around `path` and their checksums."""
    checksums = {name: checksum(path.parent / name) for name in sorted(files_in(path.parent))}
    listing = {"files": list(checksums), "checksums": checksums}
    path.write_bytes(
        text := sealed({"program": PROGRAM, "version": __version__} | record | listing)
    )
    return json.loads(text)


def make_way(path: Path, *proofs: str | None) -> None:
    """Remove the file if its checksum is among the `proofs`, and set it aside if not."""
    if not os.path.lexists(path):
        return
    if (found := checksum(path)) and found in proofs:
        return path.unlink()
    first, dot, suffixes = path.name.partition(".")
    names = (path.with_name(f"{first}{ASIDE}-{k}{dot}{suffixes}") for k in count(1))
    aside = path.rename(next(name for name in names if not os.path.lexists(name)))
    log.warning("%s may hold changes of yours, so it is kept as %s.", path, aside.name)


@contextmanager
def lone_files(
    targets: list[Path], inputs: Iterable[Path], overwrite: bool
) -> Iterator[list[Path]]:
    """Yields the paths to write to. They become the `targets` if the block ends well."""
    taken = set(map(identity, inputs))
    for target in targets:
        if identity(target) in taken:
            raise SettingsError(f"{target} is also an input or another output. Choose a new name.")
        if os.path.lexists(target) and not overwrite:
            raise OutputError(f"{target} exists. Give --overwrite to replace it.")
        if target.is_dir():
            raise OutputError(f"{target} is a folder. Name a file.")
        taken.add(identity(target))
    partials = [target.with_name(f".dcedeconv-partial-{target.name}") for target in targets]
    try:
        for partial, target in zip(partials, targets, strict=True):
            with writing(target):
                partial.unlink(missing_ok=True)
                partial.touch()
        with writing(" or ".join(map(str, targets))):
            yield partials
            for partial, target in zip(partials, targets, strict=True):
                proofs = [checksum(partial)]
                with suppress(OSError, AttributeError):  # not every system has these attributes
                    os.setxattr(partial, ATTRIBUTE, str(proofs[0]).encode())
                    proofs.append(os.getxattr(target, ATTRIBUTE).decode(errors="replace"))
                make_way(target, *proofs)
                partial.replace(target)
    finally:
        for partial in filter(os.path.lexists, partials):
            partial.unlink()
