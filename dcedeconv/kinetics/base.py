"""What every kinetic model declares, and what all of them do in the same way."""

from abc import abstractmethod
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..deconvolution.fit import Values
from ..deconvolution.model import MIN_FITTED_FRAMES, Aif, Model
from ..errors import InputError, SettingsError
from ..maps import KINETIC_SYMBOLS, MAPS, VOLUME_BOUNDS
from ..support.arguments import as_floats
from ..support.findings import log_finding
from ..support.wording import join_words

# This fraction of an estimate is added to its SD, for the unknown AIF between the frames.
RELATIVE_MODEL_ERROR = 0.02
Window = tuple[float, float]  # A start and an end, in seconds after the arrival of the bolus.
FIRST_PASS_S = 30.0
# The fitted constant may differ from the baseline by this many standard errors, and by this
# fraction of the curve's range.
MAX_LEVEL_SDS = 3.0
MAX_RELATIVE_LEVEL = 0.02
MEAN_SECOND_DIFFERENCE = (
    1.954  # The mean absolute second difference of white noise with an SD of 1.
)


def as_window(window: Any) -> Window:
    """Convert the argument `window` to a start and an end."""
    limits = as_floats(window, "window")
    if limits.shape != (2,) or not limits[0] < limits[1]:
        raise SettingsError(
            f"The argument window is {window!r}.",
            "Give two numbers of seconds, with the lower one first. The end may be math.inf.",
            code="option_value",
        )
    return float(limits[0]), float(limits[1])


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


@dataclass(frozen=True)
class Need:
    """A limit that a scan must meet, and the parameters that are unreliable if it does not."""

    seconds: float
    affected: tuple[str, ...]
    remedy: str = ""


class Shortfall(NamedTuple):
    """A need that the frames do not meet."""

    code: str  # Of its warning.
    affected: tuple[str, ...]
    cause: str  # A few words that can stand beside a value.
    text: str  # The whole warning.


class KineticModel(Model):
    """A tracer-kinetic model, which is fitted together with an arterial delay.

    It is fitted to the baseline and to the frames in its window, and predicts all frames.
    """

    title: ClassVar[str]  # The model's name in a sentence.
    parameters: ClassVar[tuple[Parameter, ...]]
    inputs: ClassVar[tuple[str, ...]] = ("aif",)  # The names of the curves that supply the tissue.
    default_window: ClassVar[Window | None] = None
    min_duration: ClassVar[Need]  # From the arrival of the bolus to the last fitted frame.
    max_interval: ClassVar[Need]  # Between the frames of the first pass.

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
        self.window = self.default_window if window is None else as_window(window)
        self.in_window = self._select_frames()
        self._peak = self.aif.max()
        self._prepare()
        for shortfall in self.find_shortfalls():
            log_finding(shortfall.code, shortfall.text)

    def find_shortfalls(self) -> list[Shortfall]:
        """Hold the frames to what this model needs."""
        shortfalls = []

        def add(code: str, need: Need, cause: str, finding: str) -> None:
            symbols = join_words(KINETIC_SYMBOLS[name] for name in need.affected)
            text = f"{finding} Do not report {symbols} from this fit. {need.remedy}".strip()
            shortfalls.append(Shortfall(code, need.affected, cause, text))

        duration = self.times[self.in_window][-1]
        if duration < self.min_duration.seconds:
            finding = (
                f"The fitted frames end {duration:.3g} s after the arrival of the bolus. That is "
                f"too short for the {self.title} model, which needs {self.min_duration.seconds:g} "
                "s. Check that the times are in seconds."
            )
            add("kinetics_duration", self.min_duration, "the scan is too short", finding)
        in_first_pass = (self.times[1:] > 0) & (self.times[:-1] < FIRST_PASS_S)
        interval = np.diff(self.times)[in_first_pass].mean()
        need = self.max_interval
        if "fp" in need.affected and self.window and self.window[0] > need.seconds:
            finding = (
                f"--kinetic-window starts at {self.window[0]:g} s, so the fit misses the start of "
                "the first pass, which determines the plasma flow."
            )
            need = replace(need, remedy="Start the window at 0.")
            add("kinetics_first_pass", need, "the fit misses the first pass", finding)
        elif interval > need.seconds:
            finding = (
                f"The frames of the first pass are more than {need.seconds:g} s apart. That is too "
                f"slow for the {self.title} model."
            )
            add("kinetics_first_pass", need, "the frames are too slow", finding)
        return shortfalls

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
        names += ["kinetic_delay", "kinetic_residual"]
        return [*names, "kep"] if {"ktrans", "ve"} <= {*names} else names

    def resolved(self) -> dict[str, Any]:
        """Return the limits of the delay and of the window, and why a parameter is unreliable."""
        return {
            "delay_range": list(self.delay_range),
            "window": self.window and list(self.window),
            "unreliable": {
                name: each.cause for each in self.find_shortfalls() for name in each.affected
            },
        }

    def scaled_aif(self, t: np.ndarray) -> np.ndarray:
        """Return the AIF with a peak of 1, which keeps the arithmetic independent of its unit."""
        return self.aif_at(t) / self._peak

    def _estimate(self, curves: np.ndarray) -> Values:
        """Fit the frames in the window, and add kep = Ktrans / ve if the model has both."""
        values = self._fit_with_level(curves if self.in_window.all() else curves[:, self.in_window])
        if "kep" in self.map_names():
            values["kep"] = values["ktrans"] / np.maximum(values["ve"], VOLUME_BOUNDS[0])
        return values

    def _fit_with_level(self, curves: np.ndarray) -> Values:
        """Fit curves (curve, frame in the window).

        The fitted constant absorbs the noise of the baseline. It must not absorb a poor match of
        the model too. So a curve whose constant contradicts its baseline is fitted again without
        it.
        """
        values = self._fit_window(curves)
        if not self.free_level:
            return values
        baseline = curves[:, : self.origin + 1].mean(axis=1)
        constant = values["level"] - self._mean_enhancement(values)
        excess = np.abs(constant - baseline) - MAX_RELATIVE_LEVEL * np.ptp(curves, axis=1)
        rows = np.flatnonzero(excess > 0)
        noise = np.abs(np.diff(curves[rows], 2)).mean(axis=1) / MEAN_SECOND_DIFFERENCE
        rows = rows[excess[rows] > MAX_LEVEL_SDS * noise / np.sqrt(self.origin + 1)]
        if rows.size:
            held = self._without_level._fit_window(curves[rows] - baseline[rows, None])
            held["level"] = baseline[rows] + self._mean_enhancement(held)
            for name, found in held.items():
                values[name][rows] = found
        return values

    @cached_property
    def _without_level(self) -> "KineticModel":
        """This model without the constant."""
        twin = copy(self)
        twin.free_level = False
        twin._prepare()
        return twin

    def _mean_enhancement(self, values: Values) -> np.ndarray:
        """Return how far each fitted curve lies above its first frame, on average in the window."""
        curves = self._model_curves(values)
        return self._peak * (curves[:, self.in_window].mean(axis=1) - curves[:, 0])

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
