"""The command `dcedeconv batch`."""

import sys
from pathlib import Path
from typing import Any

import click

from ..support.findings import log
from ..support.wording import count_noun
from .shared import GroupedCommand, given_options, settings_options, show_progress, standard_command


@click.command(cls=GroupedCommand)
@click.argument("manifest", type=Path)
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    required=True,
    type=Path,
    help="Write the results to this folder.",
)
@click.option("--dry-run", is_flag=True, help="Only check the manifest, and do not run any scan.")
@click.option("--scheduler", metavar="ADDRESS", help="Send the scans to this Dask scheduler.")
@click.option(
    "--covariates",
    metavar="A,B",
    help="Copy these columns of the manifest into the tables of results.",
)
@click.option(
    "--baseline-visit",
    metavar="NAME",
    help="Compute changes relative to this visit. Default: the visit that the rows list first.",
)
@click.option(
    "--repeat-visits",
    metavar="A,B",
    help="Compute the repeatability from these visits, between which nothing changed.",
)
@click.option(
    "--group-by",
    metavar="COLUMN",
    help=(
        "Give the mean change of each group in this column of the manifest, such as each arm of "
        "a trial."
    ),
)
@click.option(
    "--reference-group",
    metavar="NAME",
    help=(
        "Compare the other groups with this one. Default: the one named placebo or control, or "
        "else the first."
    ),
)
@settings_options(without="output")
@standard_command
def batch(
    manifest: Path, output: Path, dry_run: bool, scheduler: str | None, **options: Any
) -> None:
    """Run every scan of a manifest, and summarise the cohort.

    MANIFEST is a CSV or TSV table with the columns id and scan, and any option of `run` spelled
    with underscores, such as aif_mask. Options given here fill its empty cells. Scans that are
    finished and unchanged are skipped, unless you give --overwrite.

    With the columns subject and visit, each subject's changes go to changes.csv. A scan may be a
    table of region curves, with aif_column.
    """
    from ..cohort import batch as cohort

    if dry_run:
        jobs = cohort.plan(manifest, output, **given_options(options))
        log.info(
            f"{manifest} is valid, and lists {count_noun(len(jobs), 'scan')}. Nothing was run."
        )
        return
    progress = show_progress()
    outcomes = cohort.batch(
        manifest, output, scheduler=scheduler, progress=progress, **given_options(options)
    )
    failed = [outcome.id for outcome in outcomes if outcome.error]
    warned = sum(bool(outcome.warnings) for outcome in outcomes)
    log.info(
        f"{count_noun(len(outcomes) - len(failed), 'scan')} done, {warned} of them with warnings, "
        f"and {len(failed)} failed. The summary is {output / 'index.html'}"
    )
    if failed:
        log.error(
            f"{count_noun(len(failed), 'scan')} failed. The reasons are in {output / 'cohort.csv'}."
        )
        sys.exit(1)
