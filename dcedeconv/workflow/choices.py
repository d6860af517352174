"""The options that --auto has added, and those that it has declined."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ..settings import OPTIONS, Settings
from ..settings.rules import COMPANIONS, CONVERSION_OPTIONS, SIGNAL_MODEL_OPTIONS, option_name
from ..support.findings import Reason

# If --auto takes back one of these options, the options that were added for it go too.
DEPENDENT_OPTIONS = {"signal": CONVERSION_OPTIONS, "vfa": ("inflow", "b1")}


@dataclass(frozen=True)
class Choices:
    """The choices of --auto. Without --auto, nothing is ever added.

    A run gets them when they are final, and no step changes them.
    """

    requested: Settings
    place: Mapping[str, Any]  # The output folder and the number of jobs, even if not requested.
    added: Mapping[str, Any] = field(default_factory=dict)
    declined: Mapping[str, Reason] = field(default_factory=dict)

    def offering(self, name: str, value: Any, objection: Reason | None = None) -> "Choices":
        """Add an option if --auto may choose it. With an `objection`, decline it instead."""
        if not self.requested.is_open(name):
            return self
        choices = replace(self, added={**self.added, name: value})
        return choices.declining(name, objection) if objection else choices

    def declining(self, name: str, reason: Reason) -> "Choices":
        """Take back an option that was added, together with those that depend on it."""
        if name not in self.added:
            return self
        choices = self.without(name, *DEPENDENT_OPTIONS.get(name, ()))
        return replace(choices, declined={**self.declined, name: reason})

    def without(self, *names: str) -> "Choices":
        """Take back options that turn out not to be needed."""
        kept = {name: value for name, value in self.added.items() if name not in names}
        return replace(self, added=kept)

    def unused(self) -> list[str]:
        """Return the options that the user gave for a choice that --auto did not make."""
        names = list(CONVERSION_OPTIONS if "signal" in self.declined else [])
        for name, needed in COMPANIONS.items():
            if needed in names or not (needed in self.added or self.requested.holds(needed)):
                names.append(name)
        return list(filter(self.requested.holds, names))

    @cached_property
    def settings(self) -> Settings:
        """The settings with the added options in place of --auto."""
        given = {name: getattr(self.requested, name) for name in self.requested.given}
        if "register" in self.declined:
            given["save"] = [name for name in self.requested.save if name != "registered"]
        removed = dict.fromkeys([*self.unused(), "auto"])
        return Settings.of({**given, **self.added, **removed, **self.place})

    def words(self) -> list[str]:
        """Return the words of a command line that give the same maps as --auto did."""
        words = []
        for name in filter(self.added.__contains__, OPTIONS):
            value = self.added[name]
            for each in value if isinstance(value, tuple) else [value]:
                words += [option_name(name)] if each is True else [option_name(name), str(each)]
        return words

    def advice(self) -> list[str]:
        """Return a sentence for each further input that would improve the result."""
        settings = self.settings
        advice = []
        if settings.auto_aif:
            advice.append(
                "The artery was found automatically. Check its outline in the report, and give "
                "--aif-mask if it is not the one that you want."
            )
        if "pd_frames" in SIGNAL_MODEL_OPTIONS.get(settings.signal, ()):
            if not settings.has_tissue_t1:
                advice.append(
                    "Neither M0 nor T1 is known, so the result is not corrected for the profile of "
                    "the coil. Give --pd-frames if the scan has proton-density frames, or --t1."
                )
        elif settings.has_signal_model and not settings.has_t1_map:
            advice.append(
                "There is no T1 map, so the result is not corrected for the T1 of each tissue or "
                "for inflow. To correct both, give a T1 map with --t1, or images with --vfa."
            )
        if settings.hematocrit is None and not settings.kinetics:
            advice.append(
                "The maps give the flow of whole blood. For plasma flow, give --hematocrit."
            )
        return advice
