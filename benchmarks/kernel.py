"""The kernel estimator of Abramovich, Pensky and Rozenholc (arXiv:1107.2766).

For q = g * f and a rational Laplace transform G, write 1 / G = P + R, with P a polynomial of degree
r and R proper. Then f = sum_j p_j q^(j) + (inverse transform of R) * q. Each derivative of q comes
from local polynomial regression, with its own bandwidth chosen by Lepski's rule.
"""

from dataclasses import dataclass
from math import factorial

import numpy as np
from scipy import signal

BANDWIDTH_RATIO = 1.2
# These two were chosen for the estimator's lowest risk in the first simulation.
EXTRA_DEGREES = 3  # of the local polynomial, beyond the derivative that it gives
LEPSKI = 3.0  # times its noise, by which a narrower window's estimate may differ from a wider's


@dataclass(frozen=True)
class Transform:
    """G(s), with the coefficients of each polynomial from the highest power down."""

    numerator: np.ndarray
    denominator: np.ndarray


def local_polynomial(t: np.ndarray, derivative: int, bandwidth: float) -> np.ndarray:
    """The matrix (time, sample) of that derivative. Near an end, the window keeps its width."""
    centres = np.clip(t, t[0] + bandwidth, t[-1] - bandwidth)
    root = np.sqrt(np.maximum(1 - ((t - centres[:, None]) / bandwidth) ** 2 / 1.001, 0))
    powers = ((t - t[:, None]) / bandwidth)[..., None] ** np.arange(derivative + EXTRA_DEGREES + 1)
    rows = np.linalg.pinv(powers * root[..., None])[:, derivative] * root
    return rows * factorial(derivative) / bandwidth**derivative


class KernelEstimator:
    """For even times `t` from 0."""

    def __init__(self, t: np.ndarray, transform: Transform) -> None:
        polynomial, remainder = np.polydiv(transform.denominator, transform.numerator)
        self.weights = polynomial[::-1]  # p_0 to p_r
        self.memory = np.zeros((t.size, t.size))  # (sample, time): the convolution with R's inverse
        if np.abs(remainder).max() > 1e-9:
            system = signal.lti(remainder, transform.numerator)
            self.memory[:] = [signal.lsim(system, unit, t)[1] for unit in np.eye(t.size)]
        self.smoothers = []  # by derivative: (bandwidth, time, sample), from the narrowest
        for derivative in range(self.weights.size):
            least = (derivative + EXTRA_DEGREES + 2) * t[1] / 2
            count = 1 + int(np.log(t[-1] / 2 / least) / np.log(BANDWIDTH_RATIO))
            widths = np.geomspace(least, t[-1] / 2, count)
            self.smoothers.append(np.array([local_polynomial(t, derivative, h) for h in widths]))

    def derivative(self, y: np.ndarray, order: int, sigma: float) -> np.ndarray:
        """Lepski's rule: the widest window whose estimate agrees with those of all narrower."""
        smoothers = self.smoothers[order]
        estimates = y @ smoothers.mT  # (bandwidth, run, time)
        allowed = (LEPSKI * sigma) ** 2 * np.sum(smoothers**2, axis=(1, 2))
        chosen = estimates[0].copy()
        for k in range(1, len(estimates)):
            distances = np.sum((estimates[:k] - estimates[k]) ** 2, axis=2)
            agrees = np.all(distances <= allowed[:k, None], axis=0)
            chosen[agrees] = estimates[k, agrees]
        return chosen

    def fit(self, y: np.ndarray, sigma: float) -> np.ndarray:
        """f (run, time), from samples y (run, time) of q whose noise has the SD `sigma`."""
        q = [self.derivative(y, order, sigma) for order in range(self.weights.size)]
        return np.tensordot(self.weights, q, 1) + q[0] @ self.memory
