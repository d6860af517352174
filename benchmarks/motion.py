"""What registration leaves of the motion, and with --mdreg, in 15 minutes, what mdreg does."""

import sys
import time
from collections.abc import Callable

import nibabel as nib
import numpy as np
from scipy import ndimage

import dcedeconv
from dcedeconv.phantom import simulate

from .anatomies import breaths, chest, diaphragm, motion_left, sway, tumour, volumes
from .common import ABSENT, REFERENCE, print_table, verdict

LIVER = 3
SCANS = {
    "96 x 72 x 12 x 50, breaths of 12 mm": ((96, 72, 12), 50, 3.0, 12, False),
    "Coronal 512 x 512 x 1 x 20, breaths of 20 mm": ((512, 512, 1), 20, 6.5, 20, True),
}
Corrected = tuple[np.ndarray, Callable[[int], np.ndarray]]  # the series, and a frame's shifts in mm


def ours(scan: np.ndarray, dt: float, artery: np.ndarray, spacing: np.ndarray) -> Corrected:
    times = dt * np.arange(scan.shape[3])
    found = dcedeconv.register(scan, times, scan[artery].mean(axis=0), spacing=spacing)
    return found.series, found.shifts


def theirs(scan: np.ndarray, dt: float, artery: np.ndarray, spacing: np.ndarray) -> Corrected:
    import mdreg

    flat = scan.shape[2] == 1
    series, _, field, _ = mdreg.fit(np.float32(scan[:, :, 0] if flat else scan), verbose=0)
    if flat:
        series, field = series[:, :, None], np.pad(field[:, :, None], [(0, 0)] * 4 + [(0, 1)])
    field = field - field.mean(axis=3, keepdims=True)  # its frames meet at a position of its own
    return series, lambda frame: field[:, :, :, frame] * spacing


def timed(method: Callable[..., Corrected], *arguments: object) -> tuple[Corrected, float]:
    start = time.perf_counter()
    return method(*arguments), time.perf_counter() - start


def peak(series: np.ndarray, artery: np.ndarray) -> float:
    return float(series[artery].mean(axis=0).max())


def simulated() -> dict[str, bool]:
    """The liver's motion is its mean displacement; the phantom's organs have no inner features."""
    rows, targets = [], {}
    for label, (shape, frames, dt, depth, coronal) in SCANS.items():
        phantom = simulate(shape, frames, dt, 8, 0, breathing=depth, coronal=coronal)
        scan, artery = phantom.images["scan"], phantom.images["aorta"] > 0
        liver = ndimage.binary_erosion(phantom.images["labels"] == LIVER, border_value=1)
        spacing = np.linalg.norm(phantom.affine[:3, :3], axis=0)
        truth = np.array([phantom.breathing.shifts(k)[:, liver].mean(1) for k in range(frames)])
        for name, method in METHODS.items():
            (series, shifts), seconds = timed(method, scan, dt, artery, spacing)
            found = np.array([shifts(k)[liver].mean(axis=0) for k in range(frames)])
            left = np.linalg.norm(found - truth) / np.linalg.norm(truth)
            kept = peak(series, artery) / peak(scan, artery)
            rows.append([label, name, f"{left:.0%}", f"{kept:.2f}", f"{seconds:.1f}"])
            if method is ours:
                targets[f"{label}: at most 30 % of the motion is left"] = left <= 0.3
    print_table(["Simulated scan", "Tool", "Liver's motion left", "Aorta's peak", "Seconds"], rows)
    return targets


