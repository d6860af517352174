"""--population-aif: published means of whole blood, in mM, at a dose of 0.1 mmol/kg."""

from dataclasses import replace

import numpy as np

from ...files.images.series import Signal
from ...files.inputs import Inputs
from ...settings import DOSE, Settings
from ...support.notes import Warn
from ..values import Blood
from . import Source, aligned

DOUBT = 0.25  # share by which one patient's AIF differs from the mean


def parker(t: np.ndarray) -> np.ndarray:
    """Parker et al., Magn Reson Med 2006;56:993. `t` is in minutes."""
    first = 0.809 / 0.0563 * np.exp(-0.5 * ((t - 0.17046) / 0.0563) ** 2)
    second = 0.330 / 0.132 * np.exp(-0.5 * ((t - 0.365) / 0.132) ** 2)
    tail = 1.05 * np.exp(-0.1685 * t) / (1 + np.exp(-38.078 * (t - 0.483)))
    return (first + second) / np.sqrt(2 * np.pi) + tail


def georgiou(t: np.ndarray) -> np.ndarray:
    """Georgiou et al., Magn Reson Med 2019;81:1955: a decay, times the passes of the bolus."""
    from scipy.special import gammaln

    decay = 0.37 * np.exp(-0.11 * t) + 0.33 * np.exp(-1.17 * t) + 10.06 * np.exp(-16.02 * t)
    mixed, passes = np.minimum(t, 5), np.zeros_like(t)  # by then the passes add up to a constant
    for j in range(int(5 / 0.129)):
        x, shape = np.maximum(mixed - 0.129 * j, 1e-12) / 0.032, 6.26 * (j + 1)
        passes += np.exp((shape - 1) * np.log(x) - x - gammaln(shape)) / 0.032
    return decay * passes


def open_source(settings: Settings, times: np.ndarray, inputs: Inputs | None, warn: Warn) -> Source:
    name, dose = str(settings.population_aif), settings.dose or DOSE
    curve = {"parker": parker, "georgiou": georgiou}[name]
    warn(
        "population_aif",
        "The AIF is a population's mean, so flow is not this patient's flow, and Ktrans errs as "
        "far as the patient differs. Prefer --aif-mask where an artery is in view.",
    )
    if settings.dose is None:
        warn(
            "dose",
            f"The dose was assumed to be {dose} mmol/kg. Results scale with it: give --dose.",
        )

    def aif(t: np.ndarray) -> np.ndarray:
        return dose / DOSE * curve(np.maximum(t, 0) / 60) * (t > 0)

    def measure(signal: Signal) -> Blood:
        origin = f"the population mean of {name.title()} et al. at {dose:g} mmol/kg"
        return replace(aligned(aif, origin, signal, times, settings), doubt=DOUBT)

    return Source(measure)
