"""A table of region curves as one scan of a cohort, with a result folder like a scan's."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis import curve_columns
from ..curves import fit_table
from ..errors import InputError
from ..files.inputs import fingerprints
from ..files.ownership import write_record
from ..files.results import RECORD, ResultFolder
from ..files.tables.csv_output import records_text
from ..maps import MAPS
from ..settings import CURVE_OPTIONS, Settings

FILES = "aif.csv", "regions.csv", "region_curves.csv"


def run_table(
    path: Path, table: dict[str, Any], settings: Settings, patience: float, spared: Sequence[Path]
) -> None:
    """`table` holds the options that name its columns."""
    assert settings.output is not None
    options = {name: getattr(settings, name) for name in CURVE_OPTIONS}
    with ResultFolder(settings.output, inputs=spared).replacing(FILES, True, patience) as staging:
        inputs = fingerprints([path], settings)
        found = fit_table(path, **table, **options)
        if len(set(found.names)) < len(found.names):
            raise InputError(f"{path}: two of its curves have one name. Rename one.")
        prepared = found.prepared
        rows = [
            {"region": name} | curve_columns(found.fit.row(k)) for k, name in enumerate(found.names)
        ]
        data = np.full((len(rows), prepared.times.size), np.nan)
        data[:, prepared.kept] = found.data
        curves = zip(found.names, data, prepared.saved("fit", found.fit), strict=True)
        contents = prepared.table(), records_text(rows).encode(), prepared.table(curves)
        for name, content in zip(FILES, contents, strict=True):
            (staging / name).write_bytes(content)
        own = {
            "requested": settings.as_json() | table,
            "regions": rows,
            "units": {name: MAPS[name].unit.format(prepared.unit) for name in found.fit.maps},
            "inputs": inputs,
        }
        write_record(staging / RECORD, found.record | own)
