"""Deciding which files may be replaced: only those that this program wrote and nobody changed.

The proof is a checksum, which is kept in the folder's record or, for a single file, in an extended
attribute. An input is never replaced.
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
from ..support.findings import log_finding
from .bids import BIDS_IGNORE_FILE
from .locks import writing
from .paths import file_identity, fingerprint

PROGRAM = "dcedeconv"
SET_ASIDE_MARK = ".set-aside"
CHECKSUM_ATTRIBUTE = "user.dcedeconv.sha256"


def checksum(path: Path) -> str | None:
    """Return a file's SHA-256, or None for a link, a folder or an unreadable file, which cannot be
    ours.
    """
    with suppress(InputError):
        if path.is_file() and not path.is_symlink():
            return fingerprint("", path)["sha256"]
    return None


def read_record(path: Path) -> dict[str, Any] | None:
    """Return the JSON record at `path`, or None if there is none that this program wrote."""
    try:
        record = json.loads(path.read_bytes())
        names = dict.keys(record.setdefault("checksums", dict.fromkeys(record["files"])))
        visible = names - {BIDS_IGNORE_FILE}
        names_are_safe = all(re.fullmatch(r"(\w[\w-]*/)*\w[\w.-]*", name) for name in visible)
        is_ours = record["program"] == PROGRAM and names_are_safe and names == set(record["files"])
        return record if is_ours else None
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None


def serialise_record(record: dict[str, Any]) -> bytes:
    """Return the record's text, which ends with a checksum of the rest."""
    content = {key: value for key, value in record.items() if key != "seal"}
    seal = hashlib.sha256(json.dumps(content).encode()).hexdigest()
    return json.dumps(content | {"seal": seal}, indent=2).encode() + b"\n"


def list_relative_files(folder: Path) -> list[str]:
    """List the files of a folder at any depth as relative paths, without hidden working files."""
    files = [*folder.rglob("[!.]*"), folder / BIDS_IGNORE_FILE]
    return [file.relative_to(folder).as_posix() for file in files if file.is_file()]


def write_record(path: Path, record: dict[str, Any]) -> dict[str, Any]:
    """Add the files around `path` and their checksums to `record`, write it, and return it."""
    checksums = {
        name: checksum(path.parent / name) for name in sorted(list_relative_files(path.parent))
    }
    listing = {"files": list(checksums), "checksums": checksums}
    path.write_bytes(
        text := serialise_record({"program": PROGRAM, "version": __version__} | record | listing)
    )
    return json.loads(text)


def remove_or_set_aside(path: Path, *proofs: str | None) -> None:
    """Remove a file if its checksum is among the `proofs`.

    Otherwise rename it, so that nothing is lost.
    """
    if not os.path.lexists(path):
        return
    if (found := checksum(path)) and found in proofs:
        return path.unlink()
    first, dot, suffixes = path.name.partition(".")
    names = (path.with_name(f"{first}{SET_ASIDE_MARK}-{k}{dot}{suffixes}") for k in count(1))
    aside = path.rename(next(name for name in names if not os.path.lexists(name)))
    log_finding("set_aside", f"{path} may contain your changes, so it was kept as {aside.name}.")


@contextmanager
def staged_files(
    targets: list[Path], inputs: Iterable[Path], overwrite: bool
) -> Iterator[list[Path]]:
    """Yield temporary paths to write to.

    They replace the `targets` if the block ends without an error.
    """
    taken = set(map(file_identity, inputs))
    for target in targets:
        if file_identity(target) in taken:
            raise SettingsError(
                "This output would replace an input or another output.",
                "Choose a new name.",
                code="output_is_input",
                path=target,
            )
        if os.path.lexists(target) and not overwrite:
            raise OutputError(
                "This file already exists.",
                "Give --overwrite to replace it.",
                code="output_exists",
                path=target,
            )
        if target.is_dir():
            raise OutputError(
                "This is a folder.", "Give the name of a file.", code="not_a_file", path=target
            )
        taken.add(file_identity(target))
    partials = [target.with_name(f".dcedeconv-partial-{target.name}") for target in targets]
    try:
        for partial, target in zip(partials, targets, strict=True):
            with writing(target):
                partial.parent.mkdir(parents=True, exist_ok=True)
                partial.unlink(missing_ok=True)
                partial.touch()
        with writing(" or ".join(map(str, targets))):
            yield partials
            for partial, target in zip(partials, targets, strict=True):
                proofs = [checksum(partial)]
                with suppress(OSError, AttributeError):  # not every system has these attributes
                    os.setxattr(partial, CHECKSUM_ATTRIBUTE, str(proofs[0]).encode())
                    proofs.append(os.getxattr(target, CHECKSUM_ATTRIBUTE).decode(errors="replace"))
                remove_or_set_aside(target, *proofs)
                partial.replace(target)
    finally:
        for partial in filter(os.path.lexists, partials):
            partial.unlink()
