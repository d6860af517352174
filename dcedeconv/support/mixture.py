"""A mixture of Gaussians with full covariances, fitted by expectation maximisation."""

import numpy as np
from scipy.cluster.vq import kmeans2

ROUNDS, SETTLED = 100, 1e-3  # it ends once the mean log likelihood gains less than that
RIDGE = 1e-7  # keeps a covariance invertible, for points of about unit size


class Mixture:
    """Of `points` (point, axis). It starts from k-means++ and so many `rounds` of k-means."""

    def __init__(self, points: np.ndarray, count: int, seed: int, rounds: int) -> None:
        with np.errstate(all="ignore"):  # as when all points are alike
            labels = kmeans2(points, count, rounds, minit="++", seed=seed)[1]
        self.shares, self.likelihood = np.eye(count)[:, labels], -np.inf  # (class, point)
        for _ in range(ROUNDS):
            self._estimate(points)
            logs = self.log_densities(points)
            top = logs.max(axis=0)
            densities = np.exp(np.maximum(logs - top, -200))
            total = densities.sum(axis=0)
            before, self.likelihood = self.likelihood, float(np.mean(top + np.log(total)))
            self.shares = densities / total
            if self.likelihood - before < SETTLED:
                break

    def _estimate(self, points: np.ndarray) -> None:
        sizes = self.shares.sum(axis=1) + 1e-12
        self._means = self.shares @ points / sizes[:, None]
        offsets = points - self._means[:, None]
        covariances = (offsets.mT * self.shares[:, None]) @ offsets / sizes[:, None, None]
        roots = np.linalg.cholesky(covariances + RIDGE * np.eye(points.shape[1]))
        self._whitening = np.linalg.inv(roots).mT
        self._log_heights = np.log(sizes / len(points)) - np.linalg.slogdet(roots)[1]

    def log_densities(self, points: np.ndarray) -> np.ndarray:
        """(class, point), each with its class's weight, and up to a constant."""
        white = (points - self._means[:, None]) @ self._whitening
        return self._log_heights[:, None] - np.vecdot(white, white) / 2
