"""The command `dcedeconv phantom`."""

import math
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ..settings.rules import option_name
from ..support.findings import log
from .shared import GroupedCommand, standard_command

ORGAN_OPTIONS = (
    "scan.nii.gz --aif-mask aorta.nii.gz --signal spgr --t1 true_t1.nii.gz --hematocrit 0.42"
)
# The options of `run` that suit each phantom.
EXAMPLE_OPTIONS = {
    None: "scan.nii.gz --aif-mask aorta.nii.gz --roi labels.nii.gz --labels labels.csv --auto",
    "kidney": f"{ORGAN_OPTIONS} --kinetics filtration --roi left.nii.gz --roi right.nii.gz",
    "liver": f"{ORGAN_OPTIONS} --kinetics liver --portal-mask portal.nii.gz --roi liver.nii.gz",
    "heart": (
        "scan.nii.gz --auto --readout-pulses 24 --hematocrit 0.42 --kinetics exchange "
        "--mask heart.nii.gz --roi sectors.nii.gz --labels sectors.csv"
    ),
}
HEART_DEFAULTS = {"shape": (128, 96, 3), "frames": 70, "dt": 1.0}


@click.command(cls=GroupedCommand, context_settings={"show_default": True})
@click.argument("folder", metavar="DIR", type=Path)
@click.option(
    "--organ",
    type=click.Choice(["kidney", "liver"]),
    help=(
        "Simulate two kidneys or a liver, with their true kinetic values, instead of the "
        "abdomen with a tumour."
    ),
)
@click.option(
    "--heart",
    is_flag=True,
    help=(
        "Simulate a first pass through the heart at rest, with saturation recovery. It has 70 "
        "frames of 128 x 96 x 3 voxels, 1 s apart, unless you give other values."
    ),
)
@click.option("--stress", is_flag=True, help="With --heart: simulate it under stress.")
@click.option(
    "--shape",
    metavar="X Y Z",
    nargs=3,
    type=click.IntRange(1),
    default=(96, 72, 6),
    help="The number of voxels along each axis.",
)
@click.option("--frames", type=click.IntRange(12), default=80, help="The number of frames.")
@click.option(
    "--dt",
    type=click.FloatRange(0.1, 30),
    default=3.0,
    help="The interval between frames, in seconds.",
)
@click.option(
    "--noise",
    type=click.FloatRange(0, 1000),
    default=5.0,
    help="The SD of the noise. For comparison, blood enhances by 900.",
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, help="The seed of the random noise and texture."
)
@click.option(
    "--breathing",
    metavar="MM",
    type=click.FloatRange(0, 40),
    default=0.0,
    help="The depth of a breath, in mm.",
)
@click.option(
    "--coronal",
    is_flag=True,
    help="Use coronal slices, so that breathing moves the organs within each slice.",
)
@click.option(
    "--scanner",
    is_flag=True,
    help="Simulate a spoiled gradient echo with a coil profile, and images for T1 mapping.",
)
@click.option(
    "--inflow",
    metavar="PULSES",
    type=click.IntRange(0),
    default=0,
    help=(
        "With --scanner: add inflow enhancement, as if the blood in the aorta had met only this "
        "many RF pulses. 45 is typical."
    ),
)
@click.option(
    "--b1-dip",
    metavar="FRACTION",
    type=click.FloatRange(0, 0.6),
    default=0.0,
    help="With --scanner: lower the flip angle in front of the spine. 0.3 is typical at 3 T.",
)
@click.option(
    "--vfa-breathing",
    metavar="MM",
    type=click.FloatRange(0, 40),
    default=0.0,
    help="With --scanner: the depth of the breaths between the flip-angle images, in mm.",
)
@click.option(
    "--tumour-flow",
    metavar="FACTOR",
    type=click.FloatRange(0, 5),
    default=1.0,
    help="Multiply the tumour's flow by this factor, to simulate a treatment.",
)
@click.option(
    "--dicom",
    is_flag=True,
    help="Also write each series, and the whole study, as a zip of DICOM files.",
)
@click.option("--overwrite", is_flag=True, help="Replace an earlier phantom.")
@standard_command
def phantom(folder: Path, **options: Any) -> None:
    """Simulate a scan of the abdomen or the heart, with its masks and its true maps."""
    for name, value in options.items():
        if isinstance(value, float) and math.isnan(value):
            raise click.UsageError(f"{option_name(name)} must be a number.")
    for name, value in HEART_DEFAULTS.items() if options["heart"] else ():
        if click.get_current_context().get_parameter_source(name) == ParameterSource.DEFAULT:
            options[name] = value
    from ..phantom import write_phantom

    write_phantom(folder, **options)
    words = EXAMPLE_OPTIONS["heart" if options["heart"] else options["organ"]].split()
    example = " ".join(
        str(folder / word) if word.endswith((".gz", ".csv")) else word for word in words
    )
    log.info(
        "Wrote a simulated scan, its masks and its true maps. Try:\n  dcedeconv run %s", example
    )
