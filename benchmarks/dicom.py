"""The reading of a large DICOM export, beside dcm2niix."""

import sys
import tempfile
from pathlib import Path

import dcm2niix
import numpy as np

from dcedeconv.files.images.dicom.writer import make_phantom_images

from .common import PROGRAM, medians, verdict

SLAB, FRAMES = (256, 256, 25), 200  # 5,000 files


def write_export(folder: Path, frames: int) -> int:
    """It gives the bytes of the scan."""
    data = np.random.default_rng(0).integers(0, 1000, (frames, *SLAB[::-1]), np.int16).T
    folder.mkdir()
    for image in make_phantom_images(
        data, np.diag([1.5, 1.5, 4, 1]), 3, tr=0.004, angle=15, number=1
    ):
        image.save_as(folder / f"{image.InstanceNumber}.dcm", enforce_file_format=True)
    return data.nbytes


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        whole, tenth = folder / "whole", folder / "tenth"
        nbytes = write_export(whole, FRAMES)
        write_export(tenth, FRAMES // 10)
        convert = *PROGRAM, "convert", "-o", folder / "a.nii", "--overwrite"
        theirs, ours, few = medians(
            {
                "dcm2niix": [dcm2niix.bin, "-w", 1, "-z", "n", "-f", "peer", "-o", folder, whole],
                "dcedeconv convert": [*convert, whole],
                "a tenth of the files": [*convert, tenth],
            }
        ).values()
    ratio, growth, copies = ours[0] / theirs[0], ours[0] / few[0], ours[1] * 2**20 / nbytes
    return verdict(
        {
            f"5,000 files: {ratio:.2f} times dcm2niix's time (at most 1.5)": ratio <= 1.5,
            f"ten times the files: {growth:.1f} times as long (at most 10)": growth <= 10,
            f"their memory: {copies:.2f} times the scan (under 1.5)": copies < 1.5,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
