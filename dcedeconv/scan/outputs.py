"""The step that writes the maps, the 4D outputs and the AIF."""

from pathlib import Path

from ..files.images.output import Spool, write_image
from ..files.tables.csv_output import csv_text
from ..maps import MAPS, SAVED
from .prepared import Scan
from .work import Maps, Work


def write_maps(work: Work) -> None:
    work.meanwhile(write_arrays, work.staging, work.scan, work.maps, work.spools)


def write_arrays(folder: Path, scan: Scan, maps: Maps, spools: dict[str, Spool]) -> None:
    prepared, timing = scan.prepared, scan.inputs.timing
    table = csv_text(["time_s", "aif"], zip(prepared.times, prepared.aif, strict=True))
    (folder / "aif.csv").write_bytes(table.encode())
    for name, spec in (MAPS | SAVED).items():
        path, text = folder / f"{name}.nii.gz", f"{name} [{spec.unit or prepared.unit}]"
        if name in maps:
            write_image(path, scan.inputs.series.grid, maps[name], text)
        elif name in spools:
            timed = timing.even and name != "coefficients"
            spools[name].write(path, text, timing.interval if timed else 0)
