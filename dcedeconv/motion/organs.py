"""Measuring how far the most mobile organ moves, even if the rest of the image is still."""

import numpy as np

from ..numerics.grids import as_finite, coarse_shape, gradient, regrid
from ..support.defaults import MIN_VOXELS_ACROSS

COARSE_VOXELS_ACROSS = 40  # On this grid, a deep breath spans about two voxels.
ORGAN_WINDOW_VOXELS = 2.5  # The SD of the window that stands for an organ, on that grid.
MIN_EXPLAINED_FRACTION = 0.4  # A shift must explain this much of the flicker. Noise reaches 0.2.


def measure_organ_motion(
    frames: np.ndarray, chosen: np.ndarray, basis: np.ndarray, spacing: np.ndarray
) -> float:
    """Return the RMS displacement in mm, in the window where it is largest.

    `basis` (chosen frame, curve) spans what contrast can do to `frames` (frame, z, y, x). In each
    window, the rest is regressed on the image's gradient.
    """
    shape = frames.shape[1:]
    if sorted(shape)[1] < MIN_VOXELS_ACROSS:
        return 0.0
    grid = coarse_shape(shape, spacing, np.max(spacing * shape) / COARSE_VOXELS_ACROSS, 3)
    z, y, x = (max(old // (3 * new), 1) for old, new in zip(shape, grid, strict=True))
    images = np.stack([regrid(as_finite(frames[k, ::z, ::y, ::x]), grid, 0.6) for k in chosen])
    images /= np.abs(images).max() or 1
    mean = images.mean(axis=0)
    steps = spacing * shape / grid
    flicker = images - np.tensordot(basis @ basis.T, images, 1)
    # A change of level or of gain, as in a pulsating artery, is fitted too, and is no motion.
    columns = np.stack([np.ones_like(mean), mean, *gradient(mean, steps)])
    centres = coarse_shape(grid, steps, 2 * steps.max(), 1)

    def windowed(values: np.ndarray) -> np.ndarray:
        blur = (
            ORGAN_WINDOW_VOXELS
            * np.max(spacing * shape)
            / COARSE_VOXELS_ACROSS
            / (spacing * shape / centres)
        )
        sums = regrid(values, centres, blur).reshape(*values.shape[:-3], -1)
        return np.moveaxis(sums, -1, 0).astype(float)

    gram = windowed(columns[:, None] * columns)  # (window, column, column)
    products = windowed(columns[:, None] * flicker)  # (window, column, frame)
    inverse = np.linalg.inv(gram[:, :2, :2] + 1e-6 * np.eye(2))
    total = windowed(np.sum(flicker**2, axis=0))
    total -= np.sum(products[:, :2] * (inverse @ products[:, :2]), axis=(1, 2))
    tensor = gram[:, 2:, 2:] - gram[:, 2:, :2] @ inverse @ gram[:, :2, 2:]
    forces = products[:, 2:] - gram[:, 2:, :2] @ inverse @ products[:, :2]
    strength = np.trace(tensor, axis1=1, axis2=2)
    ridge = 0.03 * strength + 0.01 * strength.mean() + 1e-12
    shifts = np.linalg.solve(tensor + ridge[:, None, None] * np.eye(3), forces)
    moves = np.sum(shifts * forces, axis=(1, 2)) > MIN_EXPLAINED_FRACTION * total
    squares = np.sum(shifts[moves] ** 2, axis=(1, 2)) / max(chosen.size - basis.shape[1], 1)
    return float(np.sqrt(squares.max(initial=0)))
