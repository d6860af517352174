"""The commands `dcedeconv convert` and `dcedeconv t1`."""

from pathlib import Path
from typing import Any

import click

from .shared import GroupedCommand, given_options, settings_options, standard_command

image_output = click.option(
    "-o",
    "--output",
    metavar="FILE",
    required=True,
    type=Path,
    help="Write the image to this .nii.gz file.",
)


@click.command(cls=GroupedCommand)
@click.argument("export", metavar="DIR", type=Path)
@image_output
@settings_options(only=("series", "dt", "times"))
@click.option("--overwrite", is_flag=True, help="Replace the image and its sidecar if they exist.")
@standard_command
def convert(export: Path, output: Path, **options: Any) -> None:
    """Turn a DICOM series into a 4D NIfTI file to draw masks on.

    DIR is a folder or zip of DICOM files, or one multi-frame file. The frame times go to a .json
    beside the image.
    """
    from .. import conversions

    conversions.convert(export, output, **given_options(options))


@click.command(cls=GroupedCommand)
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True, type=Path)
@image_output
@settings_options(only=("vfa_angles", "vfa_tr", "b1", "b1_unit"))
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
@standard_command
def t1(images: tuple[Path, ...], output: Path, **options: Any) -> None:
    """Map T1 in seconds, from images at several flip angles.

    Give one 4D file, or a 3D file or DICOM folder for each angle.
    """
    from ..conversions import map_t1

    map_t1(images, output, **given_options(options))
