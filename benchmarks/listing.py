"""The time and the memory that `manifest` needs for a BIDS dataset of 4,000 scans."""

import json
import sys
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np

from .common import PROGRAM, measure, verdict

SUBJECTS = 2000
VISITS = {"pre": "2020-01-05", "post": "2020-03-01"}
MAX_SECONDS, MAX_MEGABYTES = 30, 300


def write_dataset(root: Path) -> None:
    """Each visit has a scan, three flip angles, a T2-weighted image and two masks."""
    series = nib.Nifti1Image(np.zeros((2, 2, 2, 8), np.int16), np.eye(4)).to_bytes()
    sequence = json.dumps({"RepetitionTimeExcitation": 0.004, "FlipAngle": 20})
    endings = ["DCE", "label-AIF_mask", "label-tumour_mask", "T2w"]
    endings += [f"flip-{number}_VFA" for number in (1, 2, 3)]
    dates = "".join(f"ses-{visit}\t{date}\n" for visit, date in VISITS.items())
    for subject in (f"sub-{number:04}" for number in range(SUBJECTS)):
        for visit in VISITS:
            folder = root / subject / f"ses-{visit}" / "dce"
            folder.mkdir(parents=True)
            for ending in endings:
                (folder / f"{subject}_ses-{visit}_{ending}.nii").write_bytes(series)
            (folder / f"{subject}_ses-{visit}_DCE.json").write_text(sequence)
        (root / subject / f"{subject}_sessions.tsv").write_text(f"session_id\tacq_time\n{dates}")


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        root, manifest = Path(name, "raw"), Path(name, "manifest.csv")
        write_dataset(root)
        seconds, megabytes = measure([*PROGRAM, "manifest", root, "-o", manifest])
        rows = len(manifest.read_text().splitlines()) - 1
    return verdict(
        {
            f"{rows} scans are listed": rows == SUBJECTS * len(VISITS),
            f"{seconds:.1f} s (at most {MAX_SECONDS})": seconds <= MAX_SECONDS,
            f"{megabytes:.0f} MB (at most {MAX_MEGABYTES})": megabytes <= MAX_MEGABYTES,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
