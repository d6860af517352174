"""Arithmetic that lets the search score every candidate in one matrix product."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

LOG_WEIGHT_SCALE = 2**23 / math.log(2)  # `fast_exp` expects logarithms that are multiplied by this.
MIN_LOG_WEIGHT = -30  # Products of smaller weights could be subnormal numbers, which are slow.
BITS_OF_ONE = int(np.float32(1).view(np.int32))


def fast_exp(x: np.ndarray, top: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Approximate exp((x - top) / LOG_WEIGHT_SCALE) within 6 %, in the float32 array `out`.

    `top` has one value for each column of `x`, and no element may exceed it. `x` is overwritten.
    The bits of a float32, read as an integer, are a piecewise linear logarithm of its value. As
    weights in an average, the results serve as well as exact ones; benchmarks/shortcuts.py measures
    the time that is saved.
    """
    np.maximum(x, top + MIN_LOG_WEIGHT * LOG_WEIGHT_SCALE, out=x)
    x += BITS_OF_ONE - top
    np.copyto(out.view(np.int32), x, casting="unsafe")
    return out


def rotate_coordinates(y: np.ndarray) -> np.ndarray:
    """Return a view (s, i, curve) of y_(i + s mod r), for r coordinates and s up to r // 2.

    r must be odd. Multiplied by its own first row, the view holds each product y_i y_j once. With
    these products, one matrix product evaluates the quadratic forms of all candidates.
    """
    rank = y.shape[1]
    wrapped = np.empty((rank + rank // 2, len(y)), y.dtype)
    wrapped[:rank] = y.T
    wrapped[rank:] = wrapped[: rank // 2]
    return sliding_window_view(wrapped, rank, axis=0).swapaxes(1, 2)


def pair_products(rotated: np.ndarray) -> np.ndarray:
    """Return each product of two coordinates, shaped (pair, curve)."""
    return np.multiply(rotated, rotated[0], order="C").reshape(-1, rotated.shape[2])


def as_pair_weights(forms: np.ndarray) -> np.ndarray:
    """Convert symmetric matrices (candidate, r, r) to weights (candidate, pair) on the pair
    products.
    """
    rank = forms.shape[1]
    shift, i = np.divmod(np.arange(rank * (rank // 2 + 1)), rank)
    return np.ascontiguousarray(forms[:, i, (i + shift) % rank] * np.where(shift, 2, 1))
