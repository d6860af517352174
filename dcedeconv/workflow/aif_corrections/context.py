"""What a correction of the AIF may look at."""

from dataclasses import dataclass

from ...core.grid import Grid
from ...core.signal import Signal
from ...enhancement.calibration import Calibration
from ...settings import Settings


@dataclass(frozen=True)
class AifContext:
    """The settings and the calibration of an analysis, and its images unless it is of a table."""

    settings: Settings
    calibration: Calibration
    images: tuple[Signal, Grid] | None = None
    is_automatic: bool = False  # --auto chose the conversion, and has explained its choice.
