"""Tissue classes: a Gaussian mixture of Laguerre coefficients, on one basis for all curves."""

import warnings

import numpy as np

from ..deconvolution.basis import laguerre
from ..deconvolution.convolution import Convolution
from ..errors import InputError
from ..numerics.mixture import GaussianMixture
from ..runtime.parallel import ThreadPool

SCALE_PER_S = 0.05  # The Laguerre scale a of the common basis.
TERM_COUNT = 8  # With only five terms, different organs would merge.
SAMPLE_CURVES = 6000  # The mixture is fitted to this many curves.
START_COUNT = 9  # The best of this many fits from different starts is kept.
ENTROPY_WEIGHT = 2.0  # The weight of the labels' entropy against the log likelihood.
MIN_CURVES_PER_CLASS = 30  # A class needs about this many for its mean and its covariance.
BLOCK_SIZE = 50_000  # This many values (curves times classes) are labelled at once.


def build_projection(times: np.ndarray, aif: np.ndarray) -> np.ndarray:
    """Return the matrix (frame, term) from a curve to its least-squares coefficients.

    The curve's constant level is left free. The coefficients are transformed so that their noise is
    white, which does not change the classes.
    """
    convolution = Convolution(times, aif / aif.max(), step=0.25)
    terms = min(TERM_COUNT, int(np.sum(times > 0)) - 1)
    design = convolution.at_frames(
        convolution.of(laguerre(convolution.nodes, SCALE_PER_S, terms)), 0.0
    )
    return np.linalg.qr((design - design.mean(axis=1, keepdims=True)).T).Q / aif.max()


def require_enough_voxels(voxels: int, count: int, kind: str) -> None:
    """Stop if there are too few voxels of this `kind` for `count` classes."""
    if voxels < MIN_CURVES_PER_CLASS * count:
        raise InputError(
            f"{count} classes need at least {MIN_CURVES_PER_CLASS * count} {kind} voxels, but "
            f"there are only {voxels}.",
            "Ask for fewer --classes, or give a larger --mask.",
            code="too_few_for_classes",
        )


def classify(
    coefficients: np.ndarray, flow: np.ndarray, count: int, threads: ThreadPool
) -> np.ndarray:
    """Label coefficients (curve, term) from 1 to `count`, in the order of rising median `flow`."""
    require_enough_voxels(len(flow), count, "enhancing")
    chosen = np.random.default_rng(0).choice(
        len(flow), min(len(flow), max(SAMPLE_CURVES, 300 * count)), replace=False
    )
    unit = np.median(np.linalg.norm(coefficients[chosen], axis=1)) or 1
    sample = coefficients[chosen].astype(float) / unit

    def fitted(start: int) -> GaussianMixture:
        return GaussianMixture(sample, count, start, 1 if start % 3 else 30)

    def merit(mixture: GaussianMixture) -> float:
        """Score a mixture.

        Splitting one tissue raises the likelihood, but makes its labels uncertain.
        """
        entropy = -np.sum(mixture.memberships * np.log(mixture.memberships), axis=0).mean()
        return mixture.likelihood - ENTROPY_WEIGHT * entropy

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        best = max(threads.map(fitted, range(START_COUNT), "Classes"), key=merit)
    blocks = np.array_split(coefficients, 1 + len(flow) * count // BLOCK_SIZE)
    labels = np.concatenate(
        threads.map(lambda rows: best.log_densities(rows / unit).argmax(0), blocks)
    )
    if (found := np.count_nonzero(np.bincount(labels))) < count:
        raise InputError(
            f"The voxels fall into only {found} classes, and not into {count}.",
            "Ask for fewer --classes.",
            code="too_few_for_classes",
        )
    medians = [np.median(flow[labels == k]) for k in range(count)]
    return (1 + np.argsort(np.argsort(medians, kind="stable")))[labels].astype(np.uint8)
