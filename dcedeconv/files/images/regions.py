"""Giving names to the segments of mask files: the artery, and the regions of --roi."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...core.grid import Grid, Region
from ...errors import InputError
from ...settings.parsers import NamedFile, Source, file_of, path_of
from ...support.findings import Warn
from ...support.wording import list_first
from ..paths import printable, stem
from ..tables.labels import read_label_names
from .masks import NO_VOXELS, Segment, make_empty_mask_error, read_segments

LABEL_IMAGE_NAME = re.compile(r"(?i)label|seg|atlas|region|rois|class")
MAX_LISTED_LABELS = 20


def read_artery(
    source: Source, label: int | str | None, names: Path | None, scan: Grid, warn: Warn
) -> np.ndarray:
    """Return the flat indices of the artery's voxels. `label` is the artery's value or name."""
    table = read_label_names(names, warn) if names and isinstance(label, str) else {}
    path = path_of(source)
    segments = [segment for segment in read_segments(source, scan, warn) if segment.voxels.size]
    if not segments:
        raise make_empty_mask_error(path)
    titles = [
        segment.name or table.get(segment.label) or str(segment.label) for segment in segments
    ]
    listing = list_first(titles, MAX_LISTED_LABELS)
    if label is None and len(segments) > 1:
        raise InputError(
            f"The mask has several labels ({listing}).",
            "Name the label of the artery with --aif-label.",
            code="label_needed",
            path=path,
        )
    by_name = [
        segment
        for segment, title in zip(segments, titles, strict=True)
        if title.casefold() == str(label).casefold()
    ]
    chosen = by_name or [segment for segment in segments if label in (None, segment.label)]
    if len(chosen) != 1:
        raise InputError(
            f"{'Several segments have' if chosen else 'No voxel has'} the label {label}.",
            f"Give --aif-label one of these: {listing}.",
            code="label_not_found",
            path=path,
        )
    return chosen[0].voxels


def read_portal_vein(source: Source, scan: Grid, warn: Warn) -> np.ndarray:
    """Return the flat indices of the portal vein's voxels."""
    path = path_of(source)
    segments = [segment for segment in read_segments(source, scan, warn) if segment.voxels.size]
    if not segments:
        raise make_empty_mask_error(path)
    named = [segment for segment in segments if "port" in (segment.name or "").casefold()]
    if len(named or segments) > 1:
        raise InputError(
            f"The mask has {len(segments)} labels, and it is not clear which is the portal vein.",
            "Give a mask of the portal vein alone, or a file in which one segment is named "
            '"portal".',
            code="label_needed",
            path=path,
        )
    return (named or segments)[0].voxels


def read_regions(
    files: Sequence[Source | NamedFile], names: Path | None, scan: Grid, warn: Warn
) -> list[Region]:
    """Return a region for each segment, named by the user, by its file or by the table `names`."""
    table = read_label_names(names, warn) if names and files else {}
    contents = [read_segments(file_of(file), scan, warn) for file in files]
    stems = Counter(stem(path_of(file_of(file))) for file in files)
    has_label_image = any(
        len(segments) > 1 and not is_named(file, segments)
        for file, segments in zip(files, contents, strict=True)
    )
    regions = []
    for file, segments in zip(files, contents, strict=True):
        path = path_of(file_of(file))
        own_table = {}
        if (
            table
            and not is_named(file, segments)
            and is_label_image(path, segments, table, has_label_image, warn)
        ):
            own_table = table
        # An empty region stands for a lesion that has vanished, but only if it has a name.
        if not (segments or own_table):
            if not (isinstance(file, NamedFile) or table):
                raise make_empty_mask_error(path)
            segments = [Segment(1, None, NO_VOXELS)]
        file_name = (
            stem(path) if stems[stem(path)] == 1 else f"{path.absolute().parent.name}/{path.name}"
        )
        regions += name_segments(segments, own_table, getattr(file, "name_given", None), file_name)
    for name, count in Counter(region.name for region in regions).items():
        if count > 1:
            raise InputError(
                f"Two --roi files give a region named {name!r}.",
                "Give one of them another name, as in --roi NAME=FILE.",
                code="region_name_repeated",
            )
    return regions


def is_named(file: Source | NamedFile, segments: list[Segment]) -> bool:
    """Tell whether the user or the file itself names the segments, so that no table is needed."""
    return isinstance(file, NamedFile) or any(segment.name for segment in segments)


def is_label_image(
    path: Path, segments: list[Segment], table: dict[int, str], beside_label_image: bool, warn: Warn
) -> bool:
    """Tell whether the table of --labels belongs to this file, as opposed to a binary mask.

    A file with a single value is ambiguous, since the other regions may have vanished.
    """
    if len(segments) > 1:
        return True
    if beside_label_image:
        return False
    if not segments or list(table) == [segments[0].label]:
        return True
    label = segments[0].label
    if label in table and (label != 1 or LABEL_IMAGE_NAME.search(stem(path))):
        warn(
            "one_label",
            f'{path.name} has only the label {label}, which --labels names "{table[label]}". The '
            "other regions of that table are reported as empty.",
        )
        return True
    warn(
        "labels",
        f"{path.name} has only one value, so it was read as a binary mask and --labels was not "
        "used for it. To name its region, give --roi NAME=FILE. If it is a label image, put the "
        'word "labels" in its file name.',
    )
    return False


def name_segments(
    segments: list[Segment], table: dict[int, str], given_name: str | None, file_name: str
) -> list[Region]:
    """Turn the segments of one file into regions. Each unused label of the `table` is empty."""
    unused = table.keys() - {segment.label for segment in segments}
    segments = segments + [Segment(label, None, NO_VOXELS) for label in unused]
    repeats = Counter(segment.name for segment in segments)
    regions = []
    for segment in sorted(segments, key=lambda segment: segment.label):
        name = segment.name or table.get(segment.label)
        if segment.name and repeats[segment.name] > 1:
            name = f"{name}_{segment.label}"
        if len(segments) == 1 and not table:
            name = given_name or name or file_name
        elif given_name or not name:
            name = f"{given_name or file_name}_{name or segment.label}"
        regions.append(Region(printable(name), segment.voxels))
    return regions
