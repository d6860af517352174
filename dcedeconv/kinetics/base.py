"""What every kinetic model declares, and what all of them do in the same way."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..deconvolution.fit import Values
from ..deconvolution.model import MIN_FITTED_FRAMES, Aif, Model
from ..errors import InputError
from ..maps import MAPS

# This fraction of an estimate is added to its SD, for the unknown AIF between the frames.
RELATIVE_MODEL_ERROR = 0.02
Window = tuple[float, float]  # A start and an end, in seconds after the arrival of the bolus.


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
    """A tracer-kinetic model, which is fitted together with an arterial delay.

    It is fitted to the baseline and to the frames in its window, and predicts all frames.
    """

    title: ClassVar[str]  # The model's name in a sentence.
    parameters: ClassVar[tuple[Parameter, ...]]
    inputs: ClassVar[tuple[str, ...]] = ("aif",)  # The names of the curves that supply the tissue.
    default_window: ClassVar[Window | None] = None

    def __init__(
        self,
        times: ArrayLike,
        aif: Aif,
        *,
        baseline_frames: int | None = None,
        delay: float | None = None,
        delay_range: tuple[float, float] | None = None,
        free_level: bool = True,
        window: Window | None = None,
    ) -> None:
        super().__init__(times, aif, baseline_frames)
        self.delay_range = self._resolve_delays(delay, delay_range)
        self.free_level = self.origin > 0 and free_level
        self.window = self.default_window if window is None else window
        self.in_window = self._select_frames()
        self._peak = self.aif.max()
        self._prepare()

    def _select_frames(self) -> np.ndarray:
        """Mark the frames that are fitted. Stop if the window holds too few."""
        start, end = self.window or (0, np.inf)
        is_inside = (self.times >= start) & (self.times <= end)
        if is_inside.sum() < MIN_FITTED_FRAMES:
            raise InputError(
                f"Only {is_inside.sum()} frames lie between {start:g} and {end:g} s after the "
                f"arrival of the bolus, and the kinetic model needs {MIN_FITTED_FRAMES}.",
                f"Give a wider --kinetic-window. The scan ends at {self.duration:.0f} s.",
                code="too_few_frames",
            )
        return is_inside | (self.times <= 0)

    @classmethod
    def map_names(cls) -> list[str]:
        """Return the names of the maps and columns that the model adds to a result."""
        names = [parameter.name for parameter in cls.parameters]
        names += [f"{parameter.name}_sd" for parameter in cls.parameters if parameter.has_sd]
        return [*names, "kinetic_delay", "kinetic_residual"]

    def resolved(self) -> dict[str, Any]:
        """Return the limits of the delay, and the window of time that is fitted."""
        return {"delay_range": list(self.delay_range), "window": self.window and list(self.window)}

    def scaled_aif(self, t: np.ndarray) -> np.ndarray:
        """Return the AIF with a peak of 1, which keeps the arithmetic independent of its unit."""
        return self.aif_at(t) / self._peak

    def _estimate(self, curves: np.ndarray) -> Values:
        """Fit the frames in the window."""
        return self._fit_window(curves if self.in_window.all() else curves[:, self.in_window])

    def predict(self, values: Values) -> np.ndarray:
        """Return the fitted curves at all frames, shaped (curve, frame)."""
        curves = self._peak * self._model_curves(values)
        if self.free_level:
            curves += (values["level"] - curves[:, self.in_window].mean(axis=1))[:, None]
        return curves

    def measure_residual(self, curves: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Return the SD of the difference between `curves` and a fit of them, in the window."""
        return (curves - fitted)[..., self.in_window].std(axis=-1)

    @abstractmethod
    def _prepare(self) -> None:
        """Compute what depends only on the times and the inputs."""

    @abstractmethod
    def _fit_window(self, curves: np.ndarray) -> Values:
        """Fit curves (curve, frame in the window). The value `level` is the mean of each."""

    @abstractmethod
    def _model_curves(self, values: Values) -> np.ndarray:
        """Return the fitted curves at all frames, for the scaled AIF and without their level."""

    @abstractmethod
    def exponential_terms(self, values: Values) -> np.ndarray:
        """Return the fits as sums of terms, shaped (curve, term, 4), for drawing them elsewhere.

        A term holds an amplitude in 1/s, a rate in 1/s, a delay in s, and an amplitude without
        a unit. With the input c, it stands for amplitude (c * exp(-rate t)) + last amplitude c,
        after the delay. `term_inputs` gives each term's input.
        """

    def term_inputs(self) -> list[Any]:
        """Return the input of each of the `exponential_terms`, as a function of time."""
        return [self.aif_at]
