"""What each column of a cohort's tables means, for columns.csv."""

from ..maps import MAPS, MEANINGS, SHARES
from ..result import MEANING

FLOW = MAPS["beta"].unit
FIGURES = {  # of a scan, by column: the place in run.json, the unit and the meaning
    "frame_interval_s": ("frames", "interval", "s", "Median interval between frames"),
    "times_source": ("frames", "source", "", "Where the frame times came from"),
    "baseline_frames": ("frames", "baseline_frames", "frames", "Frames before the bolus"),
    "aif_voxels": ("aif", "voxels", "voxels", "Voxels behind the AIF"),
    "aif_arrival_s": ("aif", "arrival_s", "s", "Time of the last frame before the bolus"),
    "aif_time_to_peak_s": ("aif", "time_to_peak_s", "s", "From then to the AIF's peak"),
    "aif_peak": ("aif", "peak", "see aif_unit", "Height of the AIF's peak"),
    "aif_unit": ("aif", "unit", "", "Unit of the AIF, and of every enhancement"),
    "motion_shift_mm": ("motion", "shift_mm", "mm", "Largest shift of a whole frame"),
    "motion_jitter_mm": ("motion", "jitter_mm", "mm", "Motion of edges between frames"),
    "motion_organ_mm": ("motion", "organ_mm", "mm", "RMS motion of the most mobile organ"),
    "motion_left_mm": ("registration", "organ_left_mm", "mm", "The same, after registration"),
    "enhancing_voxels": ("voxels", "enhancing", "voxels", "Voxels of the scan that enhance"),
    "median_beta": ("voxels", "median_beta", FLOW, "Median flow of those"),
}
SETTINGS = {  # where the option's name does not say it
    "hematocrit": ("fraction", "0 gives the flow of blood, and any other value that of plasma"),
    "t1": ("s", "T1 of tissue, or map"),
    "t1_blood": ("s", "T1 of blood"),
    "tr": ("s", "Repetition time"),
    "flip_angle": ("degrees", "Nominal flip angle"),
    "relaxivity": ("1/(mM s)", "Relaxivity of the contrast agent"),
    "dose": ("mmol/kg", "Dose behind the population's AIF"),
    "delay": ("s", "The arterial delay, if it was fixed"),
    "delay_range": ("s", "The delays that were searched, if they were given"),
    "scale": ("1/s", "The Laguerre scale, if it was fixed"),
}
OTHERS = {
    "id": ("", "The scan's id in the manifest"),
    "subject": ("", "Who was scanned"),
    "visit": ("", "The visit's name in the manifest"),
    "status": ("", "done or failed"),
    "error": ("", "Why the scan failed"),
    "warnings": ("", "The scan's warnings"),
    "outlier": ("", "How the scan stands out from the cohort"),
    "region": ("", "The region's name"),
    "voxels": ("voxels", "Voxels in the region"),
    "size_ml": ("mL", "Size of the region"),
    "share_not_fitted": ("fraction", "Share of the region that was not fitted, for any reason"),
    "measure": ("", "A column of cohort.csv"),
    "baseline": ("that of the measure", "The measure at the baseline visit"),
    "value": ("that of the measure", "The measure at this visit"),
    "change": ("that of the measure", "value - baseline"),
    "change_percent": ("%", "change over baseline, where that is above 0"),
    "exceeds_rc": ("", "Whether change_percent, up or down, is beyond rc_percent"),
    "note": ("", "Why a change is missing, or is to be read with care"),
    "subjects": ("subjects", "Those with the measure at two or more of the repeated visits"),
    "wcv_percent": ("%", "Within-subject CV: the root of the mean of variance / mean squared"),
    "rc_percent": ("%", "Repeatability coefficient: 2.77 wcv_percent"),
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
FLAGS = {SHARES[flag]: meaning for flag, meaning in MEANINGS.items()}


def map_of(column: str) -> str | None:
    """The map that a column summarises."""
    name, _, statistic = column.rpartition("_")
    if column.startswith("curve_"):
        name, statistic = column.removeprefix("curve_"), "mean"
    return name if name in MAPS and statistic in STATISTICS else None


def explain(column: str) -> tuple[str, str] | None:
    """The unit, in which {} stands for that of the enhancement, and the meaning."""
    if name := map_of(column):
        spec, which = MAPS[name], "enhancing" if MAPS[name].shape_only else "fitted"
        if column.startswith("curve_"):
            return spec.unit, f"{spec.title}, from the fit of the region's mean curve"
        return spec.unit, f"{spec.title}: {STATISTICS[column.rpartition('_')[2]].format(which)}"
    if column in FIGURES:
        return FIGURES[column][2:]
    if column in FLAGS:
        return "fraction", f"Share of the region with this flag: {FLAGS[column]}"
    if column.startswith("share_class_"):
        return "fraction", f"Share of the region in the scan's class {column.rpartition('_')[2]}"
    if column in MEANING:
        unit, meaning = SETTINGS.get(column, ("", "As given, or as --auto resolved it"))
        return unit, f"The setting --{column.replace('_', '-')}. {meaning}"
    return OTHERS.get(column)
