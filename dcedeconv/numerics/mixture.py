"""A mixture of Gaussians with full covariances, fitted by expectation maximisation."""

import numpy as np
from scipy.cluster.vq import kmeans2

MAX_ITERATIONS = 100
MIN_LIKELIHOOD_GAIN = 1e-3  # The fit ends when the mean log likelihood gains less than this.
COVARIANCE_RIDGE = 1e-7  # This keeps a covariance invertible, for points of about unit size.


class GaussianMixture:
    """A mixture of `count` Gaussians, fitted to `points` (point, axis).

    The fit starts from k-means++ and `rounds` iterations of k-means. `memberships` (class, point)
    holds the probability of each class, and `likelihood` the mean log likelihood.
    """

    def __init__(self, points: np.ndarray, count: int, seed: int, rounds: int) -> None:
        with np.errstate(all="ignore"):  # as when all points are alike
            labels = kmeans2(points, count, rounds, minit="++", seed=seed)[1]
        self.memberships = np.eye(count)[:, labels]
        self.likelihood = -np.inf  # (class, point)
        for _ in range(MAX_ITERATIONS):
            self._estimate(points)
            logs = self.log_densities(points)
            top = logs.max(axis=0)
            densities = np.exp(np.maximum(logs - top, -200))
            total = densities.sum(axis=0)
            before = self.likelihood
            self.likelihood = float(np.mean(top + np.log(total)))
            self.memberships = densities / total
            if self.likelihood - before < MIN_LIKELIHOOD_GAIN:
                break

    def _estimate(self, points: np.ndarray) -> None:
        """Estimate each class's weight, mean and covariance from the memberships."""
        sizes = self.memberships.sum(axis=1) + 1e-12
        self._means = self.memberships @ points / sizes[:, None]
        offsets = points - self._means[:, None]
        covariances = (offsets.mT * self.memberships[:, None]) @ offsets / sizes[:, None, None]
        roots = np.linalg.cholesky(covariances + COVARIANCE_RIDGE * np.eye(points.shape[1]))
        self._whitening = np.linalg.inv(roots).mT
        self._log_heights = np.log(sizes / len(points)) - np.linalg.slogdet(roots)[1]

    def log_densities(self, points: np.ndarray) -> np.ndarray:
        """Return the weighted log density (class, point) of each class, up to a constant."""
        white = (points - self._means[:, None]) @ self._whitening
        return self._log_heights[:, None] - np.vecdot(white, white) / 2
