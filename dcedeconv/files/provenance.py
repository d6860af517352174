"""Listing the inputs that a result depends on, and identifying each by its checksum."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..settings import Settings
from ..settings.parsers import InMemory, Source, file_of, is_file_or_array, path_of
from ..settings.rules import FILE_LISTS, FILE_OPTIONS, NUMBER_OR_FILE_OPTIONS
from .images.series import natural_sort_key
from .images.sidecar import find_sidecars
from .paths import LOOSE_DICOM_FILES, display_path, fingerprint, fingerprint_array, is_dicom


def find_companion_file(path: Path) -> Path | None:
    """Return the second file of an image that is stored as a header and its data, such as .hdr and
    .img.
    """
    if path.suffix.lower() in (".nhdr", ".mhd"):
        with suppress(OSError), path.open("rb") as file:
            named = re.search(
                rb"(?im)^(?:data ?file:|ElementDataFile *=) *(.*?)\s*$", file.read(2**20)
            )
            data = named and path.parent / os.fsdecode(named[1])
            return data if data and data.is_file() else None
    halves = {"hdr": "img", "img": "hdr", "HDR": "IMG", "IMG": "HDR"}
    found = re.fullmatch(r"(?s)(.*\.)(hdr|img|HDR|IMG)((?i:\.gz|\.bz2)?)", path.name)
    return found and path.with_name(found[1] + halves[found[2]] + found[3])


def list_sources(scans: Sequence[Source], settings: Settings) -> list[tuple[str, Source]]:
    """List the scan and every file or array that an option names, each with its role."""
    ordered = sorted(scans, key=lambda scan: natural_sort_key(path_of(scan)))
    sources = [("scan", scan) for scan in ordered]
    for role in (*FILE_OPTIONS, *NUMBER_OR_FILE_OPTIONS):
        if is_file_or_array(source := getattr(settings, role)):
            sources.append((role, source))
    for role in FILE_LISTS:
        sources += [(role, file_of(entry)) for entry in getattr(settings, role)]
    return sources


def input_files(scans: Sequence[Source], settings: Settings) -> list[tuple[str, Path]]:
    """List each file that a run reads, with its role."""
    sources = list_sources(scans, settings)
    files = [(role, source) for role, source in sources if isinstance(source, Path)]
    files += [(role, other) for role, path in files if (other := find_companion_file(path))]
    described = [
        source.file if isinstance(source, InMemory) else source
        for role, source in sources
        if role in ("scan", "vfa", "t1", "b1") and not is_dicom(source)
    ]
    sidecars = dict.fromkeys(side for image in described if image for side in find_sidecars(image))
    return files + [("sidecar", side) for side in sidecars]


def list_arrays(scans: Sequence[Source], settings: Settings) -> list[tuple[str, InMemory]]:
    """List each input that a Python caller gave in memory, with its role."""
    sources = list_sources(scans, settings)
    return [(role, source) for role, source in sources if isinstance(source, InMemory)]


def fingerprint_inputs(scans: Sequence[Source], settings: Settings) -> list[dict[str, Any]]:
    """Return the entries of run.json that identify each input by its checksum."""
    arrays = [fingerprint_array(*array) for array in list_arrays(scans, settings)]
    files = input_files(scans, settings)
    paths = list(map(path_of, scans))
    if display_path(paths) != LOOSE_DICOM_FILES:
        return arrays + [fingerprint(*file) for file in files]
    others = [fingerprint(role, path) for role, path in files if role != "scan"]
    return [fingerprint("scan", LOOSE_DICOM_FILES, paths), *arrays, *others]
