"""Arterial inputs, tissue shapes and protocols with known truth, for the accuracy benchmark.

Curves come from a convolution on a fine grid that shares nothing with the estimators.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import signal, special, stats

STEP = 0.04  # s, the fine grid
Shape = Callable[[np.random.Generator, np.ndarray], np.ndarray]


def spread(rng: np.random.Generator, low: float, high: float) -> float:
    """A log-uniform draw."""
    return float(low * (high / low) ** rng.random())


def circulation(t: np.ndarray, injection: float, width: float, leak: float = 1.0) -> np.ndarray:
    """A box injection seen after the lungs, its second pass, and slow clearance."""
    first = stats.gamma.pdf(t, 3.5, scale=width)
    second = 0.25 * stats.gamma.pdf(t - 14, 4, scale=3.5)
    mixed = stats.gamma.cdf(t - 12, 3, scale=6) * (0.6 * np.exp(-t / 110) + 0.5 * np.exp(-t / 2500))
    box = (t < injection) / np.sum(t < injection)
    return signal.fftconvolve(first + leak * (second + 0.02 * mixed), box)[: t.size]


AIFS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "fast injection": lambda t: circulation(t, 2, 1.7),
    "usual injection": lambda t: circulation(t, 6, 2.2),
    "slow injection": lambda t: circulation(t, 20, 2.5),
    "little recirculation": lambda t: circulation(t, 4, 2.0, leak=0.15),
}


def with_leak(rng: np.random.Generator, t: np.ndarray, vessels: np.ndarray) -> np.ndarray:
    """Vascular survival, of which a share is extracted and returns slowly."""
    share = rng.uniform(0, 0.55)
    return (1 - share) * vessels + share * np.exp(-t / spread(rng, 60, 900))


def compartment(rng: np.random.Generator, t: np.ndarray) -> np.ndarray:
    return np.exp(-t / spread(rng, 8, 300))


def two_compartments(rng: np.random.Generator, t: np.ndarray) -> np.ndarray:
    return with_leak(rng, t, np.exp(-t / spread(rng, 4, 45)))


def gamma(rng: np.random.Generator, t: np.ndarray) -> np.ndarray:
    order = spread(rng, 1.2, 6)
    return special.gammaincc(order, order * t / spread(rng, 5, 70))


def lognormal(rng: np.random.Generator, t: np.ndarray) -> np.ndarray:
    return with_leak(rng, t, stats.lognorm.sf(t, rng.uniform(0.4, 1.1), scale=spread(rng, 5, 35)))


def homogeneity(rng: np.random.Generator, t: np.ndarray) -> np.ndarray:
    """Plug flow with extraction: the adiabatic tissue homogeneity model."""
    transit = spread(rng, 5, 25)
    late = rng.uniform(0.1, 0.65) * np.exp(-np.maximum(t - transit, 0) / spread(rng, 50, 400))
    return np.where(t < transit, 1, late)


def filtration(rng: np.random.Generator, t: np.ndarray) -> np.ndarray:
    share, tubule = rng.uniform(0.08, 0.3), spread(rng, 70, 240)
    return (1 - share) * np.exp(-t / spread(rng, 4, 14)) + share * np.exp(-((t / tubule) ** 2.5))


def fermi(rng: np.random.Generator, t: np.ndarray) -> np.ndarray:
    shoulder = spread(rng, 4, 25)
    curve = special.expit((shoulder - t) / (shoulder * rng.uniform(0.2, 0.8)))
    return with_leak(rng, t, curve / curve[0])


def power_law(rng: np.random.Generator, t: np.ndarray) -> np.ndarray:
    return (1 + t / spread(rng, 10, 90)) ** -rng.uniform(0.7, 2.5)


def uptake(rng: np.random.Generator, t: np.ndarray) -> np.ndarray:
    trapped = rng.uniform(0.05, 0.5)
    return (1 - trapped) * np.exp(-t / spread(rng, 5, 30)) + trapped


def ramp(rng: np.random.Generator, t: np.ndarray) -> np.ndarray:
    return np.maximum(1 - t / spread(rng, 12, 120), 0)


def dispersion(rng: np.random.Generator, t: np.ndarray) -> np.ndarray:
    """Transit times of convection with diffusion: the inverse Gaussian law."""
    ratio = spread(rng, 0.2, 2)
    return with_leak(rng, t, stats.invgauss.sf(t, ratio, scale=spread(rng, 6, 40) / ratio))


def two_gammas(rng: np.random.Generator, t: np.ndarray) -> np.ndarray:
    """Vessels, and a second space such as tubules or interstitium. It serves only the tuning."""
    share, first, second = rng.uniform(0.03, 0.5), spread(rng, 1, 3), spread(rng, 1, 4)
    vessels = special.gammaincc(first, first * t / spread(rng, 5, 30))
    return (1 - share) * vessels + share * special.gammaincc(
        second, second * t / spread(rng, 35, 300)
    )


TUNING_SHAPES: list[Shape] = [
    compartment, two_compartments, gamma, lognormal, homogeneity, filtration, uptake,
]  # fmt: skip
UNSEEN_SHAPES: list[Shape] = [fermi, power_law, ramp, dispersion]

PROTOCOLS: dict[str, np.ndarray] = {
    "1 min at 1 s": np.arange(0, 75, 1.0),
    "3 min at 2 s": np.arange(0, 200, 2.0),
    "5 min at 3.5 s": np.arange(0, 320, 3.5),
    "6 min at 5 s": np.arange(0, 380, 5.0),
    "uneven, 2 to 15 s": np.r_[0:70:2.0, 70:130:5.0, 130:400:15.0],
    "40 min with gaps": np.r_[0:300:2.5, 360:900:10.0, 1100:1700:20.0, 2000:2420:20.0],
}


@dataclass(frozen=True)
class Study:
    """Noisy raw curves, shaped (tissue shape, voxel, frame), and their truth."""

    times: np.ndarray
    aif: np.ndarray
    curves: np.ndarray
    beta: np.ndarray
    delay: np.ndarray
    volume: np.ndarray


def simulate(
    rng: np.random.Generator,
    times: np.ndarray,
    aif: Callable[[np.ndarray], np.ndarray],
    shapes: list[Shape],
    *,
    snr: float,
    longest_delay: float,
    voxels: int,
    flicker: float = 0,
    memory: float = 0,
) -> Study:
    """`snr` is each curve's peak over its noise SD; the AIF's is 300, as for a mask's mean.

    `flicker` is further noise in the AIF, as a share of its signal. With a `memory` in seconds,
    half the variance of the tissue's noise is correlated over that time.
    """
    arrival = times[7] + rng.random() * (times[8] - times[7]) + 4
    fine = np.arange(0, times[-1] - arrival + 1, STEP)
    blood = aif(fine)
    blood *= 1000 / blood.max()
    size = len(shapes), voxels
    beta = 10 * 30 ** rng.random(size)
    delay = longest_delay * rng.random(size)
    curves, volume = np.empty((*size, times.size)), np.empty(size)
    if memory:
        wander = np.linalg.cholesky(np.exp(-np.abs(times[:, None] - times) / memory))
    for index in np.ndindex(size):
        f = beta[index] / 6000 * shapes[index[0]](rng, fine)
        f[0] /= 2  # the trapezoid rule; the AIF starts at 0
        tissue = STEP * signal.fftconvolve(blood, f)[: fine.size]
        clean = np.interp(times - arrival - delay[index], fine, tissue)
        curves[index] = 200 + rng.normal(clean, clean.max() / snr)
        if memory:
            slow = clean.max() / snr * (wander @ rng.standard_normal(times.size))
            curves[index] = 200 + clean + (curves[index] - 200 - clean + slow) / np.sqrt(2)
        volume[index] = 100 * STEP * f.sum()
    arterial = 200 + rng.normal(np.interp(times - arrival, fine, blood), 1000 / 300)
    if flicker:
        arterial *= rng.normal(1, flicker, times.size)
    return Study(times, arterial, curves, beta, delay, volume)
