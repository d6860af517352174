"""The step that writes the maps, the 4D outputs and the AIF."""

from pathlib import Path

import numpy as np

from ...files.images.output import Spool, make_header, write_image, write_stream
from ...files.images.sidecar import format_sidecar
from ...maps import MAPS, file_name
from ..curve_tables import format_curve_table
from ..finished import Maps
from ..state import RunState


def write_maps(state: RunState) -> None:
    """Write the maps, the AIF and the 4D outputs."""
    write_arrays(state.staging, state, state.maps, state.spools)
    if "registered" in state.settings.save:
        write_registered(state)


def write_registered(state: RunState) -> None:
    """Write the motion-corrected scan, with a sidecar that holds its frame times
    and its sequence.
    """
    series = state.inputs.series
    timing = state.inputs.timing
    step = timing.interval if timing.even else 0
    header = make_header(series.grid, np.float32, series.frames, step, "registered signal")
    frames = (state.signal.frame(frame).data for frame in range(series.frames))
    write_stream(state.staging / "registered.nii.gz", header, frames)
    fields = series.acquisition.as_fields()
    if sequence := state.prepared.signal_model:
        fields |= sequence.as_header_fields()
    (state.staging / "registered.json").write_bytes(format_sidecar(timing.times, fields))


def write_arrays(folder: Path, scan: RunState, maps: Maps, spools: dict[str, Spool]) -> None:
    """Write aif.csv, the 3D `maps` and the 4D outputs that --save asks for into `folder`."""
    timing = scan.inputs.timing
    (folder / "aif.csv").write_bytes(format_curve_table(scan.prepared))

    def write(name: str) -> None:
        path = folder / file_name(name)
        shown_name = f"beta: {scan.title(name).lower()}" if name == "beta" else name
        text = f"{shown_name} [{scan.unit(name)}]"
        if name in maps:
            write_image(
                path, scan.inputs.series.grid, maps[name], text, shown=scan.ranges.get(name)
            )
        elif name in spools and name in scan.settings.save:
            timed = timing.even and name != "coefficients"
            spools[name].write(path, text, timing.interval if timed else 0)

    scan.threads.map(write, MAPS)
