"""What each column of a cohort's tables means, for columns.csv."""

from ..maps import CHOSEN_MODELS, FRACTION_COLUMNS, MAPS, REGION_QUANTITIES, STATUS_MEANINGS
from ..settings import DEFINING_OPTIONS
from ..settings.rules import option_name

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
OTHER_COLUMNS = {
    "id": ("", "The scan's id in the manifest"),
    "subject": ("", "The subject's name in the manifest"),
    "visit": ("", "The visit's name in the manifest"),
    "status": ("", "done or failed"),
    "error": ("", "Why the scan failed"),
    "warnings": ("", "The scan's warnings"),
    "outlier": ("", "How the scan stands out from the cohort"),
    "region": ("", "The region's name"),
    "voxels": ("voxels", "Voxels in the region"),
    "size_ml": ("mL", "Size of the region"),
    "share_not_fitted": ("fraction", "Fraction of the region that was not fitted, for any reason"),
    "share_unreliable": (
        "fraction",
        "Fraction of the region with any flag that makes flow unreliable",
    ),
    "notes": ("", "The scan's notes, which record normal assumptions"),
    "measure": ("", "A column of cohort.csv"),
    "baseline": ("that of the measure", "The measure at the baseline visit"),
    "value": ("that of the measure", "The measure at this visit"),
    "change": ("that of the measure", "value - baseline"),
    "change_percent": (
        "%",
        "The change as a percentage of the baseline, for measures that are positive",
    ),
    "exceeds_rc": ("", "Whether change_percent is below rc_fall_percent or above rc_rise_percent"),
    "note": ("", "Why a change is missing, or is to be read with care"),
    "subjects": ("subjects", "The number of subjects behind the figures of this row"),
    "wcv_percent": ("%", "Within-subject CV: the root of the mean of variance / mean squared"),
    "rc_percent": ("%", "Repeatability coefficient: 2.77 wcv_percent"),
    "wcv_low_percent": ("%", "Lower limit of the 95 % confidence interval of wcv_percent"),
    "wcv_high_percent": ("%", "Upper limit of the 95 % confidence interval of wcv_percent"),
    "rc_fall_percent": ("%", "A fall beyond this is a real change, at the 95 % level"),
    "rc_rise_percent": ("%", "A rise beyond this is a real change, at the 95 % level"),
    "note_codes": ("", "A code for each sentence of the note"),
    "group": ("", "The value of the column that --group-by names, or all"),
    "low_percent": ("%", "Lower limit of the 95 % t interval of the group's change"),
    "high_percent": ("%", "Upper limit of the 95 % t interval of the group's change"),
    "icc": ("fraction", "One-way intraclass correlation, ICC(1,1)"),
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
    return OTHER_COLUMNS.get(column)
