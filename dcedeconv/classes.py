"""Tissue classes: a Gaussian mixture of Laguerre coefficients, on one basis for all curves."""

import warnings

import numpy as np

from .deconvolution.basis import laguerre
from .deconvolution.convolution import Convolution
from .errors import InputError
from .support.mixture import Mixture
from .support.parallel import Crew

SCALE, TERMS = 0.05, 8  # a in 1/s; with five terms, organs run together
SAMPLE = 6000  # curves that the mixture is fitted to
STARTS = 9
DOUBT_COST = 2.0  # of the entropy of the labels, against the log likelihood
FEWEST = 30  # curves for each class: about what its mean and covariance need
BLOCK = 50_000  # curves times classes that are labelled at once


def projection(times: np.ndarray, aif: np.ndarray) -> np.ndarray:
    """(frame, term): from a curve to its least-squares coefficients, with its level left free.

    They are transformed so that their noise is white, which changes no mixture's classes.
    """
    convolution = Convolution(times, aif / aif.max(), step=0.25)
    terms = min(TERMS, int(np.sum(times > 0)) - 1)
    design = convolution.at_frames(convolution.of(laguerre(convolution.nodes, SCALE, terms)), 0.0)
    return np.linalg.qr((design - design.mean(axis=1, keepdims=True)).T).Q / aif.max()


def require_enough(voxels: int, count: int, kind: str) -> None:
    if voxels < FEWEST * count:
        raise InputError(
            f"{count} classes need {FEWEST * count} {kind} voxels, and there are {voxels}. Lower "
            "--classes, or widen --mask."
        )


def classify(coefficients: np.ndarray, flow: np.ndarray, count: int, crew: Crew) -> np.ndarray:
    """Labels from 1 to `count` by rising median `flow`, for coefficients (curve, term)."""
    require_enough(len(flow), count, "enhancing")
    chosen = np.random.default_rng(0).choice(
        len(flow), min(len(flow), max(SAMPLE, 300 * count)), replace=False
    )
    unit = np.median(np.linalg.norm(coefficients[chosen], axis=1)) or 1
    sample = coefficients[chosen].astype(float) / unit

    def fitted(start: int) -> Mixture:
        return Mixture(sample, count, start, 1 if start % 3 else 30)

    def merit(mixture: Mixture) -> float:
        """Halving a large tissue raises the likelihood too, but leaves its voxels in doubt."""
        entropy = -np.sum(mixture.shares * np.log(mixture.shares), axis=0).mean()
        return mixture.likelihood - DOUBT_COST * entropy

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        best = max(crew.map(fitted, range(STARTS), "Classes"), key=merit)
    blocks = np.array_split(coefficients, 1 + len(flow) * count // BLOCK)
    labels = np.concatenate(
        crew.map(lambda rows: best.log_densities(rows / unit).argmax(0), blocks)
    )
    if (found := np.count_nonzero(np.bincount(labels))) < count:
        raise InputError(
            f"its voxels fall into only {found} classes, not {count}. Lower --classes."
        )
    medians = [np.median(flow[labels == k]) for k in range(count)]
    return (1 + np.argsort(np.argsort(medians, kind="stable")))[labels].astype(np.uint8)
