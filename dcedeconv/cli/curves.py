"""The command `dcedeconv curves`."""

from pathlib import Path
from typing import Any

import click

from ..settings import CURVE_GROUPS
from ..support.findings import log
from ..support.wording import count_noun
from .shared import GroupedCommand, given_options, print_result, settings_options, standard_command


@click.command(cls=GroupedCommand)
@click.argument("table", type=Path)
@click.option("--aif-column", metavar="NAME", help="The name of the column that holds the AIF.")
@click.option(
    "--time-column",
    metavar="NAME",
    help=(
        "The name of the column that holds the times. Default: the one named for time, or else "
        "the first."
    ),
)
@click.option(
    "--columns",
    metavar="A,B",
    multiple=True,
    help="Fit only these columns. Default: all other columns.",
)
@click.option(
    "--save-irf", metavar="FILE", type=Path, help="Write the impulse responses to this CSV file."
)
@click.option(
    "--save-fit", metavar="FILE", type=Path, help="Write the fitted curves to this CSV file."
)
@click.option(
    "--plot",
    metavar="FILE",
    type=Path,
    help="Draw the fits and the impulse responses in this .png, .pdf or .svg file.",
)
@click.option(
    "--summary",
    metavar="FILE",
    type=Path,
    help="Write each published measure, with its interval and its caution, to this CSV file.",
)
@click.option("--overwrite", is_flag=True, help="Replace those files if they exist.")
@settings_options(CURVE_GROUPS)
@standard_command
def curves(
    table: Path,
    save_irf: Path | None,
    save_fit: Path | None,
    plot: Path | None,
    summary: Path | None,
    overwrite: bool,
    **options: Any,
) -> None:
    """Fit region curves in a CSV or TSV table, and print a CSV row for each.

    \b
    Example:
      dcedeconv curves regions.csv --aif-column aorta --plot fits.png
    """
    from ..curves import fit_table

    result = fit_table(table, **given_options(options))
    result.save(irf=save_irf, fit=save_fit, plot=plot, summary=summary, overwrite=overwrite)
    log.info(
        f"The table has {result.timing}, with "
        f"{count_noun(result.prepared.baseline_frames, 'baseline frame')}."
    )
    log.info("%s", result.describe_units())
    print_result(result.results_csv())
