"""What every kinetic model declares, and from which its maps and columns follow."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..deconvolution.model import Model
from ..maps import MAPS


@dataclass(frozen=True)
class Parameter:
    """A quantity that a kinetic model reports.

    `name` is a key of `MAPS`, which holds the title and the unit. `bounds` are in that unit.
    With `has_sd`, the model also reports the map <name>_sd.
    """

    name: str
    bounds: tuple[float, float] = (0, np.inf)
    has_sd: bool = False

    @property
    def unit(self) -> str:
        """The unit of the parameter's map."""
        return MAPS[self.name].unit


class KineticModel(Model):
    """A tracer-kinetic model, which is fitted together with an arterial delay."""

    title: ClassVar[str]  # The model's name in a sentence.
    parameters: ClassVar[tuple[Parameter, ...]]
    inputs: ClassVar[tuple[str, ...]] = ("aif",)  # The names of the curves that supply the tissue.

    @classmethod
    def map_names(cls) -> list[str]:
        """Return the names of the maps and columns that the model adds to a result."""
        names = [parameter.name for parameter in cls.parameters]
        names += [f"{parameter.name}_sd" for parameter in cls.parameters if parameter.has_sd]
        return [*names, "kinetic_delay", "kinetic_residual"]
