"""The report's tables of regions and classes, cut into parts that fit a screen and a page."""

from math import ceil
from typing import Any, NamedTuple

from ...maps import FRACTION_COLUMNS, KINETIC_SYMBOLS, MAPS, STATUS_MEANINGS, UNRELIABLE, Status
from ...workflow.finished import FinishedRun

MAX_COLUMNS = 5
MIN_MENTIONED_FRACTION = 0.05  # A flag on fewer of a region's voxels is not mentioned.
# The maps that are tabulated, under the heading of their table.
TABLES = {
    "Deconvolution": ("beta", "volume", "mtt", "delay"),
    "Kinetic model": tuple(KINETIC_SYMBOLS),
    "Descriptive maps": ("iauc60_ratio", "time_to_peak", "washout"),
}


class Column(NamedTuple):
    """A map in a table."""

    name: str
    title: str
    unit: str


def plan_tables(run: FinishedRun, rows: list[dict[str, Any]]) -> list[tuple[str, list[Column]]]:
    """Return the heading and the columns of each table. A map without any value is left out."""
    tables = []
    for heading, names in TABLES.items():
        columns = [
            Column(name, run.title(name), MAPS[name].unit)
            for name in names
            if any(
                row.get(f"{name}_median") is not None or row.get(f"curve_{name}") is not None
                for row in rows
            )
        ]
        if columns:
            width = ceil(len(columns) / ceil(len(columns) / MAX_COLUMNS))
            tables += [(heading, columns[k : k + width]) for k in range(0, len(columns), width)]
    return tables


def list_region_problems(row: dict[str, Any], frames: int) -> list[str]:
    """Say what makes the figures of a region unreliable. The fit used this many `frames`."""
    if not row["voxels"]:
        return ["The region is empty."]
    problems = []
    for flag in Status:
        fraction = row[FRACTION_COLUMNS[flag]]
        if flag & UNRELIABLE and fraction >= MIN_MENTIONED_FRACTION:
            text = f"{fraction:.0%} of the voxels: {STATUS_MEANINGS[flag]}"
            if flag == Status.LEFT_SLAB:
                text += (
                    f" (the region's mean is {row['frames_outside_mean']:.0f} of {frames} frames)"
                )
            problems.append(f"{text}.")
    return problems
