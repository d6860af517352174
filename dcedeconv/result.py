"""A stored result, as Python sees it."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from .core.grid import Grid
from .errors import InputError
from .files.images.nifti import NiftiFile, load_header
from .files.ownership import read_record
from .files.result_folder import FORMAT_VERSION, RECORD
from .maps import (
    KINETIC_SYMBOLS,
    MAPS,
    OUTPUTS_4D,
    file_name,
    map_title,
    resolve_map_name,
)
from .summary import summarise
from .support.arguments import as_path
from .support.wording import count_noun

# The maps that --map main stands for.
MAIN_MAPS = "beta", "beta_sd", "volume", "mtt", "delay", *KINETIC_SYMBOLS, "kinetic_model"


class MapImages(Mapping[str, nib.Nifti1Image]):
    """The maps of a result by name.

    Each is read completely when asked for, so it outlasts its file.
    """

    def __init__(self, locate: Callable[[str], Path], names: list[str]) -> None:
        self._locate = locate
        self._names = names

    def __getitem__(self, name: str) -> nib.Nifti1Image:
        name = resolve_map_name(name)
        if name not in self._names:
            raise KeyError(f"there is no map {name!r}, only {', '.join(self._names)}")
        path = self._locate(name)
        stored = load_header(path)
        data = NiftiFile(path).read().reshape(stored.shape[::-1]).T
        return type(stored)(data, stored.affine, stored.header)

    def __contains__(self, name: object) -> bool:
        return resolve_map_name(str(name)) in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<maps: {', '.join(self)}>"


@dataclass(frozen=True, repr=False)
class Result:
    """A result folder, as `run` and `load` return it.

    Parameters
    ----------
    output : Path
        The folder.
    record : dict
        The content of its run.json.

    Examples
    --------
    >>> result = dcedeconv.load(result_folder)
    >>> result.record["units"]["beta"], result.regions[0]["region"]
    ('mL/min/100mL', 'fat')
    """

    output: Path
    record: dict[str, Any]

    def __post_init__(self) -> None:
        """Remember where the folder is, in case the working directory changes."""
        object.__setattr__(self, "_folder", Path(self.output).absolute())

    def _locate_map(self, name: str) -> Path:
        """Return the path of a map. Stop if another run has replaced this result meanwhile."""
        folder: Path = vars(self)["_folder"]
        stored = read_record(folder / RECORD)
        if stored and stored["checksums"] != self.record.get("checksums", stored["checksums"]):
            raise InputError(
                "Another run has replaced this result, so its maps no longer belong to the figures "
                "that were loaded.",
                "Load the folder again with dcedeconv.load.",
                code="result_replaced",
                path=folder,
            )
        return folder / file_name(name)

    @property
    def warnings(self) -> list[str]:
        """The texts of the run's warnings."""
        return self.record["warnings"]

    @property
    def notes(self) -> list[str]:
        """The texts of the run's notes, which record normal assumptions and choices."""
        return self.record.get("notes", [])

    @property
    def maps(self) -> MapImages:
        """The maps by name, as nibabel images. `record["units"]` has their units."""
        return MapImages(
            self._locate_map, [n for n in MAPS if file_name(n) in self.record["files"]]
        )

    @property
    def regions(self) -> list[dict[str, Any]]:
        """The rows of regions.csv, as dictionaries."""
        return self.record["regions"]

    @property
    def summary(self) -> list[dict[str, Any]]:
        """The rows of summary.csv, as dictionaries: one for each region and published measure."""
        return [row.as_dict() for row in summarise(self.record)]

    def title(self, name: str) -> str:
        """Return the title of a map, as people should read it."""
        return map_title(resolve_map_name(name), self.record["settings"].get("hematocrit"))

    def choose_maps(self, names: Sequence[str]) -> list[str]:
        """Resolve the values of --map. Without any, return all 3D maps."""
        held = [name for name in self.maps if name not in OUTPUTS_4D]
        main = [name for name in held if name in MAIN_MAPS]
        chosen = [each for name in names for each in (main if name == "main" else [name])]
        return list(dict.fromkeys(map(resolve_map_name, chosen))) or held or ["beta"]

    def flat(self, name: str) -> tuple[np.ndarray, Grid]:
        """Return a 3D map as a flat array in the file's order of voxels, together with its grid."""
        name = resolve_map_name(name)
        if name not in (held := [n for n in self.maps if n not in OUTPUTS_4D]):
            raise InputError(
                f"The result has no 3D map {name!r}.",
                "Give --map one of these: "
                f"{', '.join(held) or 'none, because the result holds only curves'}.",
                code="map_not_found",
                path=self.output,
            )
        image = NiftiFile(self._locate_map(name))
        reference = NiftiFile(self._locate_map("status")).grid
        if image.frames > 1 or image.grid.shape != reference.shape:
            raise InputError(
                f"This map has {image.grid}, but the result's other maps have {reference}. It was "
                "changed after the run.",
                "Restore the file, or run the scan again.",
                code="map_changed",
                path=image.path,
            )
        return image.read_scaled().ravel(), image.grid

    def __repr__(self) -> str:
        parts = {"map": self.maps, "region": self.regions, "warning": self.warnings}
        counts = ", ".join(count_noun(len(items), noun) for noun, items in parts.items())
        return f"<Result {str(self.output)!r}: {counts}>"


def load(folder: str | os.PathLike) -> Result:
    """Open a result that `run` or `batch` stored, with this or any earlier version.

    Parameters
    ----------
    folder : path
        The folder that holds run.json.

    Returns
    -------
    Result

    Examples
    --------
    >>> "beta" in dcedeconv.load(result_folder).maps
    True
    """
    path = as_path(folder, "folder")
    record = read_record(path / RECORD)
    if record is None or not {"units", "regions", "warnings"} <= record.keys():
        raise InputError(
            f"This folder holds no readable {RECORD} from dcedeconv.",
            "Give the folder that `run` wrote, or the folder of one scan inside a cohort.",
            code="no_result",
            path=path,
        )
    if record.get("format_version") != FORMAT_VERSION:
        raise InputError(
            "A later version of dcedeconv wrote this result, in another format.",
            "Upgrade dcedeconv.",
            code="result_too_new",
            path=path,
        )
    return Result(path, record)
