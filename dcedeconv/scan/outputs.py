"""The step that writes the maps, the 4D outputs and the AIF."""

from pathlib import Path

import numpy as np

from ..files.images.output import Spool, new_header, write_image, write_stream
from ..files.images.sidecar import sidecar_text
from ..maps import MAPS, file_name
from .work import Maps, Work


def write_maps(work: Work) -> None:
    work.pending.append(work.helper.start(write_arrays, work.staging, work, work.maps, work.spools))
    if "registered" in work.settings.save:
        work.pending.append(work.helper.start(write_registered, work))


def write_registered(work: Work) -> None:
    """With a sidecar, which holds uneven times too, and the sequence where that is known."""
    series, timing = work.inputs.series, work.inputs.timing
    step = timing.interval if timing.even else 0
    header = new_header(series.grid, np.float32, series.frames, step, "registered signal")
    frames = (work.signal.frame(frame).data for frame in range(series.frames))
    write_stream(work.staging / "registered.nii.gz", header, frames)
    fields = series.acquisition.as_fields()
    if spgr := work.inputs.spgr:
        fields |= {"RepetitionTimeExcitation": spgr.tr, "FlipAngle": spgr.flip_angle}
    (work.staging / "registered.json").write_bytes(sidecar_text(timing.times, fields))


def write_arrays(folder: Path, scan: Work, maps: Maps, spools: dict[str, Spool]) -> None:
    timing = scan.inputs.timing
    (folder / "aif.csv").write_bytes(scan.prepared.table())
    for name in MAPS:
        path, text = folder / file_name(name), f"{name} [{scan.unit(name)}]"
        if name in maps:
            write_image(
                path, scan.inputs.series.grid, maps[name], text, shown=scan.ranges.get(name)
            )
        elif name in spools and name in scan.settings.save:
            timed = timing.even and name != "coefficients"
            spools[name].write(path, text, timing.interval if timed else 0)
