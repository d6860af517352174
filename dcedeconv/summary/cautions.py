"""Why a value should not be trusted, in sentences that are short enough to stand beside it."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..maps import (
    DESCRIPTIVE_MAPS,
    FRACTION_COLUMNS,
    KINETIC_SYMBOLS,
    NOT_FITTED,
    Status,
    is_at_bound,
    is_enhancing,
)
from .reliability import MAX_UNRELIABLE_FRACTION, find_main_flag

MAX_CURVE_RATIO = 1.5  # Of the flow of a region's mean curve to the median of its voxels.
RENAL = "gfr", "split_function"
KINETIC = (*KINETIC_SYMBOLS, *RENAL)
FIRST_PASS = "beta", "mtt", "delay", "fp"
# These measures are inversely proportional to the height of the AIF.
SCALED = "beta", "volume", "fp", "ps", "ft", "khe", "ktrans", "ve", "vp", "gfr"
SCALED_BY_AIF = (*SCALED, "iauc60_ratio", "iauc90_ratio")
FITTED = ("beta", "volume", "mtt", "delay", *KINETIC, *DESCRIPTIVE_MAPS)
# A measure that is computed from others inherits their cautions.
SOURCES = {"kep": ("ktrans", "ve"), "gfr": ("ft",), "split_function": ("ft",)}

# For the code of a warning about the whole scan: the measures that it affects, and the caution.
SCAN_CAUTIONS: dict[str, tuple[tuple[str, ...], str]] = {
    "interval": (FITTED, "The frame interval is implausible."),
    "frame_order": (FITTED, "The frames may be out of order."),
    "gain": (FITTED, "The gain changes during the scan."),
    "motion": (FITTED, "Motion was not corrected."),
    "motion_left": (FITTED, "Motion remains after the correction."),
    "aif_late": (FITTED, "The AIF arrives after the tissue enhances."),
    "aif_mask": (FITTED, "The AIF may not be from an artery."),
    "coarse_frames": (FIRST_PASS, "The frames are too slow for the first pass."),
    "first_pass": (FIRST_PASS, "The frames miss a part of the first pass."),
    "aif_level": (SCALED_BY_AIF, "The height of the AIF is implausible."),
    "saturation": (SCALED_BY_AIF, "The signal of the blood is saturated."),
    "blood_saturated": (SCALED_BY_AIF, "The signal of the blood is saturated."),
    "inflow": (SCALED_BY_AIF, "Inflow distorts the AIF."),
    "arteries_disagree": (SCALED_BY_AIF, "The arteries give different AIFs."),
    "population_aif": (SCALED_BY_AIF, "The AIF is not that of this patient."),
    "implausible": (SCALED_BY_AIF, "The values of the whole scan are implausible."),
    "drift": (("volume", "ktrans", "ps", "ve", "kep", "khe"), "The scanner's signal drifts."),
    "hematocrit": (SCALED[2:], "No haematocrit was given."),
    "kinetics_signal": (KINETIC, "The signal was not converted to concentration."),
    "heart_flow": (("beta",), "In the myocardium this flow is too low. Report Fp."),
    "liver_flow": (("beta",), "This flow leaves out the portal vein."),
    "kidney_regions": (RENAL, "The kidneys overlap, or their volumes are implausible."),
}
# The same for the warnings that name their regions.
REGION_CAUTIONS: dict[str, tuple[tuple[str, ...], str]] = {
    "kinetic_misfit": (KINETIC, "The model does not fit the region's curve."),
    "implausible_region": (SCALED, "The region's values are impossible for tissue."),
    "region_cut": (RENAL, "The scan covers only a part of this kidney."),
}
# Results before version 0.8 do not record which values these two warnings concern.
UNRECORDED_SHORTFALLS = {
    "kinetics_first_pass": (("fp",), "the frames are too slow"),
    "kinetics_duration": (tuple(KINETIC_SYMBOLS), "the scan is too short"),
}
# What is wrong with a voxel or a curve that has each flag.
FLAG_WORDS = {
    Status.NO_ENHANCEMENT: "no enhancement above the noise",
    Status.DELAY_AT_LIMIT: "a delay at the limit of its range",
    Status.POOR_FIT: "a poor fit",
    Status.LEFT_SLAB: "frames outside the slab",
    Status.SLAB_PROFILE: "a wrong T1 from the slab profile",
}


class Cautions:
    """Finds the cautions for the values of one result. `name` is always that of a map or column."""

    def __init__(self, record: Mapping[str, Any]) -> None:
        findings = record.get("findings", [])
        self._codes = list(dict.fromkeys(finding["code"] for finding in findings))
        self._about_regions = [each for each in findings if each["code"] in REGION_CAUTIONS]
        self._of_scan: dict[str, tuple[str, ...]] = {}
        self._shortfalls = record.get("kinetics", {}).get("unreliable")
        if self._shortfalls is None:
            unmet = [each for code, each in UNRECORDED_SHORTFALLS.items() if code in self._codes]
            self._shortfalls = {name: cause for names, cause in unmet for name in names}

    def of_scan(self, name: str) -> tuple[str, ...]:
        """Return the cautions that hold for a measure in every region."""
        if name not in self._of_scan:
            sources = [each for each in SOURCES.get(name, (name,)) if each in self._shortfalls]
            found = [f"For this model, {self._shortfalls[each]}." for each in sources]
            listed = (SCAN_CAUTIONS[code] for code in self._codes if code in SCAN_CAUTIONS)
            found += [text for affected, text in listed if name in affected]
            self._of_scan[name] = tuple(dict.fromkeys(found))
        return self._of_scan[name]

    def of_value(self, region: Mapping[str, Any], name: str) -> tuple[str, ...]:
        """Return the cautions for one measure of a row of regions.csv."""
        if region.get("voxels") == 0:
            return ("The region is empty.",)
        if name == "size_ml":
            return ()
        found = list(judge_flags(region, name))
        for finding in self._about_regions:
            affected, text = REGION_CAUTIONS[finding["code"]]
            if name in affected and f'"{region["region"]}"' in finding["text"]:
                found.append(text)
        if name in ("beta", "fp") and differs_from_voxels(region, name):
            found.append("The mean curve disagrees with most voxels. Some may contain a vessel.")
        if name in KINETIC:
            found += judge_kinetic_value(region, name)
        status = region.get("curve_status")
        if status is not None and is_enhancing(status) and name not in RENAL:
            if region.get(f"curve_{name}") is None:
                found.append(
                    "The model of the mean curve does not determine this value."
                    if name in KINETIC
                    else "The scan is too short for this measure."
                )
            elif name == "beta" and region["curve_beta"] < 0:
                found.append("A flow cannot be negative.")
        return tuple(dict.fromkeys([*found, *self.of_scan(name)]))


def differs_from_voxels(region: Mapping[str, Any], name: str) -> bool:
    """Tell whether the mean curve's value lies far above that of three quarters of the voxels."""
    if not (region.get(f"curve_{name}") and region.get(f"{name}_median")):
        return False
    limit = max(region[f"{name}_q3"], MAX_CURVE_RATIO * region[f"{name}_median"])
    return region[f"curve_{name}"] > limit


