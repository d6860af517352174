"""Putting an image on the scan's grid by its affine, whatever its own shape and axis order."""

from itertools import product
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...support.notes import Warn
from .nifti import Grid

DISAGREEMENT = 0.25  # voxels by which the qforms and the sforms may place an image apart
ROUNDING = 0.02  # voxels by which two headers of one grid may differ


def corners_of(shape: tuple[int, ...]) -> np.ndarray:
    return np.array(list(product(*[(0, max(size - 1, 1)) for size in shape], [1])))


def is_whole_grid(transform: np.ndarray, own: tuple[int, ...], scan: tuple[int, ...]) -> bool:
    """Whether an exact map takes the scan's first and last voxels to corners of the image."""
    ends = np.round(transform)[:3] @ np.array([[0, 0, 0, 1], [*np.subtract(scan, 1), 1]]).T
    return not ends.min(axis=1).any() and np.array_equal(ends.max(axis=1) + 1, own)


def is_exact(transform: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Whether a map of voxel indices only flips, swaps and shifts whole voxels."""
    whole = np.round(transform)
    steps = np.abs(whole[:3, :3])
    permutes = (steps.sum(axis=0) == 1).all() and (steps.sum(axis=1) == 1).all()
    return bool(permutes and np.abs(corners_of(shape) @ (transform - whole).T).max() <= ROUNDING)


def index_map(grid: Grid, path: Path, scan: Grid, warn: Warn) -> np.ndarray:
    """The affine from the scan's voxel indices to the image's."""
    if not (grid.placed and scan.placed):
        lacking = "the scan has" if grid.placed else "it has"
        if grid.shape != scan.shape:
            raise InputError(
                f"{path}: {lacking} no transform, and its shape {grid.shape} is not the "
                f"scan's {scan.shape}, so it cannot be placed. Save both with their geometry."
            )
        warn(
            "placement",
            f"{path.name} is used voxel for voxel, because {lacking} no transform. It may "
            "be flipped: check its outline in the report.",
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
            f"The scan's qform and sform differ, and {path.name} lies on the grid of the "
            "qform, so it is placed by that. Check its outline in the report.",
        )
        return np.round(by_qform)
    both = np.linalg.solve(grid.qform, scan.qform)
    if np.abs(corners_of(scan.shape) @ (both - transform).T).max() > DISAGREEMENT:
        culprit = "the scan" if np.allclose(grid.qform, grid.affine, atol=0.01) else path.name
        warn(
            "transforms",
            f"The qform and the sform of {culprit} disagree, and programs differ in which they "
            f"use. {path.name} is placed by the sform: check its outline in the report, and "
            "save both with one transform.",
        )
    return np.round(transform) if exact else transform


def place(values: np.ndarray, grid: Grid, path: Path, scan: Grid, warn: Warn) -> np.ndarray:
    """The image's flat `values` at the scan's voxels, and 0 where it does not reach."""
    transform = index_map(grid, path, scan, warn)
    if not is_exact(transform, scan.shape):
        warn(
            "placement",
            f"{path.name} is on another grid than the scan, and is resampled to the nearest "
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


def interpolated(
    values: np.ndarray, grid: Grid, path: Path, scan: Grid, warn: Warn
) -> tuple[np.ndarray, np.ndarray]:
    """Flat `values` at the scan's voxels, and where they reach; elsewhere they are NaN."""
    transform = index_map(grid, path, scan, warn)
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
