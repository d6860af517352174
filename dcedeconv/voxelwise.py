"""Blocks of voxels through joblib, gathered into maps."""

from collections.abc import Callable, Mapping
from contextlib import closing
from warnings import catch_warnings, filterwarnings

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from .arrays import as_slice
from .deconvolution.fit import Fit
from .files.images import Spool
from .maps import MAPS, Status
from .scan import Scan

Maps = dict[str, np.ndarray]  # flat, in the file's order of voxels


def saved_rows(scan: Scan) -> dict[str, Callable[[Fit], np.ndarray]]:
    """How each 4D output follows from a fit."""
    return {
        "irf": lambda fit: fit.impulse_response(scan.prepared.lags),
        "fit": lambda fit: scan.prepared.on_all_frames(fit.predict()),
        "coefficients": lambda fit: fit.coefficients,
    }


def fit_voxels(scan: Scan, spools: Mapping[str, Spool], jobs: int, progress: bool) -> Maps:
    """Threads share the scan and the operators; numpy frees the interpreter for the real work."""
    voxels, size = scan.inputs.voxels, scan.inputs.series.grid.voxels
    maps = {name: np.zeros(size, MAPS[name].dtype) for name in scan.fit(voxels[:0]).maps}
    maps["status"][:] = Status.OUTSIDE_MASK
    rows = saved_rows(scan)

    def fit_block(block: np.ndarray) -> int:
        fit = scan.fit(block)
        places = as_slice(block) or block
        for name, values in fit.maps.items():
            with np.errstate(over="ignore"):
                maps[name][places] = values
        for name, spool in spools.items():
            spool.put(block, rows[name](fit))
        return block.size

    pool = Parallel(n_jobs=jobs, backend="threading", return_as="generator")
    bar = tqdm(total=voxels.size, unit="voxel", unit_scale=True, leave=False, disable=not progress)
    with bar, catch_warnings():
        filterwarnings("ignore", module="joblib")  # on Ctrl-C it laments the tasks it cancels
        with closing(pool(map(delayed(fit_block), scan.blocks(voxels)))) as counts:
            for count in counts:
                bar.update(count)
    return maps
