"""Laguerre functions, phi_k(t) = sqrt(2a) exp(-at) L_k(2at), orthonormal on [0, inf)."""

from math import comb

import numpy as np
from numpy.typing import ArrayLike


def laguerre(t: ArrayLike, a: float, terms: int) -> np.ndarray:
    """Evaluate phi_0 to phi_(terms-1) at the times `t`, shaped (terms, *t.shape).

    They are 0 before t = 0.
    """
    t = np.asarray(t, float)
    x = 2 * a * np.maximum(t, 0)
    phi = np.empty((terms, *x.shape))
    phi[0] = np.sqrt(2 * a) * np.exp(-x / 2) * (t >= 0)
    for k in range(1, terms):
        before = phi[k - 2] if k > 1 else 0.0
        phi[k] = ((2 * k - 1 - x) * phi[k - 1] - (k - 1) * before) / k
    return phi


def laguerre_integrals(end: float, a: float, terms: int) -> np.ndarray:
    """Return the integral of each phi_k from 0 to `end`.

    It follows from phi_k' - phi_(k-1)' = -a (phi_k + phi_(k-1)).
    """
    drop = (np.sqrt(2 * a) - laguerre(end, a, terms)) / a
    signs = (-1.0) ** np.arange(terms)
    return signs * np.cumsum(signs * np.diff(drop, prepend=0))


def erlang_survival(order: int, terms: int) -> np.ndarray:
    """Return the coefficients of exp(-at) sum_(j < order) (at)^j / j! on phi_k / sqrt(2a).

    This is the fraction of tracer that is still inside `order` compartments in series. It is
    exactly an expansion of `order` terms, and its mean transit time is order / a.
    """
    return np.array(
        [(-1) ** k * sum(comb(j, k) / 2**j for j in range(order)) for k in range(terms)]
    )


def convolution_matrix(coefficients: np.ndarray, a: float) -> np.ndarray:
    """Return the lower triangular Toeplitz matrix G that takes the coefficients of f to those of g
    * f.
    """
    column = np.diff(coefficients, prepend=0) / np.sqrt(2 * a)
    index = np.arange(column.size)
    return np.tril(column[index[:, None] - index])
