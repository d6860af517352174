"""The commands `dcedeconv view`, `dcedeconv figure` and `dcedeconv export`."""

from pathlib import Path
from typing import Any

import click

from ..errors import SettingsError
from ..support.findings import log
from ..support.wording import count_noun
from .shared import GroupedCommand, given_options, settings_options, show_progress, standard_command


@click.command(cls=GroupedCommand)
@click.argument("scans", metavar="SCAN...", nargs=-1, required=True, type=Path)
@click.option(
    "-o", "--output", metavar="DIR", required=True, type=Path, help="Write the page to this folder."
)
@settings_options(only=("series", "dt", "times"))
@click.option("--overwrite", is_flag=True, help="Replace an earlier viewer.")
@standard_command
def view(scans: tuple[Path, ...], output: Path, **options: Any) -> None:
    """Write a page on which to look at a scan and draw its artery.

    The page and its folder hold the images: share them as you would the scan.
    """
    from ..outputs.viewer import of_scan

    of_scan.view(scans, output, progress=show_progress(), **given_options(options))
    log.info("Open %s in a browser.", output / "viewer.html")


@click.command(cls=GroupedCommand)
@click.argument("results", metavar="RESULT...", nargs=-1, required=True, type=Path)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    required=True,
    type=Path,
    help="Write the figure to this .png, .pdf or .svg file.",
)
@click.option(
    "--map",
    "name",
    metavar="A,B",
    default="beta",
    help="The maps to draw, such as flow,ktrans. Default: flow, which is stored as beta.",
)
@click.option(
    "--range",
    "limits",
    metavar="MIN MAX",
    nargs=2,
    type=float,
    help="The limits of the colour scale. Default: a range that suits all results.",
)
@click.option(
    "--roi",
    metavar="FILE",
    multiple=True,
    type=Path,
    help="Outline the regions of this mask. You can repeat this option.",
)
@click.option(
    "--paired",
    is_flag=True,
    help="Use the first --roi for the first result, the second for the second, and so on.",
)
@click.option("--inside", is_flag=True, help="Show the map only inside the --roi.")
@click.option(
    "--slice",
    "slices",
    metavar="K,L",
    multiple=True,
    help=(
        "The slices to show, counted from 1 as in the report. Default: the slice through the "
        "first --roi, or else a central one."
    ),
)
@click.option(
    "--title",
    "titles",
    metavar="TEXT",
    multiple=True,
    help="The title of a result. Give this option once for each result.",
)
@click.option(
    "--opacity",
    type=click.FloatRange(0, 1),
    default=0.7,
    help="The opacity of the map over the anatomy. Default: 0.7.",
)
@click.option(
    "--width",
    metavar="MM",
    type=click.FloatRange(40, 500),
    help="The width of the figure in mm. Default: 85 for one panel, and 174 for more.",
)
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
@standard_command
def figure(results: tuple[Path, ...], output: Path, **options: Any) -> None:
    """Draw results side by side, on one colour scale, over their anatomy.

    \b
    Example:
      dcedeconv figure before after --range 0 200 --roi tumour.nii.gz -o figure.pdf
    """
    from ..outputs.figure import draw_figure

    draw_figure(results, output, **options)
    log.info("Wrote %s.", output)


@click.command(cls=GroupedCommand)
@click.argument("result", type=Path)
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["dicom", "bids"], case_sensitive=False),
    default="dicom",
    help="The format to write. Default: dicom.",
)
@click.option(
    "--like", metavar="DICOM", type=Path, help="For DICOM: the study that the scan came from."
)
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    required=True,
    type=Path,
    help="Write the files to this folder.",
)
@click.option(
    "--map",
    "maps",
    metavar="NAME",
    multiple=True,
    help=(
        "Export this map. The name main stands for the flow, its SD, the volume, the MTT, the "
        "delay and the kinetic maps. You can repeat this option. Default: all maps."
    ),
)
@settings_options(only=("series",))
@click.option("--overwrite", is_flag=True, help="Replace an earlier export.")
@standard_command
def export(result: Path, output: Path, file_format: str, **options: Any) -> None:
    """Write maps as DICOM for an archive, or as a BIDS derivative dataset.

    For BIDS, RESULT is the folder of one scan or of a whole cohort.

    For DICOM, each map becomes a derived series in the study of --like, marked as not for
    diagnosis. Unlike every other output, these files hold the patient's identifiers, such as name
    and date of birth.
    """
    if file_format == "bids":
        if options["like"] or options["series"]:
            raise SettingsError(
                "--like and --series apply only to --format dicom.",
                "Leave them out.",
                code="option_not_applicable",
            )
        from ..outputs.bids_export import export_bids

        count = export_bids(result, output, **given_options(options))
        log.info("Wrote the maps of %s to %s.", count_noun(count, "scan"), output)
        return
    if options["like"] is None:
        raise SettingsError(
            "A DICOM export needs the study that the scan came from.",
            "Give it with --like, or give --format bids.",
            code="option_missing",
        )
    from ..outputs.export import export as write

    names = write(result, output, **given_options(options))
    log.info("Wrote %s to %s. These files identify the patient.", ", ".join(names), output)
