"""Flow in whole simulated scans, from file to file, beside dcmri at its best."""

import sys
import tempfile
from itertools import product
from pathlib import Path

import dcmri
import nibabel as nib
import numpy as np
from scipy import ndimage

import dcedeconv
from dcedeconv.phantom import TISSUES, Phantom, simulate

from .common import print_table, save, verdict

ORGANS = range(2, 7)  # labels: muscle, liver, cortex, medulla and the tumour's rim
NOISE, PULSATION, SEEDS = 8.0, 0.04, 3
USUAL = {"shape": (96, 72, 16), "frames": 70, "dt": 3.0, "breathing": 12}
CONDITIONS = {
    "Still": {"breathing": 0},
    "Breaths of 12 mm": {},
    "Breaths of 20 mm": {"breathing": 20},
    "An injection of 20 s": {"injection": 20},
    "Voxels of 2.4 mm, frames 2 s apart": {"shape": (144, 108, 12), "dt": 2.0, "frames": 90},
    "Coronal, frames 4.5 s apart": {"coronal": True, "dt": 4.5, "frames": 50},
    "Noise that neighbours share": {"shared": 0.8},
}
FLAGS = {"No flag": {}, "--register": {"register": True}, "Both": {"register": True, "pool": True}}
PEER = list(product([0, 0.7, 1.2], ["TSVD", "Tikhonov"], [0.02, 0.05, 0.1, 0.2, 0.3]))


def scanned(seed: int, shared: float = 0, **options: object) -> Phantom:
    """With a pulsating aorta, and noise that is blurred over `shared` voxels."""
    phantom, rng = simulate(noise=0, seed=seed, **options), np.random.default_rng(seed)
    scan = phantom.images["scan"].astype(np.float32)
    scan[phantom.images["labels"] == len(TISSUES)] *= rng.normal(1, PULSATION, scan.shape[3])
    noise = ndimage.gaussian_filter(rng.standard_normal(scan.shape), (shared,) * 3 + (0,))
    phantom.images["scan"] = np.abs(scan + NOISE / noise.std() * noise).round().astype(np.int16)
    return phantom


def interiors(labels: np.ndarray) -> list[np.ndarray]:
    """Without the voxels on an organ's surface, which have no single truth."""
    return [ndimage.binary_erosion(labels == label) for label in ORGANS]


def peer_error(phantom: Phantom, dt: float) -> float:
    scan, truth = phantom.images["scan"].astype(np.float32), phantom.images["true_beta"]
    scan -= scan[..., :8].mean(axis=-1, keepdims=True)
    aif, organs = (
        scan[phantom.images["aorta"] > 0].mean(axis=0),
        interiors(phantom.images["labels"]),
    )
    smoothed = {w: ndimage.gaussian_filter(scan, (w, w, 0.7 * w, 0)) for w in {w for w, *_ in PEER}}

    def error(width: float, method: str, tol: float) -> float:
        fits = (dcmri.deconv(smoothed[width][o].T, aif, dt, method=method, tol=tol) for o in organs)
        ratios = (6000 * f.max(axis=0) / truth[o] for f, o in zip(fits, organs, strict=True))
        return float(np.mean([np.median(np.abs(ratio - 1)) for ratio in ratios]))

    return min(error(*setting) for setting in PEER)


def scores(folder: Path, seed: int, condition: dict) -> list[float]:
    """The error with each of FLAGS, the coverage with the last, and dcmri's error."""
    options = USUAL | condition
    phantom = scanned(seed, **options)
    scan, mask = (
        save(folder / f"{name}.nii", phantom.images[name], phantom.affine, options["dt"])
        for name in ("scan", "aorta")
    )
    truth, organs, errors = phantom.images["true_beta"], interiors(phantom.images["labels"]), []
    for flags in FLAGS.values():
        out = dcedeconv.run(scan, aif_mask=mask, overwrite=True, no_report=True, **flags).output
        beta, sd = (nib.load(out / f"{name}.nii.gz").get_fdata() for name in ("beta", "beta_sd"))
        errors.append(np.mean([np.median(np.abs(beta[o] / truth[o] - 1)) for o in organs]))
    covered = np.mean([np.mean(np.abs(beta - truth)[o] <= 1.96 * sd[o]) for o in organs])
    return [*errors, covered, peer_error(phantom, options["dt"])]


def main() -> int:
    rows, targets = [], {}
    with tempfile.TemporaryDirectory() as folder:
        for label, condition in CONDITIONS.items():
            found = np.mean([scores(Path(folder), seed, condition) for seed in range(SEEDS)], 0)
            ratio = found[-3] / found[-1]
            rows.append([label, *(f"{share:.1%}" for share in found), f"{ratio:.2f}"])
            met = ratio <= 0.65 and found[-2] >= 0.85
            targets[f"{label}: at most 0.65 times dcmri's error, and 85 % covered"] = met
    print(f"Median error of flow, averaged over {len(ORGANS)} organs and {SEEDS} scans")
    print_table(["Scan", *FLAGS, "Covered", "dcmri's best", "Both / dcmri"], rows)
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
