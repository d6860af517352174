import math
from pathlib import Path
from typing import Any

import click

from ..support.notes import log
from .shared import standard


@click.command(context_settings={"show_default": True})
@click.argument("folder", metavar="DIR", type=Path)
@click.option(
    "--shape", metavar="X Y Z", nargs=3, type=click.IntRange(1), default=(96, 72, 6), help="Voxels."
)
@click.option("--frames", type=click.IntRange(12), default=80, help="Number of frames.")
@click.option("--dt", type=click.FloatRange(0.1, 30), default=3.0, help="Seconds between frames.")
@click.option(
    "--noise", type=click.FloatRange(0, 1000), default=5.0, help="Noise SD; blood peaks at 900."
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, help="Seed of the noise and the texture."
)
@click.option(
    "--breathing",
    metavar="MM",
    type=click.FloatRange(0, 40),
    default=0.0,
    help="Depth of a breath.",
)
@click.option("--coronal", is_flag=True, help="Turn the slices, so that organs move within them.")
@click.option(
    "--scanner", is_flag=True, help="A saturating signal with coil shading, and images for T1."
)
@click.option(
    "--inflow",
    metavar="PULSES",
    type=click.IntRange(0),
    default=0,
    help="With --scanner: the aorta's blood has met only so many pulses; 45 is usual.",
)
@click.option(
    "--tumour-flow",
    metavar="FACTOR",
    type=click.FloatRange(0, 5),
    default=1.0,
    help="Multiplies the tumour's flow, as a treatment may.",
)
@click.option("--dicom", is_flag=True, help="Also write zips of DICOM: each series, and the study.")
@click.option("--overwrite", is_flag=True, help="Replace an earlier phantom.")
@standard
def phantom(folder: Path, **options: Any) -> None:
    """Simulate an abdominal scan, with its masks and its true maps."""
    if any(math.isnan(options[name]) for name in ("dt", "noise", "breathing", "tumour_flow")):
        raise click.UsageError("--dt, --noise, --breathing and --tumour-flow must be numbers.")
    from ..phantom import write_phantom

    write_phantom(folder, **options)
    log.info(
        "Wrote a simulated scan, its labels and its true maps. Try:\n"
        f"  dcedeconv run {folder / 'scan.nii.gz'} --aif-mask {folder / 'aorta.nii.gz'} "
        f"--roi {folder / 'labels.nii.gz'} --labels {folder / 'labels.csv'} --auto"
    )
