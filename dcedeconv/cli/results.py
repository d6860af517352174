"""The commands that show a scan or a result, or hand it on."""

from pathlib import Path
from typing import Any

import click

from ..support.notes import log
from .shared import Grouped, given, settings_options, show_progress, standard


@click.command()
@click.argument("scans", metavar="SCAN...", nargs=-1, required=True, type=Path)
@click.option("-o", "--output", metavar="DIR", required=True, type=Path, help="The page's folder.")
@settings_options(only=("series", "dt", "times"))
@click.option("--overwrite", is_flag=True, help="Replace an earlier viewer.")
@standard
def view(scans: tuple[Path, ...], output: Path, **options: Any) -> None:
    """Write a page on which to look at a scan and draw its artery.

    The page and its folder hold the images: share them as you would the scan.
    """
    from ..viewer import of_scan

    of_scan.view(scans, output, progress=show_progress(), **given(options))
    log.info("Open %s in a browser.", output / "viewer.html")


@click.command(cls=Grouped)
@click.argument("results", metavar="RESULT...", nargs=-1, required=True, type=Path)
@click.option("-o", "--output", metavar="FILE", required=True, type=Path, help="PNG, PDF, SVG.")
@click.option("--map", "name", metavar="NAME", default="beta", help="Default: beta.")
@click.option(
    "--range", "limits", metavar="MIN MAX", nargs=2, type=float, help="Default: spans all results."
)
@click.option("--roi", metavar="FILE", multiple=True, type=Path, help="Outline it. Repeatable.")
@click.option("--paired", is_flag=True, help="Each --roi belongs to one result, in their order.")
@click.option("--inside", is_flag=True, help="Show the map only inside the --roi.")
@click.option(
    "--slice",
    "slices",
    metavar="K,L",
    multiple=True,
    help="From 1, as in the report. Default: through the first --roi, or the middle.",
)
@click.option("--title", "titles", metavar="TEXT", multiple=True, help="One for each result.")
@click.option("--opacity", type=click.FloatRange(0, 1), default=0.7, help="Default: 0.7.")
@click.option("--width", metavar="MM", type=click.FloatRange(40, 500), help="Default: 85 or 174.")
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
@standard
def figure(results: tuple[Path, ...], output: Path, **options: Any) -> None:
    """Draw results side by side, on one colour scale, over their anatomy.

    \b
    Example:
      dcedeconv figure before after --range 0 200 --roi tumour.nii.gz -o figure.pdf
    """
    from ..figure import draw_figure

    draw_figure(results, output, **options)
    log.info("Wrote %s.", output)


@click.command()
@click.argument("result", type=Path)
@click.option("--like", metavar="DICOM", required=True, type=Path, help="The scan's study.")
@click.option("-o", "--output", metavar="DIR", required=True, type=Path, help="Folder for them.")
@click.option("--map", "maps", metavar="NAME", multiple=True, help="Repeatable. Default: all.")
@settings_options(only=("series",))
@click.option("--overwrite", is_flag=True, help="Replace an earlier export.")
@standard
def export(result: Path, output: Path, **options: Any) -> None:
    """Write maps as DICOM, for an archive or a viewer.

    Each map becomes a derived series in the study of --like, marked as not for diagnosis. Unlike
    every other output, these files hold the patient's identifiers, such as name and date of birth.
    """
    from ..export import export as write

    names = write(result, output, **given(options))
    log.info("Wrote %s to %s. These files identify the patient.", ", ".join(names), output)
