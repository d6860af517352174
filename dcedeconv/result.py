"""A result folder, as Python sees it."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from .errors import InputError
from .files.images.nifti import Grid, Image, load_header
from .files.ownership import read_record
from .files.results import FORMAT_VERSION, RECORD
from .maps import MAPS, SAVED, file_name
from .settings import DOSE, OPTIONS
from .support.arguments import as_path
from .support.notes import counted

FOLLOWING = "tr", "flip_angle", "t1_blood", "relaxivity", "dose"  # each comes with another setting
MEANING = (
    *("signal", "t1", "b1", "inflow", "hematocrit", "population_aif", *FOLLOWING),
    *("register", "pool", "method", "delay", "delay_range", "scale", "max_terms", "sigma"),
    *("regularization", "kinetics"),
)


class Images(Mapping[str, nib.Nifti1Image]):
    """A result's maps by name. Each is read whole when asked for, so that it outlasts its file."""

    def __init__(self, folder: Path, names: list[str]) -> None:
        self._folder, self._names = folder, names

    def __getitem__(self, name: str) -> nib.Nifti1Image:
        if name not in self._names:
            raise KeyError(f"there is no map {name!r}, only {', '.join(self._names)}")
        path = self._folder / file_name(name)
        stored = load_header(path)
        data = Image(path).read().reshape(stored.shape[::-1]).T
        return type(stored)(data, stored.affine, stored.header)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<maps: {', '.join(self)}>"


@dataclass(frozen=True, repr=False)
class Result:
    """The folder that was written, and the content of its run.json."""

    output: Path
    record: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        return self.record["warnings"]

    @property
    def maps(self) -> Images:
        """As nibabel images. `record["units"]` has their units."""
        return Images(self.output, [n for n in MAPS if file_name(n) in self.record["files"]])

    @property
    def regions(self) -> list[dict[str, Any]]:
        """The rows of regions.csv."""
        return self.record["regions"]

    def flat(self, name: str) -> tuple[np.ndarray, Grid]:
        """A 3D map in the file's order of voxels."""
        if name not in (held := [n for n in self.maps if n not in SAVED]):
            raise InputError(
                f"{self.output}: it has no 3D map {name!r}. Give --map with one of: "
                f"{', '.join(held) or 'none, since it holds only curves'}."
            )
        image = Image(self.output / file_name(name))
        return image.read_scaled().ravel(), image.grid

    def __repr__(self) -> str:
        parts = {"map": self.maps, "region": self.regions, "warning": self.warnings}
        counts = ", ".join(counted(len(items), noun) for noun, items in parts.items())
        return f"<Result {str(self.output)!r}: {counts}>"


def load(folder: str | os.PathLike) -> Result:
    """The result that `run` or `batch` stored in `folder`, whichever version wrote it."""
    path = as_path(folder, "folder")
    record = read_record(path / RECORD)
    if record is None or not {"units", "regions", "warnings"} <= record.keys():
        raise InputError(
            f"{path}: it holds no readable {RECORD} of dcedeconv. Give the folder that `run` "
            "wrote, or a scan's folder inside that of a cohort."
        )
    if record.get("format_version") != FORMAT_VERSION:
        raise InputError(f"{path}: a later dcedeconv wrote it, in another format. Upgrade.")
    return Result(path, record)


def meaning_of(record: dict[str, Any]) -> dict[str, Any]:
    """The resolved settings that change what a figure means. Of a file, only that there is one."""
    given, settings = record["requested"], record["settings"]
    found = {name: settings.get(name, OPTIONS[name].default) for name in MEANING}
    found |= {name: given.get(name) for name in ("delay_range", "max_terms")}  # else by the scan
    found["hematocrit"] = found["hematocrit"] or 0.0
    found["b1"] = bool(found["b1"])
    if settings.get("vfa") or isinstance(found["t1"], str):
        found["t1"] = "map"
    if isinstance(found["delay_range"], list):
        found["delay_range"] = "{:g} to {:g}".format(*found["delay_range"])
    if found["population_aif"]:
        found["dose"] = found["dose"] or DOSE
    return found


def differences(meanings: Sequence[dict[str, Any]], of_map: str | None = None) -> list[str]:
    """The settings that are not the same in all, and that bear on that map if one is named."""
    found = []
    for name in MEANING:
        values = {each[name] for each in meanings}
        if name in FOLLOWING:  # that only some have it follows from another difference
            values.discard(None)
        idle = name == "kinetics" and of_map is not None and name not in MAPS[of_map].when
        if len(values) > 1 and not idle:
            found.append(name)
    return found
