"""What the benchmarks share: the reference data, timing and printing."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import psutil

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = Path(os.environ.get("DCEDECONV_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
ABSENT = f"the reference data is not at {REFERENCE}; set DCEDECONV_REFERENCE_DATA"
ROUNDS = 3
PROGRAM = [sys.executable, "-m", "dcedeconv"]
SCRIPT = """
import sys, dcmri, nibabel, numpy
scan = nibabel.load(sys.argv[1])
signal = scan.get_fdata(dtype=numpy.float32).reshape(-1, scan.shape[3], order="F")
signal -= signal[:, :8].mean(axis=1, keepdims=True)
artery = numpy.asarray(nibabel.load(sys.argv[2]).dataobj).ravel("F") > 0
f = dcmri.deconv(signal.T, signal[artery].mean(axis=0), 3.0, tol=0.1)
flow = numpy.float32(6000 * f.max(axis=0)).reshape(scan.shape[:3], order="F")
nibabel.save(nibabel.Nifti1Image(flow, scan.affine), sys.argv[3])
"""
PEER = [sys.executable, "-c", SCRIPT]


def save(path: Path, values: np.ndarray, affine: np.ndarray, dt: float) -> Path:
    image = nib.Nifti1Image(values, affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = dt
    image.to_filename(path)
    return path


def measure(command: list) -> tuple[float, float]:
    """Seconds, and the peak resident megabytes."""
    start, peak = time.perf_counter(), 0
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen(list(map(str, command)), **silent) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.01)
    if process.returncode:
        raise SystemExit(f"{command} failed")
    return time.perf_counter() - start, peak / 2**20


def medians(commands: dict[str, list]) -> dict[str, np.ndarray]:
    """Seconds and megabytes of each command, which are run in turns. They are printed too."""
    rounds = [[measure(command) for command in commands.values()] for _ in range(ROUNDS)]
    found = dict(zip(commands, np.median(rounds, axis=0), strict=True))
    rows = [[name, f"{seconds:.2f}", f"{size:.0f}"] for name, (seconds, size) in found.items()]
    print_table(["Run", "Seconds", "MB"], rows)
    return found


def chromium(playwright: Any) -> Any:
    """A browser with no GPU, or None if none is on the PATH."""
    programs = map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])
    program = next(filter(None, programs), None)
    return program and playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print()
    for row in header, ["---"] * len(header), *rows:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def verdict(targets: dict[str, bool]) -> int:
    """Print each target, and return an exit status."""
    for target, met in targets.items():
        print("met:   " if met else "MISSED:", target)
    return int(not all(targets.values()))
