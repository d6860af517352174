"""The option --population-aif: published mean AIFs of whole blood, in mM at a
dose of 0.1 mmol/kg.
"""

from dataclasses import replace

import numpy as np

from ...aif.curves import ArterialCurve
from ...core.signal import Signal
from ...files.inputs import Inputs
from ...settings import Settings
from ...support.defaults import STANDARD_DOSE_MMOL_PER_KG
from ...support.findings import Warn
from . import AifSource, align_to_tissue

POPULATION_UNCERTAINTY = 0.25  # One patient's AIF differs from the mean by this fraction.


def parker(t: np.ndarray) -> np.ndarray:
    """Evaluate the AIF of Parker et al., Magn Reson Med 2006;56:993, at `t` minutes."""
    first = 0.809 / 0.0563 * np.exp(-0.5 * ((t - 0.17046) / 0.0563) ** 2)
    second = 0.330 / 0.132 * np.exp(-0.5 * ((t - 0.365) / 0.132) ** 2)
    tail = 1.05 * np.exp(-0.1685 * t) / (1 + np.exp(-38.078 * (t - 0.483)))
    return (first + second) / np.sqrt(2 * np.pi) + tail


def georgiou(t: np.ndarray) -> np.ndarray:
    """Evaluate the AIF of Georgiou et al., Magn Reson Med 2019;81:1955, at `t` minutes."""
    from scipy.special import gammaln

    decay = 0.37 * np.exp(-0.11 * t) + 0.33 * np.exp(-1.17 * t) + 10.06 * np.exp(-16.02 * t)
    mixed = np.minimum(t, 5)
    passes = np.zeros_like(t)  # by then the passes add up to a constant
    for j in range(int(5 / 0.129)):
        x = np.maximum(mixed - 0.129 * j, 1e-12) / 0.032
        shape = 6.26 * (j + 1)
        passes += np.exp((shape - 1) * np.log(x) - x - gammaln(shape)) / 0.032
    return decay * passes


def open_source(
    settings: Settings, times: np.ndarray, inputs: Inputs | None, warn: Warn
) -> AifSource:
    """Return a source that scales the population AIF to the dose, and aligns it with the tissue."""
    name = str(settings.population_aif)
    dose = settings.dose or STANDARD_DOSE_MMOL_PER_KG
    curve = {"parker": parker, "georgiou": georgiou}[name]
    warn(
        "population_aif",
        "The AIF is the mean of a population, so flow and Ktrans are wrong as far as this "
        "patient's circulation differs from that mean. If the scan shows an artery, measure the "
        "AIF there instead.",
    )
    if settings.dose is None:
        warn(
            "dose",
            f"The dose was assumed to be {dose} mmol/kg, and all results are inversely "
            "proportional to it. If it was different, give --dose.",
        )

    def aif(t: np.ndarray) -> np.ndarray:
        return dose / STANDARD_DOSE_MMOL_PER_KG * curve(np.maximum(t, 0) / 60) * (t > 0)

    def measure(signal: Signal) -> ArterialCurve:
        origin = f"the population mean of {name.title()} et al. at {dose:g} mmol/kg"
        return replace(
            align_to_tissue(aif, origin, signal, times, settings),
            uncertainty=POPULATION_UNCERTAINTY,
        )

    return AifSource(measure)
