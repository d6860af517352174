"""Running a table of region curves as one scan of a cohort, with a result folder like that of a
scan.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..curves import fit_table
from ..errors import InputError
from ..files.ownership import write_record
from ..files.provenance import fingerprint_inputs
from ..files.result_folder import RECORD, ResultFolder
from ..files.tables.csv_output import format_records
from ..maps import NOT_FITTED
from ..settings import CURVE_OPTIONS, Settings
from ..summary import SUMMARY_FILE, format_summary
from ..workflow.curve_tables import format_curve_table

TABLE_RESULT_FILES = "aif.csv", "regions.csv", "region_curves.csv", SUMMARY_FILE


def run_table(
    path: Path, table: dict[str, Any], settings: Settings, patience: float, spared: Sequence[Path]
) -> None:
    """Fit the curves of a table, and write their result.

    `table` holds the options that name its columns.
    """
    assert settings.output is not None
    options = {name: getattr(settings, name) for name in CURVE_OPTIONS}
    with ResultFolder(settings.output, inputs=spared).replacing(
        TABLE_RESULT_FILES, True, patience
    ) as staging:
        inputs = fingerprint_inputs([path], settings)
        found = fit_table(path, **table, **options)
        if len(set(found.names)) < len(found.names):
            raise InputError(
                "Two curves have the same name.",
                "Rename one of them.",
                code="region_name_repeated",
                path=path,
            )
        prepared = found.prepared
        regions = found.as_regions()
        rows = regions["regions"]
        data = np.full((len(rows), prepared.times.size), np.nan)
        data[:, prepared.kept] = np.where(
            found.fit.status[:, None] & NOT_FITTED, np.nan, found.data
        )
        curves = [(name, data[k], found.fit.row(k)) for k, name in enumerate(found.names)]
        contents = (
            format_curve_table(prepared),
            format_records(rows).encode(),
            format_curve_table(prepared, curves),
            format_summary(found.record | regions).encode(),
        )
        for name, content in zip(TABLE_RESULT_FILES, contents, strict=True):
            (staging / name).write_bytes(content)
        own = {"requested": settings.as_json() | table, **regions, "inputs": inputs}
        write_record(staging / RECORD, found.record | own)