def other_anatomies() -> dict[str, bool]:
    """The error is that of the signal in and around the artery or the mass, after over before."""
    heart, mass, solid = chest(192, 80), tumour((128, 128, 1)), tumour((96, 96, 24))
    long = chest(96, 700)
    cases = {
        "Chest, still": (heart, "artery", (None,), []),
        "Chest, shifts": (heart, "artery", (sway(heart),), ["shifts"]),
        "Chest, breaths of 12 mm": (heart, "artery", breaths(heart, 12), ["fields"]),
        "The same in 700 frames": (long, "artery", breaths(long, 12), ["fields"]),
        "Tumour, still": (mass, "mass", (None,), []),
        "Tumour, shifts": (mass, "mass", (sway(mass),), ["shifts"]),
        "Tumour, shifts in 3D": (solid, "mass", (sway(solid),), ["shifts"]),
    }
    rows, targets = [], {}
    for label, (scene, region, motion, wanted) in cases.items():
        scan, near = (
            scene.acquired(6, *motion),
            ndimage.binary_dilation(scene.masks[region], None, 6),
        )
        start = time.perf_counter()
        found = dcedeconv.register(scan, scene.times, scene.aif, spacing=scene.spacing)
        seconds, (least, most) = (
            time.perf_counter() - start,
            volumes(found, scene.spacing, scene.times.size),
        )
        left = np.linalg.norm((found.series - scene.truth)[near]) / np.linalg.norm(
            (scan - scene.truth)[near]
        )
        applied = " and ".join(found.applied) or "nothing"
        rows.append([label, applied, f"{left:.2f}", f"{least:.2f} to {most:.2f}", f"{seconds:.1f}"])
        targets[f"{label}: the simplest motion that serves, and no fold"] = (
            found.applied == wanted and least > 0.3
        )
    print_table(["Scan", "Applied", "Error", "Change of volume", "Seconds"], rows)
    return targets


def deep_breaths() -> dict[str, bool]:
    """Each row is the worst of three patients."""
    rows, targets = [], {}
    for size, frames, step, depth in (256, 50, 3, 30), (256, 50, 3, 45), (384, 20, 6.5, 45):
        left, least = [], []
        for seed in range(3):
            scene, scan, moves = diaphragm(size, frames, step, depth, seed)
            found = dcedeconv.register(scan, scene.times, scene.aif, spacing=scene.spacing)
            left.append(motion_left(found, scene.masks["dome"], moves))
            least.append(volumes(found, scene.spacing, frames)[0])
        label = f"Coronal, {frames} frames, breaths of {depth} mm"
        rows.append([label, f"{max(left):.0%}", f"{min(least):.2f}"])
        targets[f"{label}: at most an eighth is left, and no fold"] = (
            max(left) <= 1 / 8 and min(least) > 0.3
        )
    print_table(["Simulated scan", "Diaphragm's motion left", "Smallest volume"], rows)
    return targets


def real() -> None:
    """Jitter is the SD of the second differences of a region's mean curve, after the first pass."""
    image = nib.load(REFERENCE / "abdomen" / "dce.nii.gz")
    scan, spacing, rows = image.get_fdata(), np.array(image.header.get_zooms()[:3]), []
    artery, *regions = (
        nib.load(REFERENCE / "abdomen" / f"{name}_mask.nii.gz").get_fdata() > 0
        for name in ("aorta", "kidney_cortex", "tumour")
    )

    def figures(series: np.ndarray) -> np.ndarray:
        jitter = [np.diff(series[region].mean(axis=0)[15:], 2).std() for region in regions]
        return np.array([*jitter, peak(series, artery)])

    for name, method in METHODS.items():
        (series, _), seconds = timed(method, scan, 4.976, artery, spacing)
        ratios = figures(series) / figures(scan)
        rows.append([name, *(f"{ratio:.2f}" for ratio in ratios), f"{seconds:.1f}"])
    print("The real abdomen, after over before")
    print_table(["Tool", "Kidney's jitter", "Tumour's jitter", "Aorta's peak", "Seconds"], rows)


METHODS = {"dcedeconv": ours} | ({"mdreg": theirs} if "--mdreg" in sys.argv else {})


def main() -> int:
    targets = simulated() | other_anatomies() | deep_breaths()
    if (REFERENCE / "abdomen").is_dir():
        real()
    else:
        print("The real scan is skipped:", ABSENT)
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
