"""What each option costs on a full-size breathing scan."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from dcedeconv.phantom import simulate
from dcedeconv.simulation.scanner import ANGLES, FLIP_ANGLE, TR

from .common import PEER, PROGRAM, medians, save, verdict

FULL, TENTH, FRAMES, DT = (256, 256, 16), (81, 81, 16), 91, 3.0
BOTH = "--register", "--pool"


def write_scan(folder: Path, shape: tuple[int, int, int], frames: int) -> dict[str, Path]:
    phantom = simulate(shape, frames, DT, 8, 0, breathing=12, scanner=True)
    folder.mkdir()
    return {
        name: save(folder / f"{name}.nii.gz", phantom.images[name], phantom.affine, DT)
        for name in ("scan", "aorta", "vfa")
    }


def options(folder: Path) -> dict[str, bool]:
    full, tenth = write_scan(folder / "a", FULL, FRAMES), write_scan(folder / "b", TENTH, FRAMES)
    long = write_scan(folder / "c", TENTH, 10 * FRAMES)

    def run(files: dict[str, Path], *words: object) -> list:
        aif = () if "--auto-aif" in words else ("--aif-mask", files["aorta"])
        common = "-o", folder / "out", "--overwrite", "-q", "-j", 2
        return [*PROGRAM, "run", files["scan"], *aif, *common, *words]

    spgr = "--signal", "spgr", "--tr", TR, "--flip-angle", FLIP_ANGLE, "--t1-blood", 1.6
    vfa = "--vfa", full["vfa"], "--vfa-angles", ",".join(map(str, ANGLES))
    added = {  # with the share of a default run that each may add
        "--auto-aif": (0.2, ["--auto-aif"]),
        "--signal spgr --vfa": (1, [*spgr, *vfa]),
        "--kinetics extended-tofts": (1, ["--kinetics", "extended-tofts"]),
        "--classes 5": (1, ["--classes", 5]),
    }
    found = medians(
        {
            "nibabel + dcmri": [*PEER, full["scan"], full["aorta"], folder / "peer.nii.gz"],
            "No option": run(full),
            **{name: run(full, *words) for name, (_, words) in added.items()},
            "--signal spgr --vfa --inflow": run(full, *spgr, *vfa, "--inflow"),
            "--register": run(full, "--register"),
            "--pool": run(full, "--pool"),
            "--register --pool": run(full, *BOTH),
            "The same, a tenth of the voxels": run(tenth, *BOTH),
            "That, with ten times the frames": run(long, *BOTH),
        }
    )
    peer, plain, *_, both, small, longer = found.values()
    targets = {}
    for name, (most, _) in added.items():
        share = found[name][0] / plain[0] - 1
        targets[f"{name} adds {share:.2f} of a default run (at most {most})"] = share <= most
    share = (found["--signal spgr --vfa --inflow"] - found["--signal spgr --vfa"])[0] / plain[0]
    targets[f"--inflow adds {share:.2f} of a default run (at most 0.1)"] = share <= 0.1
    ratio, growth = both[0] / peer[0], np.max([both / small, longer / small])
    return targets | {
        f"both flags: {ratio:.1f} times the peer's time (at most 3)": ratio <= 3,
        f"both flags: {both[1]:.0f} MB (at most 1000)": both[1] <= 1000,
        f"ten times the voxels or frames: {growth:.1f} times the cost (at most 10)": growth <= 10,
    }


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        return verdict(options(Path(folder)))


if __name__ == "__main__":
    sys.exit(main())
