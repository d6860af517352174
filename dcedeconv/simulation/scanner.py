"""A scanner's signal: a spoiled gradient echo, which saturates, seen through a surface coil."""

import numpy as np

TR = 0.004  # In seconds.
FLIP_ANGLE = 20.0  # In degrees.
RELAXIVITY = 4.5  # In 1/(mM s).
ANGLES = 2.0, 10.0, 20.0  # The flip angles of the images for T1, in degrees.
PEAK_MM = 4.0  # The peak concentration in the aorta, in mM.


def echo(
    rate: np.ndarray, angle: np.ndarray | float, pulses: np.ndarray | float = np.inf
) -> np.ndarray:
    """Return the signal of unit magnetisation with R1 = `rate` (in 1/s), after
    this many RF pulses.
    """
    recovered = -np.expm1(-TR * rate)
    radians = np.radians(angle)
    kept = np.cos(radians) * (1 - recovered)  # from one pulse to the next
    return np.sin(radians) * (kept**pulses + recovered * (1 - kept**pulses) / (1 - kept))


def coil(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the sensitivity of a surface coil at these positions in mm."""
    return 1 + 0.5 * (y / 120) ** 2 + 0.1 * x / 160


def transmit_field(x: np.ndarray, y: np.ndarray, dip: float) -> np.ndarray:
    """Return a B1 that falls by the fraction `dip` before the spine, and rises in one flank."""
    hollow = np.exp(-((x + 20) ** 2 + (y - 10) ** 2) / (2 * 50**2))
    hill = np.exp(-((x - 110) ** 2 + (y + 40) ** 2) / (2 * 65**2))
    return 1 - dip * hollow + dip / 2 * hill


def magnitude(rng: np.random.Generator, image: np.ndarray, noise: float) -> np.ndarray:
    """Add Rician noise, by taking the magnitude of a noisy complex signal."""
    return np.hypot(rng.normal(image, noise), rng.normal(0, noise, image.shape))
