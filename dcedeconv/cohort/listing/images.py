"""The images of a BIDS dataset, and whether each can serve a dynamic scan.

An *entity* is a pair such as run-2 in a file's name, and the *suffix* is the name's last word. The
schema of BIDS says which entities and suffixes exist, and what kind of data each suffix holds.
"""

import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from bidsschematools.schema import load_schema

from ...files.bids import BidsName
from ...support.findings import Reason

ARTERY_LABELS = "aif", "aorta"
MASK_SUFFIXES = "mask", "dseg"
CALIBRATION_SUFFIXES = "t1map", "tb1map", "vfa"
NAMING_ENTITIES = "label", "desc", "seg", "atlas"  # The first of these names a mask's region.
NATIVE_SPACES = "orig", "native", "scanner", "individual", "dce"
BEFORE_CONTRAST = re.compile(r"(?i)pre|no|nat|un|false|without|off|0+$")
AFTER_CONTRAST = re.compile(r"(?i)post|gad|^gd|^ce$|^enhanced")
# The groups of the schema whose images can give a T1 map, but not with this program.
OTHER_T1_GROUPS = "multiinversion", "mp2rage", "vfamt"


def unused(text: str) -> Reason:
    """Make the reason for passing over an image that might have changed the result."""
    return Reason("input_passed_over", text)


def unneeded(text: str) -> Reason:
    """Make the reason for passing over an image that the analysis has no use for."""
    return Reason("image_not_needed", text)


AFTER_INJECTION = unused(
    "T1 data from after the injection were not listed, because the analysis needs the T1 before "
    "contrast. If they are from before it, add them to the manifest yourself."
)


@cache
def read_entities() -> dict[str, Any]:
    """Return the schema's description of each entity, by its key in a file's name."""
    return {entity["name"]: entity for entity in load_schema().objects.entities.values()}


@cache
def read_other_calibration_suffixes() -> dict[str, str]:
    """Return "T1" or "B1" for each suffix that holds such data in a form that is not read."""
    rules = load_schema().rules.files.raw
    of_fields = [suffix for rule in rules.fmap.values() for suffix in rule.suffixes]
    of_t1 = [suffix for group in OTHER_T1_GROUPS for suffix in rules.anat[group].suffixes]
    kinds = {suffix.lower(): "B1" for suffix in of_fields if suffix.startswith("TB1")}
    return kinds | {suffix.lower(): "T1" for suffix in [*of_t1, "R1map", "UNIT1"]}


class Image(NamedTuple):
    """A NIfTI file with a BIDS name."""

    path: Path
    name: BidsName

    @property
    def suffix(self) -> str:
        """The suffix in lower case."""
        return self.name.suffix.lower()

    @property
    def label(self) -> str:
        """What a mask shows, according to its name."""
        return next(filter(None, map(self.name.entities.get, NAMING_ENTITIES)), self.suffix)

    @property
    def is_artery(self) -> bool:
        """Whether this is a mask of the artery. ROCKETSHIP names that desc-AIF_T1map."""
        is_named = any(self.entity(key) in ARTERY_LABELS for key in ("label", "desc"))
        return is_named and self.suffix in (*MASK_SUFFIXES, "t1map", "roi", "seg")

    @property
    def is_mask(self) -> bool:
        """Whether this is a mask or a label image."""
        return self.is_artery or self.suffix in MASK_SUFFIXES

    def entity(self, key: str) -> str:
        """Return an entity's value in a form for comparing, or "" if the name lacks the entity."""
        value = self.name.entities.get(key, "").lower()
        is_index = read_entities().get(key, {}).get("format") == "index"
        return str(int(value)) if is_index and value.isdecimal() else value


def find_own_fault(image: Image) -> Reason | None:
    """Return why an image can serve no dynamic scan, whichever that is."""
    if image.entity("desc") == "dcedeconv":
        return unneeded("Maps that dcedeconv has exported are results, and are not used as inputs.")
    if image.entity("part") not in ("", "mag"):
        return unneeded("Only magnitude images are used, and not phase, real or imaginary ones.")
    if image.is_mask or image.suffix in ("dce", *CALIBRATION_SUFFIXES):
        return None
    if kind := read_other_calibration_suffixes().get(image.suffix):
        return unused(
            f"{kind} data with the suffix _{image.name.suffix} cannot be read. Compute a {kind} "
            f"map from them, and save it with the suffix _{'T1map' if kind == 'T1' else 'TB1map'}."
        )
    if re.search("mask|roi|seg|label|dce|dyn|perf|vfa|[tb]1map|^b1", image.suffix):
        return unused(
            f"The suffix _{image.name.suffix} is not read. If these images are inputs, use the "
            "suffix _DCE, _VFA, _T1map, _TB1map, _mask or _dseg."
        )
    return unneeded("The analysis has no use for images of other kinds.")


def find_mismatch(image: Image, scan: Image) -> Reason | None:
    """Return why a mask, a map or an image for T1 does not belong to this dynamic scan."""
    for key in image.name.entities:
        own, of_scan = image.entity(key), scan.entity(key)
        if own == of_scan and key != "ce":
            continue
        if key not in read_entities():
            return unused(
                f"BIDS has no entity {key}-, so it is not known whether these images belong to the "
                "scan. If they do, add them to the manifest yourself."
            )
        is_other_space = key == "tpl" or (key == "space" and own not in NATIVE_SPACES)
        is_of_other_scan = image.is_mask and of_scan and own != of_scan
        if is_other_space or (is_of_other_scan and key not in NAMING_ENTITIES):
            what = read_entities()[key]["display_name"].lower()
            return unused(
                f"Images of another {what} ({key}-) than the dynamic scan were not listed. If they "
                "fit the scan, add them to the manifest yourself."
            )
    if image.suffix in ("t1map", "vfa") and not image.is_mask:
        if image.entity("mt") == "on":
            return unused("Images with a magnetisation transfer pulse (mt-on) give a wrong T1.")
        agent = image.entity("ce")
        descriptions = [image.entity(key) for key in ("acq", "rec", "desc")]
        is_called_after = any(
            AFTER_CONTRAST.search(text) and not BEFORE_CONTRAST.match(text) for text in descriptions
        )
        if is_called_after or (agent and not BEFORE_CONTRAST.match(agent)):
            return AFTER_INJECTION
    return None
