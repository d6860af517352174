"""The recommended command on a full-size breathing scan, half of whose voxels are air.

Give the `dcedeconv` command of release ee49131 as an argument to test the ratios to that release.
Its environment must be a separate one. Without it, only the memory has targets.
"""

import os
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np

from dcedeconv.phantom import simulate
from dcedeconv.simulation.scanner import FLIP_ANGLE, TR

from .common import PROGRAM, ROUNDS, measure, medians, save, verdict

SHAPE, FRAMES, DT, NOISE = (256, 256, 16), 91, 3.0, 8
PHANTOM_ROWS = 192  # The phantom's field of view is a rectangle. Air fills the rest of the square.


def write_scan(folder: Path) -> tuple[Path, Path]:
    phantom = simulate(
        (SHAPE[0], PHANTOM_ROWS, SHAPE[2]), FRAMES, DT, NOISE, 0, breathing=12, scanner=True
    )
    margin = (SHAPE[1] - PHANTOM_ROWS) // 2
    rng = np.random.default_rng(0)
    scan = np.empty((*SHAPE, FRAMES), np.int16, order="F")
    for frame in range(FRAMES):
        scan[..., frame] = np.rint(rng.rayleigh(NOISE, SHAPE))
    scan[:, margin:-margin] = phantom.images["scan"]
    widths = (0, 0), (margin, margin), (0, 0)
    print(f"{np.mean(np.pad(phantom.images['labels'], widths) == 0):.0%} of the voxels are air.")
    aorta = np.pad(phantom.images["aorta"], widths)
    return (
        save(folder / "scan.nii.gz", scan, phantom.affine, DT),
        save(folder / "aorta.nii.gz", aorta, phantom.affine, DT),
    )


def measure_first_run(command: list) -> tuple[float, float]:
    """Measure a command that finds no compiled code, as after an installation."""
    with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        return measure(command)


def compare(folder: Path, programs: dict[str, list]) -> dict[str, bool]:
    scan, aorta = write_scan(folder)
    options = {
        "--auto": ["--auto", "--tr", TR, "--flip-angle", FLIP_ANGLE],
        "The defaults": ["--aif-mask", aorta],
    }
    commands = {
        f"{label}, {name}": [
            *program,
            "run",
            scan,
            *words,
            "-j",
            2,
            "--overwrite",
            "-o",
            folder / name,
        ]
        for label, words in options.items()
        for name, program in programs.items()
    }
    rounds = [
        [measure_first_run(commands[f"--auto, {name}"]) for name in programs] for _ in range(ROUNDS)
    ]
    first = dict(zip(programs, np.median(rounds, axis=0), strict=True))
    for name, (seconds, megabytes) in first.items():
        print(f"The first --auto run, {name}: {seconds:.1f} s and {megabytes:.0f} MB")
    tofts = [*commands["The defaults, now"], "--kinetics", "extended-tofts"]
    commands["--kinetics extended-tofts"] = tofts
    for command in commands.values():
        measure(command)  # This compiles whatever is not compiled yet.
    found = medians(commands)
    added = found["--kinetics extended-tofts"][0] / found["The defaults, now"][0] - 1
    targets = {f"extended-tofts adds {added:.2f} of a default run (at most 1)": added <= 1}
    for label, most_time, most_megabytes in ("--auto", 1.15, 850), ("The defaults", 1.1, 450):
        seconds, size = found[f"{label}, now"]
        targets[f"{label}: {size:.0f} MB (at most {most_megabytes})"] = size <= most_megabytes
        if "released" in programs:
            ratio = seconds / found[f"{label}, released"][0]
            targets[f"{label}: {ratio:.2f} of the time (at most {most_time})"] = ratio <= most_time
    if "released" in programs:
        ratio = first["now"][0] / first["released"][0]
        targets[f"The first run: {ratio:.2f} of the time (at most 1.5)"] = ratio <= 1.5
    return targets


def main() -> int:
    programs = ({"released": sys.argv[1:]} if sys.argv[1:] else {}) | {"now": PROGRAM}
    with tempfile.TemporaryDirectory() as folder:
        return verdict(compare(Path(folder), programs))


if __name__ == "__main__":
    sys.exit(main())
