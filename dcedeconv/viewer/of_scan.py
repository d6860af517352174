"""The viewer of a scan that has not been run, to draw its artery on."""

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..display import View, display_range
from ..errors import DcedeconvError
from ..files.images.series import Signal
from ..files.images.timing import given_times
from ..files.inputs import input_files, open_series
from ..files.ownership import write_record
from ..files.results import ResultFolder
from ..maps import MAPS
from ..settings import Settings
from ..support.arguments import as_path, as_paths, crew_of
from ..support.arrays import sampled_voxels
from ..support.grids import finite
from ..support.notes import Warnings
from .page import FOLDER, PAGE, Content, Shown, write_page

RECORD = "view.json"


def view(
    scan: str | os.PathLike | Sequence[str | os.PathLike],
    output: str | os.PathLike,
    *,
    series: Any = None,
    dt: float | None = None,
    times: str | os.PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> None:
    """Do what `dcedeconv view` does."""
    scans, warn = as_paths(scan, "scan"), Warnings()
    settings = Settings.of({"series": series, "dt": dt, "times": times})
    found, seconds = open_series(scans, settings.series, warn), None
    given = given_times(settings, found.frames, warn)
    with suppress(DcedeconvError):  # one can draw without knowing the times
        seconds = found.timing(given, bool(times), warn).times
    inputs = [path for _, path in input_files(scans, settings)]
    folder = ResultFolder(as_path(output, "output"), RECORD, (), inputs)
    with folder.replacing([PAGE, f"{FOLDER}/maps0.js"], overwrite) as staging:
        signal = found.read()
        anatomy = finite(signal.frame(0))
        limits = display_range("anatomy", anatomy[View(found.grid).sample(anatomy != 0)])
        maps = {"anatomy": Shown(anatomy, "First frame", MAPS["anatomy"].unit, limits)}
        content = Content(found.grid, signal, seconds, maps, first_pass(signal))
        write_page(staging, content, crew_of(None, progress))
        write_record(staging / RECORD, {})
    warn.settle()


def first_pass(signal: Signal) -> int:
    """The first frame at which the rise of the brightest voxels has nearly reached its top."""
    curves = finite(signal.at(sampled_voxels(*signal.stored.shape)))
    rise = np.quantile(curves - curves[0], 0.998, axis=1)
    return int(np.argmax(rise >= 0.9 * rise.max()))
