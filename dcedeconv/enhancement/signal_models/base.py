"""What every signal model provides. A signal model relates the signal to the relaxation rate R1.

A *relative signal* is the signal divided by the fully relaxed signal, M0 sin(flip angle).
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from ...core.acquisition import Acquisition

Model = TypeVar("Model", bound="SignalModel")


class HeaderReader(Protocol):
    """Reads the value of an option from the headers, and stops if a required one is missing."""

    def __call__(self, option: str, *, is_required: bool = True) -> Any:
        """Return the value, or None."""


@dataclass(frozen=True)
class SignalModel(ABC):
    """The relation between signal and R1 (in 1/s), for one pulse sequence and one contrast agent.

    Each field has the name of the option that sets it.
    """

    name: ClassVar[str]  # The value of --signal that selects the model.
    title: ClassVar[str]  # The name of the sequence in a sentence, after "a" or "the".
    # For each field that the headers can give, the name that BIDS has for it.
    header_fields: ClassVar[dict[str, str]]
    # If saturation hides more than this fraction of the artery's peak, the conversion is unsafe.
    max_saturation_loss: ClassVar[float] = np.inf
    # What to do if the artery is too bright to be converted.
    saturation_remedy: ClassVar[str]
    lacking_parameters: ClassVar[
        str
    ]  # These words complete "The signal is not converted, because".

    tr: float  # In seconds.
    flip_angle: Any  # In degrees: one value, or an array with one for each curve.
    relaxivity: float  # Of the contrast agent, in 1/(mM s).

    @classmethod
    def complete(cls: type[Model], given: dict[str, Any], read: HeaderReader) -> Model:
        """Build the model from the `given` options, and `read` what they lack from the headers."""
        missing = [option for option in cls.header_fields if given[option] is None]
        return cls(**given | {option: read(option) for option in missing})

    @classmethod
    def is_shown_by(cls, acquisition: Acquisition) -> bool:
        """Tell whether to assume this sequence, given that the headers do not object to it."""
        return True

    def describe_approximation(self, acquisition: Acquisition | None) -> str | None:
        """Return in words what the model neglects in this scan, if anything."""
        return None

    @classmethod
    @abstractmethod
    def find_objection(cls, acquisition: Acquisition) -> str | None:
        """Return in words why the images are not of this sequence, if their headers show it."""

    @classmethod
    @abstractmethod
    def describe_parameters(cls, settings: Mapping[str, Any]) -> str:
        """List the sequence's parameters for a methods paragraph, from the settings of a run."""

    @abstractmethod
    def relative_signal(self, r1: Any) -> Any:
        """Return the relative signal at this R1."""

    @abstractmethod
    def relaxation_rate(self, relative_signal: np.ndarray) -> np.ndarray:
        """Return the R1 that gives this relative signal, or NaN if no R1 gives it."""

    @property
    def sine(self) -> Any:
        """The sine of the flip angle."""
        return np.sin(np.radians(self.flip_angle))

    def unit_signal(self, r1: Any) -> Any:
        """Return the signal at this R1, for an M0 of 1."""
        return self.sine * self.relative_signal(r1)

    def at_b1(self: Model, b1: Any) -> Model:
        """Return the model at the true flip angle. `b1` is one ratio, or one for each curve."""
        return replace(self, flip_angle=self.flip_angle * b1)

    def max_enhancement(self, baseline_signal: float, t1: float) -> float:
        """Return how far a signal can rise from its baseline, until it is fully relaxed."""
        return float(baseline_signal / self.relative_signal(1 / t1) - baseline_signal)

    def saturation_loss(self, fraction: Any, t1: float) -> Any:
        """Return by which share a rise is lower than it would be if the signal were linear in R1.

        The rise is given as a `fraction` of the `max_enhancement`. The two are equal for a signal
        that saturates as a hyperbola, which a steady state with a short TR does.
        """
        return fraction

    def concentration(self, ratio: np.ndarray, t1: np.ndarray | float) -> np.ndarray:
        """Convert S / S0 to mM, given the T1 in seconds at S0. Impossible signals give NaN."""
        r1 = self.relaxation_rate(ratio * self.relative_signal(1 / t1))
        return (r1 - 1 / t1) / self.relaxivity

    def as_header_fields(self) -> dict[str, float]:
        """Return the parameters under the names that a sidecar has for them."""
        values = {field: getattr(self, option) for option, field in self.header_fields.items()}
        return {field: value for field, value in values.items() if value is not None}
