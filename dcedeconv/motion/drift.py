"""Motion that looks like enhancement, which hides in the targets. Only the edges show it.

Contrast also makes edges appear and widen. So an edge that only grows exerts no force here, and
the edges are believed as far as different parts of the image agree.
"""

import numpy as np

from ..support.grids import coarse_shape, gradient, regrid
from .level import DAMPING, DOUBT, Level, coarseness

BLOCKS = 8  # across the image; each has its own vote on the slow motion
DISCORD = 10.0  # the variance of their joint vote, over that of independent ones
WANDER = 4.0  # variance that a resting level gains during a scan, over that of breathing


def smooth_steps(level: Level, fields: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """The step (frame, field) of the part of the amplitudes that lies in the level's basis."""
    misfit = level.misfit(fields, amplitudes, of_edges=True)
    count = len(fields)
    courses, expected = slow_courses(level.basis)
    fields, unit = fields.reshape(count, 3, -1), misfit.basis[0, 0]
    edge, effects = unit * misfit.images[0], unit * np.einsum("kdv,dv->kv", fields, *misfit.slopes)
    curvature = ((effects * misfit.weight) @ effects.T).astype(float)
    inverse = np.linalg.inv(curvature + np.diag(DAMPING * curvature.diagonal() + 1e-20))
    doubt = DOUBT / 2 * coarseness(level.shape) * np.trace(curvature) * inverse
    blocks = coarse_shape(level.shape, level.spacing, max(level.spacing * level.shape) / BLOCKS, 2)

    def by_block(values: np.ndarray) -> np.ndarray:
        means = regrid(values.reshape(-1, *level.shape), blocks, 0.4).reshape(
            *values.shape[:-1], -1
        )
        return means * (values.shape[-1] / means.shape[-1])

    says = by_block(
        (inverse @ effects)[:, None] * (effects * misfit.weight)
    )  # (field, field, block)
    steps = courses.T @ amplitudes  # (course, field)
    for step, change, variance in zip(steps, courses.T @ misfit.residual, expected, strict=True):
        slopes = gradient(change.reshape(level.shape), level.spacing).reshape(3, -1)
        forces = (effects * change - np.einsum("kdv,dv->kv", fields, slopes) * edge) / 2
        moves = inverse @ (forces * misfit.weight)  # (field, voxel)
        move = moves.sum(axis=1)
        dissent = by_block(moves) - move @ says
        spread = DISCORD * dissent @ dissent.T / variance + doubt
        step[:] = np.linalg.solve(np.eye(count) + spread, step - move) - step
    return courses @ steps


def slow_courses(basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Courses (frame, course) that span the basis, and the variance that motion gives each."""
    when, varying = np.linspace(0, 1, len(basis)), basis[:, 1:]
    covariance = np.eye(when.size) + WANDER * np.minimum.outer(when, when)
    variances, turn = np.linalg.eigh(varying.T @ covariance @ varying)
    return (varying @ turn).astype(np.float32), variances
