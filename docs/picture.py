"""The README's picture: python docs/picture.py RESULT_OF_THE_SAMPLE PICTURE"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dcedeconv.files.images.nifti import Image
from dcedeconv.report.slices import View


def middle_slice(path: Path, frame: int = 0) -> np.ndarray:
    image = Image(path)
    stack = View(image.grid).stack(image.read()[frame])
    return stack[len(stack) // 2]


def main(result: Path, picture: Path) -> None:
    flat = middle_slice(result / "status.nii.gz") & 63 > 0
    panels = [
        ("Simulated scan at 36 s", middle_slice(result.parent / "scan.nii.gz", 12), "gray", 500),
        (
            "True flow, mL/min/100mL",
            middle_slice(result.parent / "true_beta.nii.gz"),
            "inferno",
            400,
        ),
        ("Estimated flow", middle_slice(result / "beta.nii.gz"), "inferno", 400),
        (
            "Estimated delay, s",
            np.ma.array(middle_slice(result / "delay.nii.gz"), mask=flat),
            "plasma",
            12,
        ),
    ]
    figure = Figure(figsize=(11, 2.1), dpi=110, layout="constrained")
    for axes, (title, image, colours, top) in zip(figure.subplots(1, 4), panels, strict=True):
        figure.colorbar(axes.imshow(image, colours, vmin=0, vmax=top), shrink=0.85)
        axes.set(title=title, xticks=[], yticks=[], facecolor="#606060")
    figure.savefig(picture)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
