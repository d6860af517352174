"""The short table of a result: one row for each region and each measure that people publish.

The terminal, the pages and summary.csv all take their numbers and cautions from these rows. The
rows are computed from the record (run.json) alone, so results of earlier versions have them too.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ..files.tables.csv_output import format_records
from ..maps import DESCRIPTIVE_MAPS, KINETIC_SYMBOLS, MAPS, REGION_QUANTITIES, map_title
from .cautions import Cautions
from .reliability import find_chosen_model

Record = Mapping[str, Any]  # The content of run.json, or one of its rows of regions.

SUMMARY_FILE = "summary.csv"
# The unit and the meaning of each column.
SUMMARY_COLUMNS = {
    "region": ("", "The region's name"),
    "measure": ("", "The quantity that this row gives"),
    "unit": ("", "The unit of the measure"),
    "estimate": ("that of the measure", "The result of fitting the region's mean curve"),
    "low": ("that of the measure", "Lower limit of the 95 % interval of the estimate"),
    "high": ("that of the measure", "Upper limit of the 95 % interval of the estimate"),
    "median": ("that of the measure", "The median over the region's voxels"),
    "q1": ("that of the measure", "The lower quartile over the region's voxels"),
    "q3": ("that of the measure", "The upper quartile over the region's voxels"),
    "voxels": ("voxels", "How many voxels of the region have this measure"),
    "model": ("", "The model that gives the estimate"),
    "caution": ("", "Why this value should not be trusted. It is empty for a sound value"),
}
PUBLISHED_MAPS = "beta", "volume", "mtt", "delay", *KINETIC_SYMBOLS, *DESCRIPTIVE_MAPS
# Where there is little room, only these measures are shown.
MAIN_MEASURES = "flow", "gfr", "split_function", "khe", "fp", "ktrans"
WHOLE_SCAN = "all enhancing voxels"  # The region of a scan that was given none.
MODEL_FREE = "model-free"
MODEL_WORDS = {"tofts": "Tofts", "extended-tofts": "extended Tofts", "patlak": "Patlak"}
TITLES = {"size_ml": "Size", "gfr": "GFR", "split_function": "Split function"}
# With --kinetics best, only these models, by their numbers, determine these maps.
MODELS_WITH = {"fp": (2, 3), "vp": (2, 3), "ps": (2, 3), "ve": (1, 3)}
NORMAL_QUANTILE = 1.96  # 95 % of a normal distribution lie within this many SDs.


class SummaryRow(NamedTuple):
    """One measure of one region. A number that is not known is None."""

    region: str
    measure: str
    unit: str
    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    median: float | None = None
    q1: float | None = None
    q3: float | None = None
    voxels: int | None = None
    model: str = ""
    cautions: tuple[str, ...] = ()

    def as_dict(self) -> dict[str, Any]:
        """Return the row as summary.csv holds it."""
        return dict(zip(SUMMARY_COLUMNS, (*self[:-1], " ".join(self.cautions)), strict=True))


def summarise(record: Record) -> list[SummaryRow]:
    """Return the rows of a result. A scan without regions has one, for its median flow."""
    cautions = Cautions(record)
    if record["regions"]:
        return [
            row
            for region in record["regions"]
            for row in summarise_region(region, record, cautions)
        ]
    voxels = record["voxels"]
    whole = SummaryRow(WHOLE_SCAN, "flow", record["units"]["beta"], model=MODEL_FREE)
    found = {"median": voxels["median_beta"], "voxels": voxels["enhancing"]}
    return [whole._replace(**found, cautions=cautions.of_scan("beta"))]


def summarise_region(region: Record, record: Record, cautions: Cautions) -> Iterator[SummaryRow]:
    """Yield the rows of one region, from its row of regions.csv."""
    label, size = region["region"], region.get("voxels")
    kinetic_model = name_kinetic_model(region, record)
    if "size_ml" in region:
        note = cautions.of_value(region, "size_ml")
        yield SummaryRow(label, "size_ml", "mL", region["size_ml"], voxels=size, cautions=note)
    for name in (name for name in PUBLISHED_MAPS if name in record["units"]):
        estimate = region.get(f"curve_{name}")
        low, high = find_interval(estimate, region.get(f"curve_{name}_sd"))
        if high is not None and MAPS[name].unit == "fraction":
            high = min(high, 1.0)
        yield SummaryRow(
            label,
            "flow" if name == "beta" else name,
            record["units"][name],
            estimate,
            low,
            high,
            region.get(f"{name}_median"),
            region.get(f"{name}_q1"),
            region.get(f"{name}_q3"),
            count_voxels(region, name, record),
            kinetic_model if name in KINETIC_SYMBOLS else MODEL_FREE,
            cautions.of_value(region, name),
        )
    for name in ("gfr", "split_function") if region.get("gfr") is not None else ():
        yield SummaryRow(
            label,
            name,
            REGION_QUANTITIES[name][0],
            region[name],
            *find_interval(region[name], region.get(f"{name}_sd")),
            voxels=size,
            model=kinetic_model,
            cautions=cautions.of_value(region, name),
        )


def find_interval(estimate: float | None, sd: float | None) -> tuple[float | None, float | None]:
    """Return the 95 % interval of a quantity that cannot be negative.

    It is that of a log-normal distribution with this relative SD. Close to 0 the error is that of
    noise, so the upper limit is never below that of a normal distribution.
    """
    if estimate is None or sd is None:
        return None, None
    normal_high = estimate + NORMAL_QUANTILE * sd
    if estimate <= 0:
        return estimate, normal_high
    factor = math.exp(NORMAL_QUANTILE * math.sqrt(2 * math.log(math.hypot(1, sd / estimate))))
    return estimate / factor, max(estimate * factor, normal_high)


def name_kinetic_model(region: Record, record: Record) -> str:
    """Return the kinetic model of a region's mean curve, in words."""
    name = record["settings"].get("kinetics") or ""
    if name == "best":
        return find_chosen_model(region, of_curve=True) or "best of three"
    return MODEL_WORDS.get(name, name)


def count_voxels(region: Record, name: str, record: Record) -> int | None:
    """Return how many voxels of a region have a value in a map. A table has no voxels.

    Results before version 0.8 hold no counts, so theirs follow from the shares of the flags.
    """
    if "voxels" not in region:
        return None
    if "region_voxels" in record:
        return record["region_voxels"][region["region"]][name]
    if region.get(f"{name}_median") is None:
        return 0
    share = 1 - region["share_not_fitted"]
    if MAPS[name].shape_only:
        share -= region["share_no_enhancement"]
    if name in MODELS_WITH and region.get("share_model_1") is not None:
        share *= sum(region[f"share_model_{number}"] for number in MODELS_WITH[name])
    return round(share * region["voxels"])


def format_summary(record: Record) -> str:
    """Return the content of summary.csv."""
    return format_records([row.as_dict() for row in summarise(record)], list(SUMMARY_COLUMNS))


def title_of(measure: str, record: Record) -> str:
    """Return the name of a measure, as people should read it."""
    name = "beta" if measure == "flow" else measure
    return TITLES.get(name) or map_title(name, record["settings"].get("hematocrit"))


def select_main_rows(rows: list[SummaryRow]) -> list[SummaryRow]:
    """Return the rows of the `MAIN_MEASURES`, without a measure that no region has."""
    known = {row.measure for row in rows if row.estimate is not None or row.median is not None}
    return [row for row in rows if row.measure in MAIN_MEASURES and row.measure in known | {"flow"}]
