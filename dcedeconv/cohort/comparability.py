"""Which differences between two analyses forbid a comparison of their figures."""

from collections.abc import Iterable
from typing import Any

from ..result import DEPENDENT_SETTINGS, find_differences
from ..settings.rules import option_name
from ..support.wording import join_words

PATIENT_VALUES = "hematocrit", "t1_blood", "dose"  # These may differ between scans of one study.
SETTING_NAMES = {
    "signal": "the conversion of the signal",
    "t1": "the T1 of the tissue",
    "b1": "the B1 correction",
    "inflow": "the inflow correction",
    "hematocrit": "the haematocrit",
    "population_aif": "the source of the AIF",
    "tr": "the TR",
    "flip_angle": "the flip angle",
    "t1_blood": "the T1 of blood",
    "register": "the motion correction",
    "pool": "the spatial averaging",
    "method": "the deconvolution method",
    "kinetics": "the kinetic model",
    "portal_mask": "the use of a portal curve",
}


def name_settings(names: Iterable[str]) -> str:
    """Name settings in a sentence, each with its option."""
    return join_words(
        f"{SETTING_NAMES[name]} ({option_name(name)})"
        if name in SETTING_NAMES
        else option_name(name)
        for name in names
    )


def is_measured_value(name: str, values: Iterable[Any]) -> bool:
    """Tell whether a setting differs only as a measurement does, which leaves scans comparable."""
    if name == "hematocrit":
        return all(values)  # Without a haematocrit, flow is that of blood and not of plasma.
    if name == "t1":
        return all(isinstance(value, float) for value in values)
    return name in DEPENDENT_SETTINGS


def find_incomparable(
    first: dict[str, Any], second: dict[str, Any], of_map: str | None = None
) -> list[str]:
    """Return the settings whose difference forbids comparing two results, or one of their maps."""
    differing = find_differences([first, second], of_map)
    return [name for name in differing if not is_measured_value(name, (first[name], second[name]))]


def comparable_settings(settings: dict[str, Any]) -> tuple:
    """Return a key that is equal for results whose figures can be compared."""
    return tuple(value for name, value in settings.items() if not is_measured_value(name, [value]))
