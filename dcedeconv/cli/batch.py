import sys
from pathlib import Path
from typing import Any

import click

from ..support.notes import counted, log
from .shared import Grouped, given, settings_options, show_progress, standard


@click.command(cls=Grouped)
@click.argument("manifest", type=Path)
@click.option(
    "-o", "--output", metavar="DIR", required=True, type=Path, help="The cohort's folder."
)
@click.option("--dry-run", is_flag=True, help="Check the manifest, and stop.")
@click.option("--scheduler", metavar="ADDRESS", help="Send the scans to this Dask scheduler.")
@click.option(
    "--covariates", metavar="A,B", help="Columns of the manifest to copy into the tables."
)
@click.option(
    "--baseline-visit", metavar="NAME", help="Changes are taken from it. Default: the first row's."
)
@click.option("--repeat-visits", metavar="A,B", help="Visits between which nothing changed.")
@settings_options(without="output")
@standard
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
        jobs = cohort.plan(manifest, output, **given(options))
        log.info(f"{manifest} is in order: {counted(len(jobs), 'scan')}. Nothing was run.")
        return
    progress = show_progress()
    outcomes = cohort.batch(
        manifest, output, scheduler=scheduler, progress=progress, **given(options)
    )
    failed = [outcome.id for outcome in outcomes if outcome.error]
    warned = sum(bool(outcome.warnings) for outcome in outcomes)
    log.info(
        f"{len(outcomes) - len(failed)} done ({warned} with warnings), {len(failed)} failed. "
        f"Check {output / 'index.html'}"
    )
    if failed:
        log.error(f"{counted(len(failed), 'scan')} failed; see {output / 'cohort.csv'}.")
        sys.exit(1)
