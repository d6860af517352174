"""The tables aif.csv and region_curves.csv, which have one row for each frame."""

from collections.abc import Iterable

import numpy as np

from ..aif.curves import PreparedAif
from ..files.tables.csv_output import format_csv


def format_curve_table(
    prepared: PreparedAif, curves: Iterable[tuple[str, np.ndarray, np.ndarray]] = ()
) -> bytes:
    """Return CSV with the times, the AIF, and each (name, data, fit) of `curves`."""
    columns = {"time_s": prepared.times, "aif": prepared.aif}
    for name, data, fit in curves:
        while name in columns or f"{name}_fit" in columns:
            name += "_"
        columns |= {name: data, f"{name}_fit": fit}
    return format_csv(list(columns), zip(*columns.values(), strict=True)).encode()
