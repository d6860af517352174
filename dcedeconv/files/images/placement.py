"""Putting an image on the scan's grid by its affine, whatever its own shape and axis order."""

from itertools import product

import numpy as np

from ...errors import InputError
from ...support.notes import Warn
from .nifti import Grid, Image

ROUNDING = 0.02  # voxels by which two headers of one grid may differ


def is_exact(transform: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Whether a map of voxel indices only flips, swaps and shifts whole voxels."""
    whole = np.round(transform)
    corners = np.array(list(product(*[(0, max(size - 1, 1)) for size in shape], [1])))
    steps = np.abs(whole[:3, :3])
    permutes = (steps.sum(axis=0) == 1).all() and (steps.sum(axis=1) == 1).all()
    return bool(permutes and np.abs(corners @ (transform - whole).T).max() <= ROUNDING)


def index_map(image: Image, scan: Grid, warn: Warn) -> np.ndarray:
    """The affine from the scan's voxel indices to the image's."""
    grid = image.grid
    if not (grid.placed and scan.placed):
        lacking = "the scan has" if grid.placed else "it has"
        if grid.shape != scan.shape:
            raise InputError(
                f"{image.path}: {lacking} no transform, and its shape {grid.shape} is not the "
                f"scan's {scan.shape}, so it cannot be placed. Save both with their geometry."
            )
        warn(
            f"{image.path.name} is used voxel for voxel, because {lacking} no transform. It may "
            "be flipped: check its outline in the report."
        )
        return np.eye(4)
    transform = np.linalg.solve(grid.affine, scan.affine)
    if is_exact(transform, scan.shape):
        return np.round(transform)
    by_qform = np.linalg.solve(grid.affine, scan.qform)
    if is_exact(by_qform, scan.shape):
        warn(
            f"The scan's qform and sform differ, and {image.path.name} lies on the grid of the "
            "qform, so it is placed by that. Check its outline in the report."
        )
        return np.round(by_qform)
    warn(
        f"{image.path.name} is on another grid than the scan, and is resampled to the nearest "
        "neighbour. Check its outline in the report."
    )
    return transform


def place(values: np.ndarray, image: Image, scan: Grid, warn: Warn) -> np.ndarray:
    """The image's flat `values` at the scan's voxels, and 0 where it does not reach."""
    transform = index_map(image, scan, warn)
    if image.grid.shape == scan.shape and np.array_equal(transform, np.eye(4)):
        return values
    sizes = np.array(image.grid.shape)[:, None]
    y, x = np.indices(scan.shape[1::-1]).reshape(2, -1)
    plane = transform[:3, :2] @ [x, y] + transform[:3, 3:]
    placed = np.zeros((scan.shape[2], x.size), values.dtype)
    for z, row in enumerate(placed):
        index = np.floor(plane + z * transform[:3, 2:3] + 0.5001).clip(-1, sizes).astype(int)
        inside = ((index >= 0) & (index < sizes)).all(axis=0)
        row[inside] = image.grid.volume(values)[tuple(index[:, inside])]
    if not placed.any():
        raise InputError(
            f"{image.path} does not overlap the scan: it has {image.grid}, the scan has {scan}, "
            "and none of its marked voxels falls on the scan's. Check that both are of one visit."
        )
    return placed.ravel()
