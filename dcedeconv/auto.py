"""--auto: the options that the inputs allow. The headers propose them, and the data may object."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .files.images.series import Series
from .files.inputs import plain_echo
from .settings import COMPANIONS, OPTIONS, SPGR_OPTIONS, Settings, option_name

FEWEST_ACROSS = 12  # voxels along two axes; anything smaller is a list of curves, not an image
HIGH_FIELD, T1_BLOOD_THERE = (2.5, 3.5), 1.65  # T and s
NO_IMAGE = "the scan is no image"


@dataclass
class Choices:
    requested: Settings
    added: dict[str, Any] = field(default_factory=dict)
    declined: dict[str, str] = field(default_factory=dict)  # by option: why not

    def offer(self, name: str, value: Any, objection: str | None = None) -> None:
        if self.requested.is_open(name):
            self.added[name] = value
            if objection:
                self.decline(name, objection)

    def decline(self, name: str, reason: str) -> None:
        """Take back an option that was added, and those that were added for its sake."""
        if self.added.pop(name, None):
            self.declined[name] = reason
            for other in {"signal": SPGR_OPTIONS, "vfa": ["inflow"]}.get(name, ()):
                self.added.pop(other, None)

    def unused(self) -> list[str]:
        """The options that were given for a choice that was not made."""
        names = list(SPGR_OPTIONS if "signal" in self.declined else [])
        for name, needed in COMPANIONS.items():
            if needed in names or not (needed in self.added or self.requested.holds(needed)):
                names.append(name)
        return list(filter(self.requested.holds, names))

    def settings(self, **more: Any) -> Settings:
        given = {name: getattr(self.requested, name) for name in self.requested.given}
        if "register" in self.declined:
            given["save"] = [name for name in self.requested.save if name != "registered"]
        return Settings.of(given | self.added | dict.fromkeys([*self.unused(), "auto"]) | more)

    def words(self) -> list[str]:
        """In place of --auto, these give the same maps."""
        words = []
        for name in filter(self.added.__contains__, OPTIONS):
            value = self.added[name]
            for each in value if isinstance(value, tuple) else [value]:
                words += [option_name(name)] if each is True else [option_name(name), str(each)]
        return words

    def advice(self) -> list[str]:
        """What one more input would improve."""
        settings, advice = self.settings(), []
        if settings.auto_aif:
            advice.append("--aif-mask, if the artery in the report is not the one that you want")
        if settings.signal == "spgr" and not (settings.vfa or isinstance(settings.t1, Path)):
            advice.append("--vfa or a map for --t1, to allow for each tissue's T1 and for inflow")
        if settings.signal == "spgr" and not settings.t1_blood:
            advice.append("--t1-blood, with which flow scales")
        if settings.hematocrit is None:
            advice.append("--hematocrit, for the flow of plasma in place of that of blood")
        return advice


def choose(requested: Settings, series: Series) -> Choices:
    """Without --auto nothing is open, so nothing is added."""
    choices = Choices(requested)
    choices.offer("auto_aif", True)
    for name in "register", "pool":
        choices.offer(
            name, True, None if sorted(series.grid.shape)[1] >= FEWEST_ACROSS else NO_IMAGE
        )
    echo = plain_echo(requested, series.acquisition)
    choices.offer("signal", "spgr", echo if isinstance(echo, str) else None)
    if choices.added.get("signal", requested.signal) == "spgr":
        if (
            HIGH_FIELD[0]
            < series.acquisition.numbers.get("MagneticFieldStrength", 0)
            < HIGH_FIELD[1]
        ):
            choices.offer("t1_blood", T1_BLOOD_THERE)
        if series.study and len(series.paths) == 1:
            from .files.images.dicom.flip_angles import usable_for_t1

            choices.offer("vfa", tuple(series.paths), usable_for_t1(series))  # type: ignore[arg-type]
        has_map = "vfa" in choices.added or requested.vfa or isinstance(requested.t1, Path)
        if has_map and not (requested.aif or requested.population_aif):
            choices.offer("inflow", True)
    return choices
