"""Comparing the settings of stored results, to tell whether their figures mean the same."""

from collections.abc import Sequence
from typing import Any

from ..maps import MAPS, KineticMap
from ..support.defaults import STANDARD_DOSE_MMOL_PER_KG
from . import DEFINING_OPTIONS, default_of
from .parsers import B1_FROM_FAT


def defining_settings_of(record: dict[str, Any]) -> dict[str, Any]:
    """Return a record's values of the `DEFINING_OPTIONS`. Of a file, only its presence counts."""
    given = record["requested"]
    settings = record["settings"]
    found = {name: settings.get(name, default_of(name)) for name in DEFINING_OPTIONS}
    found |= {name: given.get(name) for name in ("delay_range", "max_terms")}  # else by the scan
    found["hematocrit"] = found["hematocrit"] or 0.0
    is_from_fat = record.get("b1_from_fat", {}).get("applied")
    found["b1"] = B1_FROM_FAT if is_from_fat else found["b1"] not in (None, 1, B1_FROM_FAT)
    if settings.get("vfa") or isinstance(found["t1"], str):
        found["t1"] = "map"
    elif settings.get("pd_frames") and not found["t1"]:
        found["t1"] = "proton density"
    found["portal_mask"] = bool(record.get("kinetics", {}).get("portal"))
    for name in "delay_range", "kinetic_window":
        if isinstance(found[name], list):
            found[name] = "{:g} to {:g}".format(*found[name])
    if found["population_aif"]:
        found["dose"] = found["dose"] or STANDARD_DOSE_MMOL_PER_KG
    return found


def find_differences(meanings: Sequence[dict[str, Any]], of_map: str | None = None) -> list[str]:
    """Return the settings that are not the same in all results.

    With `of_map`, only those that affect that map.
    """
    needs_kinetics = of_map is None or isinstance(MAPS[of_map], KineticMap)
    found = []
    for name, defining in DEFINING_OPTIONS.items():
        values = {each[name] for each in meanings}
        if defining.is_parameter:  # If only some results have it, they differ in another setting.
            values.discard(None)
        if len(values) > 1 and (needs_kinetics or not defining.is_kinetic):
            found.append(name)
    return found
