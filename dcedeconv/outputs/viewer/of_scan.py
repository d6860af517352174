"""The viewer of a scan that has not been analysed, in which the user can draw the artery."""

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...core.signal import Signal
from ...errors import DcedeconvError
from ...files.images.timing import read_given_times
from ...files.inputs import open_series
from ...files.ownership import write_record
from ...files.provenance import input_files
from ...files.result_folder import ResultFolder
from ...maps import MAPS
from ...numerics.arrays import sample_voxels
from ...numerics.grids import as_finite
from ...runtime.parallel import make_thread_pool
from ...settings import Settings
from ...support.arguments import as_path, as_paths
from ...support.findings import Findings
from ...workflow.display import SliceView, display_range
from .page import DATA_FOLDER, VIEWER_PAGE, ShownMap, ViewerContent, repeat_options, write_page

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
    """Do what `dcedeconv view` does. The keywords are that command's options."""
    scans = as_paths(scan, "scan")
    warn = Findings()
    settings = Settings.of({"series": series, "dt": dt, "times": times})
    found = open_series(scans, settings.series, warn)
    seconds = None
    given = read_given_times(settings, found.frames, warn)
    with suppress(DcedeconvError):  # one can draw without knowing the times
        seconds = found.timing(given, bool(times), warn).times
    inputs = [path for _, path in input_files(scans, settings)]
    folder = ResultFolder(as_path(output, "output"), RECORD, (), inputs)
    with folder.replacing([VIEWER_PAGE, f"{DATA_FOLDER}/maps0.js"], overwrite) as staging:
        signal = found.read()
        anatomy = as_finite(signal.frame(0))
        limits = display_range("anatomy", anatomy[SliceView(found.grid).sample(anatomy != 0)])
        maps = {"anatomy": ShownMap(anatomy, "First frame", MAPS["anatomy"].unit, limits)}
        content = ViewerContent(
            found.grid,
            signal,
            seconds,
            maps,
            find_first_pass(signal),
            options=repeat_options(settings),
        )
        write_page(staging, content, make_thread_pool(None, progress))
        write_record(staging / RECORD, {})
    warn.finish()


def find_first_pass(signal: Signal) -> int:
    """Return the first frame in which the brightest voxels have nearly reached their peak."""
    curves = as_finite(signal.at(sample_voxels(*signal.stored.shape)))
    rise = np.quantile(curves - curves[0], 0.998, axis=1)
    return int(np.argmax(rise >= 0.9 * rise.max()))
