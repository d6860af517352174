"""The time, the memory and the accuracy of the recipe for the heart, on simulated scans."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import dcedeconv
from dcedeconv.phantom import write_phantom
from dcedeconv.simulation.heart import FLOW_RESERVES, READOUT_PULSES, REST_FLOW

from .common import PROGRAM, measure, medians, print_table, verdict

SEEDS = 3


def recipe(folder: Path, shape: tuple[int, int, int], seed: int, **options: object) -> list:
    """Simulate a heart, and return the command that analyses it."""
    write_phantom(
        folder,
        heart=True,
        shape=shape,
        frames=60,
        dt=1,
        noise=5,
        seed=seed,
        overwrite=True,
        **options,
    )
    words = ["--auto", "--readout-pulses", READOUT_PULSES, "--hematocrit", 0.42]
    words += ["--kinetics", "exchange", "--mask", folder / "heart.nii.gz"]
    words += ["--roi", folder / "sectors.nii.gz", "-j", 2, "--overwrite", "-o", folder / "out"]
    return [*PROGRAM, "run", folder / "scan.nii.gz", *words]


def measure_errors(folder: Path, breathing: float) -> list[list[str]]:
    """Return the median errors of the sectors' flows and reserves, in two ways of measuring."""
    flows: dict = {"curve_fp": [], "fp_median": []}
    for seed in range(2 * SEEDS):
        measure(recipe(folder, (128, 96, 3), seed, stress=seed % 2, breathing=breathing))
        for column, found in flows.items():
            found.append([row[column] for row in dcedeconv.load(folder / "out").regions])
    reserves = np.array(list(FLOW_RESERVES.values()))
    rows = []
    for column, found in flows.items():
        rest, stress = np.array(found[::2]), np.array(found[1::2])
        ratios = rest / REST_FLOW, stress / (REST_FLOW * reserves), stress / rest / reserves
        errors = (f"{np.median(abs(r - 1)):.0%} ({np.max(abs(r - 1)):.0%})" for r in ratios)
        rows.append([f"{breathing:g} mm", column, *errors])
    return rows


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        command = recipe(Path(name, "large"), (256, 192, 3), 0, stress=True, breathing=10)
        measure(command)  # This compiles whatever is not compiled yet.
        ((seconds, size),) = medians({"Three slices of 256 x 192, 60 frames": command}).values()
        rows = [row for depth in (0, 10) for row in measure_errors(Path(name, "small"), depth)]
    print_table(["Breaths", "Column", "Rest: median (largest) error", "Stress", "Reserve"], rows)
    return verdict(
        {f"{seconds:.1f} s (under 30)": seconds < 30, f"{size:.0f} MB (under 700)": size < 700}
    )


if __name__ == "__main__":
    sys.exit(main())