def judge_flags(region: Mapping[str, Any], name: str) -> Iterator[str]:
    """Yield the cautions that follow from the flags of the voxels and of the mean curve."""
    status = region.get("curve_status") or 0
    main_flag = find_main_flag(region) if "voxels" in region else None
    if main_flag:
        words = FLAG_WORDS.get(main_flag, "no fit")
        yield f"{100 * region[FRACTION_COLUMNS[main_flag]]:.0f} % of the voxels have {words}."
    if not status:
        return
    if status & NOT_FITTED:
        yield "The curve could not be fitted."
    for flag, words in FLAG_WORDS.items():
        if status & flag.value and flag != main_flag:
            yield f"The mean curve has {words}."
    if name in ("volume", "mtt") and status & Status.NO_WASHOUT.value:
        yield "The scan ends before washout, so this is a lower limit."


def judge_kinetic_value(region: Mapping[str, Any], name: str) -> Iterator[str]:
    """Yield the cautions that follow from the bounds of a kinetic model."""
    for source in SOURCES.get(name, (name,)):
        subject = "It" if source == name else f"Its {KINETIC_SYMBOLS[source]}"
        if is_at_bound(source, region.get(f"curve_{source}")):
            yield f"{subject} is at a bound of the fit."
        elif is_at_bound(source, region.get(f"{source}_median")):
            yield f"{subject} is at a bound in most voxels."
    share = region.get(FRACTION_COLUMNS[Status.KINETICS_AT_BOUND]) or 0
    if share > MAX_UNRELIABLE_FRACTION:
        yield f"In {100 * share:.0f} % of the voxels, a parameter is at a bound."
    total = (region.get("curve_ve") or 0) + (region.get("curve_vp") or 0)
    if name in ("ve", "vp", "kep") and total > 1:
        yield "The sum ve + vp is above 1."
