"""Time and memory from file to file, and how they scale. Each figure is a median of rounds."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from dcedeconv import Settings
from dcedeconv.pipeline import STEPS, start_run
from dcedeconv.runtime.parallel import ThreadPool
from dcedeconv.workflow.steps.deconvolution import fit_flow, fit_voxels

from .common import PEER, PROGRAM, ROUNDS, medians, save, verdict
from .tissues import AIFS, TUNING_SHAPES, simulate

FULL, TENTH, FRAMES, SECONDS = (256, 256, 16), (81, 81, 16), 91, 273.0


def write_scan(folder: Path, shape: tuple[int, int, int], frames: int) -> tuple[Path, Path]:
    """Gzipped int16 in which every voxel enhances, at signal-to-noise ratios of about 2 to 60."""
    rng = np.random.default_rng(0)
    times = np.arange(frames) * SECONDS / frames
    aif = AIFS["usual injection"]
    lead = 21 - times[7]  # keeps the arrival at the same second whatever the interval
    study = simulate(
        rng,
        times,
        lambda t: np.interp(t - lead, t, aif(t)),
        TUNING_SHAPES,
        snr=1e4,
        longest_delay=8,
        voxels=100,
    )
    curves = np.vstack([study.curves.reshape(-1, frames), study.aif]).astype(np.float32)
    kinds = rng.integers(len(curves) - 1, size=shape)
    kinds[:5, :5] = len(curves) - 1
    data = np.empty((*shape, frames), np.int16, order="F")
    for frame in range(frames):
        data[..., frame] = curves[kinds, frame] + 10 * rng.standard_normal(shape, np.float32)
    paths = folder / f"scan_{shape[0]}_{frames}.nii.gz", folder / f"aorta_{shape[0]}.nii.gz"
    for path, values in zip(paths, (data, np.uint8(kinds == len(curves) - 1)), strict=True):
        save(path, values, np.diag([1.5, 1.5, 4, 1]), times[1])
    return paths


def fit_seconds(scan_path: Path, mask: Path) -> list[float]:
    """The fit alone, on one job and on two."""
    settings = Settings(aif_mask=mask, no_report=True)
    with start_run([scan_path], settings, False, 0) as work:
        for step in STEPS[: STEPS.index(fit_flow)]:
            step(work)

        def once(jobs: int) -> float:
            work.threads, start = ThreadPool(jobs), time.perf_counter()
            fit_voxels(work)
            return time.perf_counter() - start

        found = np.median([[once(1), once(2)] for _ in range(ROUNDS)], axis=0)
    return found.tolist()


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        full, tenth = write_scan(folder, FULL, FRAMES), write_scan(folder, TENTH, FRAMES)
        long = write_scan(folder, TENTH, 10 * FRAMES)

        def run(files: tuple[Path, Path], *options: str) -> list:
            common = "-o", folder / "out", "--overwrite", "-q", "-j", "2"
            return [*PROGRAM, "run", files[0], "--aif-mask", files[1], *common, *options]

        commands = {
            "nibabel + dcmri, one map": [*PEER, *full, folder / "peer.nii.gz"],
            "bayes": run(full),
            "bayes, --save irf --save fit": run(full, "--save", "irf", "--save", "fit"),
            **{name: run(full, "--method", name) for name in ("penalized", "tsvd", "tikhonov")},
            "bayes, a tenth of the voxels": run(tenth),
            "the same, ten times the frames": run(long),
            "--help": [*PROGRAM, "--help"],
        }
        found = medians(commands)
        one, two = fit_seconds(*full)
    peer, ours, *_, small, longer, helped = found.values()
    voxels, frames, gain = ours / small, longer / small, one / two
    return verdict(
        {
            f"{ours[0] / peer[0]:.2f} times the peer's time (at most 0.6)": ours[0]
            <= 0.6 * peer[0],
            f"{ours[1]:.0f} MB (at most 500)": ours[1] <= 500,
            "10 x voxels: {:.1f} x time, {:.1f} x memory (at most 11)".format(*voxels): max(voxels)
            <= 11,
            "10 x frames: {:.1f} x time, {:.1f} x memory (at most 11)".format(*frames): max(frames)
            <= 11,
            f"fit: {one:.2f} s on one job, {gain:.2f} x as fast on two (at least 1.7)": gain >= 1.7,
            f"--help in {helped[0]:.2f} s (under 0.3)": helped[0] < 0.3,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
