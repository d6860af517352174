from pathlib import Path
from typing import Any

import click

from .shared import given, settings_options, standard


@click.command()
@click.argument("export", metavar="DIR", type=Path)
@click.option(
    "-o", "--output", metavar="FILE", required=True, type=Path, help="The .nii.gz to write."
)
@settings_options(only=("series", "dt", "times"))
@click.option("--overwrite", is_flag=True, help="Replace it and its sidecar if they exist.")
@standard
def convert(export: Path, output: Path, **options: Any) -> None:
    """Turn a DICOM series into a 4D NIfTI file to draw masks on.

    DIR is a folder or zip of DICOM files, or one multi-frame file. The frame times go to a .json
    beside the image.
    """
    from .. import conversions

    conversions.convert(export, output, **given(options))
