"""Where the AIF comes from. A source is a module that is named for its option.

Its `open_source(settings, times, inputs, warn)` checks what it can before the scan is read.
For a table of curves, `inputs` is None.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module

import numpy as np

from ...deconvolution.convolution import Curve
from ...enhancement.dropouts import wanted_frames
from ...files.images.series import Signal
from ...files.inputs import Inputs
from ...settings import AIF_SOURCES, Settings
from ...support.arrays import sampled_voxels
from ...support.notes import Warn
from ..alignment import shift_of
from ..values import Blood

TOE = 0.01  # share of a bolus's first minute that leaves tissue still at its baseline


@dataclass(frozen=True)
class Source:
    measure: Callable[[Signal], Blood]  # called again if registration changes the signal
    voxels: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # if known beforehand


def open_source(settings: Settings, times: np.ndarray, inputs: Inputs | None, warn: Warn) -> Source:
    name = next(filter(settings.holds, AIF_SOURCES))
    return import_module(f".{name}", __name__).open_source(settings, times, inputs, warn)


def aligned(
    aif: Curve, origin: str, signal: Signal, times: np.ndarray, settings: Settings
) -> Blood:
    """An AIF whose bolus starts at about 0, shifted to the tissue's arrival."""
    wanted = wanted_frames(settings, times.size)
    shift = shift_of(aif, times[wanted], signal.at(sampled_voxels(*signal.stored.shape), wanted))
    origin += f", shifted to start at {shift:.1f} s, where it best explains the tissue"
    minute = np.linspace(0, 60, 241)
    area = np.cumsum(aif(minute))
    toe = minute[np.argmax(area > TOE * area[-1])]
    return Blood(
        aif(times - shift) * (times > shift + toe),
        origin,
        foreign=True,
        exact=lambda t: aif(t - shift),
    )
