"""Choosing m: the fewest Laguerre terms that give the posterior's f, as far as
the curve can tell.
"""

import numpy as np

# Dropping terms may change the fitted curve by this many noise variances.
MAX_CHANGE_VARIANCES = 1.0
MAX_RELATIVE_CHANGE = 0.012  # A larger fraction of the curve would distort f, whatever the noise.
# These slow terms make up for a dropped term. The others serve only kidneys.
COMPENSATING_TERMS = 4
RIDGE = 1e-5  # This keeps the weights small if a scale is close to that of the slow terms.


class TermReduction:
    """Drops the last terms at one scale, and refits the rest with flow and volume unchanged.

    `design` (term, direction) holds the basis functions' curves, and `areas` their integrals.
    The first `slow` terms, and the first term at the scale, always stay.
    """

    def __init__(self, design: np.ndarray, areas: np.ndarray, slow: int) -> None:
        terms = len(design)
        self._first = slow + 1
        gram = design @ design.T
        gram += RIDGE * np.trace(gram) / terms * np.eye(terms)
        # One change for each term: it adds that term, and the staying ones keep f(0) and the area.
        kept = np.stack([np.ones(terms), areas / np.abs(areas).max()])
        helping = np.r_[:COMPENSATING_TERMS, slow]
        staying = kept[:, helping]
        free = np.linalg.svd(staying).Vh[2:] @ np.eye(terms)[helping]
        changes = np.eye(terms)[self._first :]
        changes[:, helping] = -(np.linalg.pinv(staying) @ kept[:, self._first :]).T
        # Made orthonormal in that order, the last ones can be dropped without a refit.
        ordered = np.concatenate([free, changes])
        lower = np.linalg.cholesky(ordered @ gram @ ordered.T)
        self._changes = np.linalg.solve(lower, ordered)[len(free) :]  # (change, term)
        self._amounts = lower[len(free) :, len(free) :]  # from the weights to each change

    def __call__(self, weights: np.ndarray, allowance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the reduced weights (curve, term) and their m.

        `allowance` is the allowed squared change.
        """
        dtype = weights.dtype
        amounts = self._amounts.T.astype(dtype) @ weights[:, self._first :].T  # (change, curve)
        with_later_ones = np.tri(len(amounts), dtype=dtype).T @ amounts**2
        needed = with_later_ones > allowance.astype(dtype)
        shorter = weights - (amounts * ~needed).T @ self._changes.astype(dtype)
        shorter[:, self._first :] *= needed.T
        return shorter, 1 + needed.sum(axis=0)
