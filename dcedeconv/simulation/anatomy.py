"""The tissues of the simulated abdomen, and the bolus that reaches them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincc
from scipy.stats import gamma


@dataclass(frozen=True)
class Tissue:
    """A tissue of the phantom. Later tissues cover earlier ones.

    Each ellipse is (right, anterior, half width, half depth) in mm. `survival` is the residue
    function.
    """

    name: str
    ellipses: list[tuple[float, float, float, float]]
    baseline: float
    beta: float  # mL/min/100mL
    delay: float  # s
    survival: Callable[[np.ndarray], np.ndarray]


def leaky(order: float, transit: float, leak: float, back: float) -> Callable:
    """Make a residue function with gamma-distributed transit times, and a fraction that leaks and
    returns slowly.
    """
    return lambda t: (1 - leak) * gammaincc(order, order * t / transit) + leak * np.exp(-t / back)


TISSUES = [
    Tissue("fat", [(0, 0, 158, 112)], 260, 4, 6, leaky(1, 25, 0.5, 300)),
    Tissue("muscle", [(0, 0, 144, 98)], 160, 14, 4.5, leaky(1, 15, 0.5, 160)),
    Tissue("liver", [(72, 38, 60, 44)], 190, 95, 9, leaky(2, 18, 0.12, 80)),
    Tissue(
        "kidney cortex",
        [(72, -42, 28, 32), (-72, -42, 28, 32)],
        140,
        320,
        1.2,
        leaky(1, 7, 0.16, 110),
    ),
    Tissue(
        "kidney medulla",
        [(68, -40, 15, 19), (-68, -40, 15, 19)],
        120,
        90,
        3.5,
        leaky(2, 16, 0.4, 150),
    ),
    Tissue("tumour rim", [(-66, 42, 36, 32)], 130, 70, 2.5, leaky(1, 12, 0.4, 70)),
    Tissue("necrotic core", [(-66, 42, 16, 14)], 110, 0, 0, leaky(1, 1, 0, 1)),
    Tissue("aorta", [(-10, -12, 13, 13)], 150, 0, 0, leaky(1, 1, 0, 1)),
]
T1 = 0.35, 1.1, 0.7, 1.1, 1.5, 1.2, 1.9, 1.6  # The T1 of each of those tissues, in seconds.


def blood(t: np.ndarray) -> np.ndarray:
    """Return the shape of the AIF: a first pass, a second pass and a slow clearance."""
    passes = gamma.pdf(t, 4, scale=2.4) + 0.3 * gamma.pdf(t - 16, 4, scale=3.5)
    return passes + 0.02 * gamma.cdf(t - 10, 3, scale=7) * np.exp(-t / 350)


def draw_labels(x: np.ndarray, y: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """Return the labels, with k for TISSUES[k - 1].

    Organs are narrower where `taper` is above 1.
    """
    labels = np.zeros(x.shape, np.uint8)
    for label, tissue in enumerate(TISSUES, 1):
        for right, front, width, depth in tissue.ellipses:
            distance = ((x - right) / width) ** 2 + ((y - front) / depth) ** 2
            labels[distance * (taper if 2 < label < len(TISSUES) else 1) <= 1] = label
    return labels


def add_visceral_fat(labels: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the labels with fat between the organs. Muscle stays in the wall and at the spine."""
    fat, muscle = 1, 2
    is_inside_wall = np.hypot(x / 122, y / 78) < 1
    is_at_spine = np.hypot(x / 30, (y + 55) / 32) < 1
    return np.where((labels == muscle) & is_inside_wall & ~is_at_spine, np.uint8(fat), labels)
