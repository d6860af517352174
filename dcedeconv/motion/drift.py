"""Slow motion, which the signal cannot tell from enhancement, and which only the edges show.

Contrast agent also makes edges appear and widen. An edge that only grows therefore exerts no force
here, and the edges are trusted only as far as different parts of the image agree.
"""

import numpy as np

from ..numerics.grids import coarse_shape, gradient, regrid
from .level import DAMPING, EDGE_RIDGE, Level, coarseness_factor

BLOCKS_ACROSS = 8  # Each block of the image gives its own estimate of the slow motion.
# Their joint estimate has this many times the variance of independent ones.
BLOCK_VARIANCE_FACTOR = 10.0
DRIFT_VARIANCE = 4.0  # The variance of the drift during a scan, relative to that of breathing.


def estimate_drift_steps(level: Level, fields: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Return the step (frame, field) for the part of the amplitudes that looks like enhancement.

    A field is a pattern of displacement, and its amplitude says how far it acts in each frame. For
    each slow time course, least squares on the edges gives the move that would align them. Blocks
    of the image that disagree on that move make it uncertain. The more uncertain it is, the more
    the corrected amplitude is shrunk towards 0, which means no drift.
    """
    misfit = level.misfit(fields, amplitudes, of_edges=True)
    count = len(fields)
    time_courses, expected = decompose_slow_courses(level.basis)
    fields = fields.reshape(count, 3, -1)
    unit = misfit.basis[0, 0]
    edge = unit * misfit.images[0]
    effects = unit * np.einsum("kdv,dv->kv", fields, *misfit.slopes)
    curvature = ((effects * misfit.weight) @ effects.T).astype(float)
    inverse = np.linalg.inv(curvature + np.diag(DAMPING * curvature.diagonal() + 1e-20))
    uncertainty = EDGE_RIDGE / 2 * coarseness_factor(level.shape) * np.trace(curvature) * inverse
    blocks = coarse_shape(
        level.shape, level.spacing, max(level.spacing * level.shape) / BLOCKS_ACROSS, 2
    )

    def by_block(values: np.ndarray) -> np.ndarray:
        means = regrid(values.reshape(-1, *level.shape), blocks, 0.4).reshape(
            *values.shape[:-1], -1
        )
        return means * (values.shape[-1] / means.shape[-1])

    block_gains = by_block(
        (inverse @ effects)[:, None] * (effects * misfit.weight)
    )  # (field, field, block)
    steps = time_courses.T @ amplitudes  # (course, field)
    for step, change, variance in zip(
        steps, time_courses.T @ misfit.residual, expected, strict=True
    ):
        slopes = gradient(change.reshape(level.shape), level.spacing).reshape(3, -1)
        forces = (effects * change - np.einsum("kdv,dv->kv", fields, slopes) * edge) / 2
        moves = inverse @ (forces * misfit.weight)  # (field, voxel)
        move = moves.sum(axis=1)
        disagreement = by_block(moves) - move @ block_gains
        spread = BLOCK_VARIANCE_FACTOR * disagreement @ disagreement.T / variance + uncertainty
        step[:] = np.linalg.solve(np.eye(count) + spread, step - move) - step
    return time_courses @ steps


def decompose_slow_courses(basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return time courses (frame, course) that span the basis, and the variance that motion gives
    each.
    """
    when = np.linspace(0, 1, len(basis))
    varying = basis[:, 1:]
    covariance = np.eye(when.size) + DRIFT_VARIANCE * np.minimum.outer(when, when)
    variances, turn = np.linalg.eigh(varying.T @ covariance @ varying)
    return (varying @ turn).astype(np.float32), variances
