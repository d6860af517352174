"""A scanner's signal: a spoiled gradient echo, which saturates, seen through a surface coil."""

import numpy as np

TR, FLIP_ANGLE, RELAXIVITY = 0.004, 20.0, 4.5  # s, degrees, 1/(mM s)
ANGLES = 2.0, 10.0, 20.0  # degrees, of the images for T1
PEAK_MM = 4.0  # in the aorta


def echo(rate: np.ndarray, angle: float, pulses: np.ndarray | float = np.inf) -> np.ndarray:
    """The signal of unit magnetisation that relaxes at `rate`, in 1/s, after so many pulses."""
    recovered, radians = -np.expm1(-TR * rate), np.radians(angle)
    kept = np.cos(radians) * (1 - recovered)  # from one pulse to the next
    return np.sin(radians) * (kept**pulses + recovered * (1 - kept**pulses) / (1 - kept))


def coil(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 1 + 0.5 * (y / 120) ** 2 + 0.1 * x / 160


def magnitude(rng: np.random.Generator, image: np.ndarray, noise: float) -> np.ndarray:
    """With Rician noise: the magnitude of a noisy complex signal."""
    return np.hypot(rng.normal(image, noise), rng.normal(0, noise, image.shape))
