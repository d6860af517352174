"""How far the most mobile organ moves, however still the rest of the image is."""

import numpy as np

from ..support.grids import coarse_shape, finite, gradient, regrid

ACROSS = 40  # coarse voxels across the field of view, so that a deep breath spans about two
WINDOW = 2.5  # coarse voxels, the SD of the window that stands for an organ
EXPLAINED = 0.4  # share of a window's flicker that a shift must explain; noise reaches about 0.2
FEWEST_ACROSS = 12  # voxels in which motion can be seen


def organ_motion(
    frames: np.ndarray, chosen: np.ndarray, basis: np.ndarray, spacing: np.ndarray
) -> float:
    """The RMS displacement in mm, in the window where it is largest.

    `basis` (chosen frame, curve) spans what contrast can do to `frames` (frame, z, y, x). In each
    window, the rest is regressed on the image's gradient.
    """
    shape = frames.shape[1:]
    if sorted(shape)[1] < FEWEST_ACROSS:
        return 0.0
    grid = coarse_shape(shape, spacing, np.max(spacing * shape) / ACROSS, 3)
    z, y, x = (max(old // (3 * new), 1) for old, new in zip(shape, grid, strict=True))
    images = np.stack([regrid(finite(frames[k, ::z, ::y, ::x]), grid, 0.6) for k in chosen])
    images /= np.abs(images).max() or 1
    mean, steps = images.mean(axis=0), spacing * shape / grid
    flicker = images - np.tensordot(basis @ basis.T, images, 1)
    # A change of level or of gain, as in a pulsating artery, is fitted too, and is no motion.
    columns = np.stack([np.ones_like(mean), mean, *gradient(mean, steps)])
    centres = coarse_shape(grid, steps, 2 * steps.max(), 1)

    def windowed(values: np.ndarray) -> np.ndarray:
        blur = WINDOW * np.max(spacing * shape) / ACROSS / (spacing * shape / centres)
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
    moves = np.sum(shifts * forces, axis=(1, 2)) > EXPLAINED * total
    squares = np.sum(shifts[moves] ** 2, axis=(1, 2)) / max(chosen.size - basis.shape[1], 1)
    return float(np.sqrt(squares.max(initial=0)))
