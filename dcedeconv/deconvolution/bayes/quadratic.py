"""Arithmetic that lets the search score every candidate in one matrix product."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

BITS = 2**23 / math.log(2)  # log weights are scaled by this, for `quick_exp`


def quick_exp(x: np.ndarray, out: np.ndarray) -> np.ndarray:
    """exp(x / BITS) for x <= 0, within 6 %, and never so small as to be slow.

    It overwrites x, and writes to the float32 array `out`.
    The bits of a float32, read as an integer, are a piecewise linear logarithm of its value. As
    weights in an average these are as good as exact ones, and several times quicker to compute.
    """
    np.maximum(x, np.full(x.shape[-1], -30 * BITS, x.dtype), out=x)
    bits = out.view(np.int32)
    np.copyto(bits, x, casting="unsafe")
    bits += np.float32(1).view(np.int32)
    return out


def rotations(y: np.ndarray) -> np.ndarray:
    """A view (s, i, curve) of y_(i + s mod r), for curves of an odd length r and s up to r // 2.

    Times its own first row, it holds each product y_i y_j once. With these as features, one
    matrix product evaluates the quadratic forms of all candidates.
    """
    rank = y.shape[1]
    wrapped = np.empty((rank + rank // 2, len(y)), y.dtype)
    wrapped[:rank] = y.T
    wrapped[rank:] = wrapped[: rank // 2]
    return sliding_window_view(wrapped, rank, axis=0).swapaxes(1, 2)


def products(rotated: np.ndarray) -> np.ndarray:
    """The features, shaped (pair, curve)."""
    return np.multiply(rotated, rotated[0], order="C").reshape(-1, rotated.shape[2])


def as_weights(forms: np.ndarray) -> np.ndarray:
    """Symmetric matrices (candidate, r, r) as weights (candidate, pair) on `products`."""
    rank = forms.shape[1]
    shift, i = np.divmod(np.arange(rank * (rank // 2 + 1)), rank)
    return np.ascontiguousarray(forms[:, i, (i + shift) % rank] * np.where(shift, 2, 1))
