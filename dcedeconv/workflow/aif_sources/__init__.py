"""The sources of the AIF. Each is a module that is named for its option.

Its function `open_source(settings, times, inputs, warn)` checks what it can before the scan is
read, and returns an `AifSource`. For a table of curves, `inputs` is None.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module

import numpy as np

from ...aif.alignment import estimate_aif_shift
from ...aif.curves import ArterialCurve
from ...core.signal import Signal
from ...deconvolution.convolution import Curve
from ...files.inputs import Inputs
from ...numerics.arrays import sample_voxels
from ...settings import Settings
from ...settings.frames import select_frames
from ...settings.rules import AIF_SOURCES
from ...support.findings import Warn

NEGLIGIBLE_AREA = 0.01  # Until this fraction of its first minute has passed, the AIF counts as 0.


@dataclass(frozen=True)
class AifSource:
    """A way to get the artery's curve from a signal."""

    measure: Callable[[Signal], ArterialCurve]  # This is called again after motion correction.
    voxels: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # If known in advance.


def open_source(
    settings: Settings, times: np.ndarray, inputs: Inputs | None, warn: Warn
) -> AifSource:
    """Open the source of the AIF that the settings name."""
    name = next(filter(settings.holds, AIF_SOURCES))
    return import_module(f".{name}", __name__).open_source(settings, times, inputs, warn)


def align_to_tissue(
    aif: Curve, origin: str, signal: Signal, times: np.ndarray, settings: Settings
) -> ArterialCurve:
    """Shift an AIF whose bolus starts at about time 0 to the arrival of the bolus in the tissue."""
    wanted = select_frames(settings, times.size)
    sample = signal.at(sample_voxels(*signal.stored.shape), wanted)
    shift = estimate_aif_shift(aif, times[wanted], sample)
    origin += f", shifted to start at {shift:.1f} s, where it best explains the tissue"
    first_minute = np.linspace(0, 60, 241)
    area = np.cumsum(aif(first_minute))
    start = first_minute[np.argmax(area > NEGLIGIBLE_AREA * area[-1])]
    return ArterialCurve(
        aif(times - shift) * (times > shift + start),
        origin,
        is_external=True,
        function=lambda t: aif(t - shift),
    )
