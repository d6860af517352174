"""The README's picture: python docs/picture.py PICTURE"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

import dcedeconv
from dcedeconv.files.images.nifti import NiftiFile
from dcedeconv.phantom import write_phantom
from dcedeconv.workflow.display import SliceView

SCAN = {"shape": (128, 96, 6), "frames": 70, "dt": 3, "noise": 10, "breathing": 16, "coronal": True}
RUNS = {
    "No flag": {},
    "--register": {"register": True},
    "--register --pool": {"register": True, "pool": True},
}


def middle_slice(path: Path) -> np.ndarray:
    image = NiftiFile(path)
    stack = SliceView(image.grid).stack(image.read()[0])
    return stack[len(stack) // 2]


def main(folder: Path, picture: Path) -> None:
    write_phantom(folder, **SCAN, seed=0, overwrite=False)
    panels = {"True flow": middle_slice(folder / "true_beta.nii.gz")}
    for title, flags in RUNS.items():
        scan, aorta = folder / "scan.nii.gz", folder / "aorta.nii.gz"
        result = dcedeconv.run(scan, aif_mask=aorta, overwrite=True, no_report=True, **flags)
        panels[title] = middle_slice(result.output / "beta.nii.gz")
    figure = Figure(figsize=(11, 2.2), dpi=110, layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, 4), panels.items(), strict=True):
        drawn = axes.imshow(image, "inferno", norm=PowerNorm(0.6, 0, 400))
        axes.set(title=title, xticks=[], yticks=[])
    figure.colorbar(drawn, ax=figure.axes, shrink=0.85, pad=0.01, label="mL/min/100mL")
    figure.savefig(picture)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), Path(sys.argv[1]))
