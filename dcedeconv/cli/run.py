"""The command `dcedeconv run`."""

from pathlib import Path
from typing import Any

import click

from ..maps import map_title
from ..settings import GROUPS, Settings
from ..support.findings import log
from ..support.wording import count_noun, format_measure, name_frames
from .shared import GroupedCommand, given_options, settings_options, show_progress, standard_command

# These are the options that -h lists.
COMMON_OPTIONS = "auto aif_mask roi output overwrite viewer vfa hematocrit kinetics dt mask jobs"
MAX_PRINTED_ROWS = 24


@click.command(cls=GroupedCommand, usual=COMMON_OPTIONS.split())
@click.argument("scans", metavar="SCAN...", nargs=-1, required=True, type=Path)
@settings_options(GROUPS.keys() - {"table"})
@standard_command
def run(scans: tuple[Path, ...], **options: Any) -> None:
    """Turn a dynamic series into maps of blood flow.

    SCAN is a 4D NIfTI file, one 3D file per frame, or DICOM: a folder, a zip or a multi-frame file.

    \b
    Example:
      dcedeconv run scan.nii.gz --aif-mask aorta.nii.gz --auto
    """
    settings = Settings.of(given_options(options))
    from ..pipeline import run_scan

    result = run_scan(scans, settings, progress=show_progress())
    log.debug("These maps were written: %s.", ", ".join(result.maps))
    for line in summarise_result(result):
        log.info("%s", line)


def summarise_result(result: Any) -> list[str]:
    """Return the lines that tell what was done, the main figures, and where the report is."""
    record = result.record
    frames = record["frames"]
    aif = record["aif"]
    voxels = record["voxels"]
    flow = map_title("beta", record["settings"]["hematocrit"]).lower()
    unit = record["units"]["beta"]
    dropped = f" The fit left out {name_frames(frames['dropped'])}." if frames["dropped"] else ""
    lines = [
        f"The scan has {frames['summary']}.{dropped}",
        f"The AIF has {count_noun(frames['baseline_frames'], 'baseline frame')}. It peaks "
        f"{aif['time_to_peak_s']:.3g} s after them, at {aif['peak']:.4g} {aif['unit']}.",
    ]
    if voxels["median_beta"] is not None:
        lines.append(
            f"Of {count_noun(voxels['total'], 'voxel')}, {voxels['enhancing']:,} enhance. Their "
            f"median {flow} is {voxels['median_beta']:.3g} {unit}."
        )
    lines += tabulate_answer(record) if result.regions else []
    warnings = count_noun(len(result.warnings), "warning") if result.warnings else "no warnings"
    lines.append(f"The run ended with {warnings}. The maps are in {result.output}")
    for name, purpose in (
        ("report.html", "check the result"),
        ("viewer.html", "see any voxel's curve"),
    ):
        if name in record["files"]:
            lines.append(f"To {purpose}, open {result.output / name}")
    return lines


def tabulate_answer(record: dict[str, Any]) -> list[str]:
    """Return the main rows of the summary as a table, followed by its numbered cautions."""
    from ..summary import SUMMARY_FILE, select_main_rows, summarise, title_of

    table = [("Region", "Measure", "Estimate", "95 % interval", "Median", "Unit", "Model", "")]
    numbers: dict[str, int] = {}
    for row in select_main_rows(summarise(record))[:MAX_PRINTED_ROWS]:
        values = row.estimate, row.low, row.high, row.median
        estimate, low, high, median = ("" if v is None else format_measure(v) for v in values)
        marks = "".join(f"[{numbers.setdefault(text, len(numbers) + 1)}]" for text in row.cautions)
        title, interval = title_of(row.measure, record), f"{low} to {high}" if low else ""
        table.append((row.region, title, estimate, interval, median, row.unit, row.model, marks))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "The estimate is from each region's mean curve, and the median is over its voxels:",
        *("  " + "  ".join(map(str.ljust, cells, widths)).rstrip() for cells in table),
        *(f"  [{number}] {text}" for text, number in numbers.items()),
        f"The file {SUMMARY_FILE} has every region and measure.",
    ]
