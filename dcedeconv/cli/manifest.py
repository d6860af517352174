"""The command `dcedeconv manifest`."""

import shlex
from pathlib import Path

import click

from ..support.findings import log
from .shared import GroupedCommand, show_progress, standard_command


@click.command(cls=GroupedCommand)
@click.argument("folder", metavar="DIR", type=Path)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    default="manifest.csv",
    type=Path,
    help="Write the manifest to this file. Default: manifest.csv.",
)
@click.option(
    "--covariates", metavar="A,B", default="", help="Add these columns of participants.tsv."
)
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
@standard_command
def manifest(folder: Path, output: Path, covariates: str, overwrite: bool) -> None:
    """List the scans of a folder as a manifest for `batch`.

    DIR is a BIDS dataset, or holds DICOM studies as folders or zips at any depth. Only headers are
    read. No name, ID or date of a patient is written, except for what the paths contain.

    \b
    Example:
      dcedeconv manifest rawdata -o manifest.csv --covariates arm
    """
    from ..cohort.batch import split_names
    from ..cohort.listing import suggest_options, write_manifest

    names = split_names(covariates)
    progress = show_progress()
    rows = write_manifest(folder, output, covariates=names, overwrite=overwrite, progress=progress)
    words = ["dcedeconv", "batch", str(output), "-o", "cohort", *suggest_options(rows, names)]
    log.info("Check the manifest, and then run:\n  %s", shlex.join(words))
