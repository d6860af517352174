"""The tables aif.csv and region_curves.csv, which have one row for each frame."""

from collections.abc import Iterable

import numpy as np

from ..aif.curves import PreparedAif
from ..deconvolution.fit import Fit
from ..files.tables.csv_output import format_csv


def tabulate_fits(prepared: PreparedAif, fit: Fit) -> dict[str, np.ndarray]:
    """Return a fit's curves at every frame, by the ending of their columns' names."""
    fits = {"_fit": fit} | ({"_kinetic_fit": fit.kinetic} if fit.kinetic else {})
    return {ending: prepared.tabulated("fit", each) for ending, each in fits.items()}


def format_curve_table(
    prepared: PreparedAif, curves: Iterable[tuple[str, np.ndarray, Fit]] = ()
) -> bytes:
    """Return CSV with the times, the AIF, and each (name, data at every frame, fit) of `curves`."""
    columns = {"time_s": prepared.times, "aif": prepared.aif}
    for name, data, fit in curves:
        own = {"": data} | tabulate_fits(prepared, fit)
        while any(name + ending in columns for ending in own):
            name += "_"
        columns |= {name + ending: values for ending, values in own.items()}
    return format_csv(list(columns), zip(*columns.values(), strict=True)).encode()
