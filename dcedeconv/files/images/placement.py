"""Putting an image on the scan's grid by its affine, whatever its own shape and axis order."""

from itertools import product
from pathlib import Path

import numpy as np

from ...core.grid import Grid
from ...errors import InputError
from ...support.findings import Warn

MAX_DISAGREEMENT_VOXELS = 0.25  # The qforms and the sforms may place an image this far apart.
ROUNDING_VOXELS = 0.02  # Two headers of the same grid may differ by this much.


def list_corners(shape: tuple[int, ...]) -> np.ndarray:
    """Return the homogeneous indices (corner, 4) of the corners of a grid."""
    return np.array(list(product(*[(0, max(size - 1, 1)) for size in shape], [1])))


def is_whole_grid(transform: np.ndarray, own: tuple[int, ...], scan: tuple[int, ...]) -> bool:
    """Tell whether an exact transform takes the scan's first and last voxels to corners of the
    image.
    """
    ends = np.round(transform)[:3] @ np.array([[0, 0, 0, 1], [*np.subtract(scan, 1), 1]]).T
    return not ends.min(axis=1).any() and np.array_equal(ends.max(axis=1) + 1, own)


def is_exact(transform: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Tell whether a transform of voxel indices only flips, swaps and shifts whole voxels."""
    whole = np.round(transform)
    steps = np.abs(whole[:3, :3])
    permutes = (steps.sum(axis=0) == 1).all() and (steps.sum(axis=1) == 1).all()
    return bool(
        permutes and np.abs(list_corners(shape) @ (transform - whole).T).max() <= ROUNDING_VOXELS
    )


def find_index_transform(grid: Grid, path: Path, scan: Grid, warn: Warn) -> np.ndarray:
    """Return the affine from the scan's voxel indices to those of the image on `grid`.

    A NIfTI header has two positions, the sform and the qform, and they may differ. The scan's usual
    one is used, unless the image matches the scan's grid better by the qform. An image without a
    position is matched voxel for voxel.
    """
    if not (grid.placed and scan.placed):
        lacking = "the scan's header has" if grid.placed else "its header has"
        if grid.shape != scan.shape:
            raise InputError(
                f"The image cannot be placed, because {lacking} no position, and its shape "
                f"{grid.shape} differs from the scan's {scan.shape}.",
                "Save both files with their geometry.",
                code="no_geometry",
                path=path,
            )
        # Two bare arrays share their axes.
        if grid.placed or scan.placed or not grid.is_in_memory:
            warn(
                "placement",
                f"{path.name} is matched with the scan voxel for voxel, because {lacking} no "
                "position. It may be flipped. Check its outline in the report.",
            )
        return np.eye(4)
    transform = np.linalg.solve(grid.affine, scan.affine)
    exact = is_exact(transform, scan.shape)
    if exact and is_whole_grid(transform, grid.shape, scan.shape):
        return np.round(transform)
    by_qform = np.linalg.solve(grid.affine, scan.qform)
    if is_exact(by_qform, scan.shape) and (
        not exact or is_whole_grid(by_qform, grid.shape, scan.shape)
    ):
        warn(
            "placement",
            f"The scan's header has two different positions (qform and sform). {path.name} lies "
            "on the grid of the qform, so it is placed by that. Check its outline in the report.",
        )
        return np.round(by_qform)
    both = np.linalg.solve(grid.qform, scan.qform)
    if np.abs(list_corners(scan.shape) @ (both - transform).T).max() > MAX_DISAGREEMENT_VOXELS:
        culprit = "the scan" if np.allclose(grid.qform, grid.affine, atol=0.01) else path.name
        warn(
            "transforms",
            f"The header of {culprit} has two different positions (qform and sform), and programs "
            f"differ in which one they use. {path.name} is placed by the sform. Check its outline "
            "in the report, and save both files with a single position.",
        )
    return np.round(transform) if exact else transform


def place_nearest(values: np.ndarray, grid: Grid, path: Path, scan: Grid, warn: Warn) -> np.ndarray:
    """Resample flat `values` to the scan's voxels by nearest neighbour, with 0
    outside the image.
    """
    transform = find_index_transform(grid, path, scan, warn)
    if not is_exact(transform, scan.shape):
        warn(
            "placement",
            f"{path.name} is on another grid than the scan, so it was resampled by nearest "
            "neighbour. Check its outline in the report.",
        )
    if grid.shape == scan.shape and np.array_equal(transform, np.eye(4)):
        return values
    sizes = np.array(grid.shape)[:, None]
    y, x = np.indices(scan.shape[1::-1]).reshape(2, -1)
    plane = transform[:3, :2] @ [x, y] + transform[:3, 3:]
    placed = np.zeros((scan.shape[2], x.size), values.dtype)
    for z, row in enumerate(placed):
        index = np.floor(plane + z * transform[:3, 2:3] + 0.5001).clip(-1, sizes).astype(int)
        inside = ((index >= 0) & (index < sizes)).all(axis=0)
        row[inside] = grid.volume(values)[tuple(index[:, inside])]
    return placed.ravel()


def place_linear(
    values: np.ndarray, grid: Grid, path: Path, scan: Grid, warn: Warn
) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate flat `values` at the scan's voxels, with NaN outside the image.

    Also return where it reaches.
    """
    transform = find_index_transform(grid, path, scan, warn)
    with np.errstate(over="ignore"):
        values = values.astype(np.float32)
    if grid.shape == scan.shape and np.array_equal(transform, np.eye(4)):
        return values, np.ones(values.size, bool)
    from scipy import ndimage

    def moved(image: np.ndarray, order: int, mode: str) -> np.ndarray:
        placed = ndimage.affine_transform(image, transform, 0, scan.shape, order=order, mode=mode)
        return placed.ravel("F")

    reached = moved(np.ones(grid.shape, np.uint8), 0, "grid-constant") > 0
    placed = moved(grid.volume(values), int(not is_exact(transform, scan.shape)), "nearest")
    return np.where(reached, placed, np.float32("nan")), reached
