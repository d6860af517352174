"""The units and meanings of the columns that a cohort copies from each scan's record.

The other columns are declared in the modules that compute them.
"""

from functools import cache

from ..maps import CHOSEN_MODELS, FRACTION_COLUMNS, MAPS, REGION_QUANTITIES, STATUS_MEANINGS
from ..settings import DEFINING_OPTIONS
from ..settings.rules import option_name
from ..workflow.steps.regions import REGION_COLUMNS

FLOW_UNIT_TEXT = MAPS["beta"].unit
# The columns that describe a whole scan: their place in run.json, their unit and meaning.
SCAN_COLUMNS = {
    "frame_interval_s": ("frames", "interval", "s", "Median interval between frames"),
    "times_source": ("frames", "source", "", "Where the frame times came from"),
    "baseline_frames": ("frames", "baseline_frames", "frames", "Frames before the bolus"),
    "duration_s": (
        "frames",
        "duration_s",
        "s",
        "Time from the arrival of the bolus to the last fitted frame",
    ),
    "aif_late_mm": (
        "aif",
        "late_level_mm",
        "mM",
        "Concentration of the AIF one to two minutes after the bolus",
    ),
    "aif_voxels": ("aif", "voxels", "voxels", "Number of voxels that the AIF is the mean of"),
    "aif_arrival_s": ("aif", "arrival_s", "s", "Time of the last frame before the bolus"),
    "aif_time_to_peak_s": (
        "aif",
        "time_to_peak_s",
        "s",
        "Time from the last baseline frame to the peak of the AIF",
    ),
    "aif_peak": ("aif", "peak", "see aif_unit", "Height of the AIF's peak"),
    "aif_unit": ("aif", "unit", "", "Unit of the AIF, and of every enhancement"),
    "motion_shift_mm": ("motion", "shift_mm", "mm", "Largest translation of a whole frame"),
    "motion_jitter_mm": ("motion", "jitter_mm", "mm", "Motion of edges between frames"),
    "motion_organ_mm": ("motion", "organ_mm", "mm", "RMS motion of the most mobile organ"),
    "motion_left_mm": (
        "registration",
        "organ_left_mm",
        "mm",
        "RMS motion of the most mobile organ, after motion correction",
    ),
    "enhancing_voxels": ("voxels", "enhancing", "voxels", "Voxels of the scan that enhance"),
    "median_beta": (
        "voxels",
        "median_beta",
        FLOW_UNIT_TEXT,
        "Median flow of the voxels that enhance",
    ),
}
SPREAD = "the SD between the region's {} voxels, which is a spread and no error bar"
STATISTICS = {
    "median": "the median over the region's {} voxels",
    "q1": "the lower quartile over the region's {} voxels",
    "q3": "the upper quartile over the region's {} voxels",
    "mean": "the mean over the region's {} voxels",
    "sd": SPREAD,
    "spread": SPREAD,
}
FLAG_COLUMNS = {FRACTION_COLUMNS[flag]: meaning for flag, meaning in STATUS_MEANINGS.items()}


@cache
def map_of_column(column: str) -> str | None:
    """Return the name of the map that a column summarises, if there is one."""
    name, _, statistic = column.rpartition("_")
    if column.startswith("curve_"):
        name = column.removeprefix("curve_")
        statistic = "mean"
    return name if name in MAPS and statistic in STATISTICS else None


def explain_column(column: str) -> tuple[str, str] | None:
    """Return a column's unit and meaning.

    In the unit, {} stands for the unit of the enhancement.
    """
    if name := map_of_column(column):
        spec = MAPS[name]
        which = "enhancing" if MAPS[name].shape_only else "fitted"
        if column.startswith("curve_"):
            return spec.unit, f"{spec.title}, from the fit of the region's mean curve"
        return spec.unit, f"{spec.title}: {STATISTICS[column.rpartition('_')[2]].format(which)}"
    if column in REGION_QUANTITIES:
        return REGION_QUANTITIES[column]
    if column.startswith("share_model_"):
        model = CHOSEN_MODELS[int(column[-1]) - 1]
        return "fraction", f"Fraction of the region's enhancing voxels whose best model is {model}"
    if column in SCAN_COLUMNS:
        return SCAN_COLUMNS[column][2:]
    if column in FLAG_COLUMNS:
        return "fraction", f"Fraction of the region with this flag: {FLAG_COLUMNS[column]}"
    if column.startswith("share_class_"):
        return (
            "fraction",
            f"Fraction of the region in the scan's tissue class {column.rpartition('_')[2]}",
        )
    if defining := DEFINING_OPTIONS.get(column):
        return defining.unit, f"The setting {option_name(column)}. {defining.meaning}"
    return REGION_COLUMNS.get(column)
