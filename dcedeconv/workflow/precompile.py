"""A helper process for the first run, which compiles the loops that its later steps will need.

numba compiles only one function at a time in each process, so a second thread would not help. This
process calls those loops on tiny arrays, which leaves their machine code in the cache.
"""

import numpy as np

from ..motion.volume import limit_volume_change
from ..pooling.neighbours import (
    FRAME_MULTIPLE,
    allocate_descriptions,
    average_neighbours,
    choose_offsets,
)
from ..pooling.scaling import fit_scales

SHAPE = 3, 3, 3


def main() -> None:
    """Compile the last loop of motion correction, and then those of spatial averaging.

    The values of the arrays do not matter. Their types must equal those of a real run, because
    numba keeps separate machine code for each combination of types.
    """
    spacing = np.ones(3)
    limit_volume_change(np.zeros((1, 3, *SHAPE)), np.ones((2, 1), np.float32), spacing)

    voxels = np.arange(np.prod(SHAPE))
    curves = np.zeros((voxels.size, FRAME_MULTIPLE), np.int16)
    descriptions = allocate_descriptions(voxels.size)[0]
    means, counts = average_neighbours(
        curves, descriptions, SHAPE, choose_offsets(SHAPE, spacing), voxels
    )
    times = np.arange(FRAME_MULTIPLE, dtype=float)
    ones = np.ones(voxels.size)
    fit_scales(means, means, times, delays=ones, noise=ones, counts=counts, free_level=True)
