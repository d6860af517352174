"""Where the AIF comes from. A source is a module that is named for its option.

Its `open_source(settings, inputs, warn)` checks what it can before the scan is read.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module

import numpy as np

from ...files.images.series import Signal
from ...files.inputs import Inputs
from ...settings import AIF_SOURCES, Settings
from ...support.notes import Warn
from ..preparation import Blood


@dataclass(frozen=True)
class Source:
    measure: Callable[[Signal], Blood]  # called again if registration changes the signal
    voxels: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # if known beforehand


def open_source(settings: Settings, inputs: Inputs, warn: Warn) -> Source:
    name = next(filter(settings.holds, AIF_SOURCES))
    return import_module(f".{name}", __name__).open_source(settings, inputs, warn)
