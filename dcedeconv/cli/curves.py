from pathlib import Path
from typing import Any

import click

from ..settings import CURVE_GROUPS
from ..support.notes import counted, log
from .shared import Grouped, given, print_result, settings_options, standard


@click.command(cls=Grouped)
@click.argument("table", type=Path)
@click.option("--aif-column", metavar="NAME", help="The AIF's column.")
@click.option(
    "--time-column", metavar="NAME", help="Default: the column named for time, or else the first."
)
@click.option("--columns", metavar="A,B", multiple=True, help="Curves to fit. Default: all others.")
@click.option("--save-irf", metavar="FILE", type=Path, help="Write the impulse responses as CSV.")
@click.option("--save-fit", metavar="FILE", type=Path, help="Write the fitted curves as CSV.")
@click.option("--plot", metavar="FILE", type=Path, help="Draw both, as .png, .pdf or .svg.")
@click.option("--overwrite", is_flag=True, help="Replace those files if they exist.")
@settings_options(CURVE_GROUPS)
@standard
def curves(
    table: Path,
    save_irf: Path | None,
    save_fit: Path | None,
    plot: Path | None,
    overwrite: bool,
    **options: Any,
) -> None:
    """Fit region curves in a CSV or TSV table, and print a CSV row for each.

    \b
    Example:
      dcedeconv curves regions.csv --aif-column aorta --plot fits.png
    """
    from ..curves import fit_table

    result = fit_table(table, **given(options))
    result.save(irf=save_irf, fit=save_fit, plot=plot, overwrite=overwrite)
    log.info(f"{result.timing}; {counted(result.prepared.baseline_frames, 'baseline frame')}.")
    print_result(result.results_csv())
