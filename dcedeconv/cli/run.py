"""The command `dcedeconv run`."""

from pathlib import Path
from typing import Any

import click

from ..maps import KINETIC_SYMBOLS, map_title
from ..settings import GROUPS, Settings
from ..support.findings import log
from ..support.wording import count_noun, name_frames
from .shared import GroupedCommand, given_options, settings_options, show_progress, standard_command

# These are the options that -h lists.
COMMON_OPTIONS = "auto aif_mask roi output overwrite viewer vfa hematocrit kinetics dt mask jobs"
MAX_PRINTED_REGIONS = 10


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
    regions = [row for row in result.regions if row["beta_median"] is not None]
    if regions:
        lines.append(f"The median {flow} of each region, in {unit}:")
        shown = regions[:MAX_PRINTED_REGIONS]
        width = max(len(row["region"]) for row in shown)
        lines += [f"  {row['region']:<{width}} {row['beta_median']:7.1f}" for row in shown]
        if len(regions) > len(shown):
            lines.append("  The other regions are in regions.csv.")
    lines += summarise_kinetics(record)
    warnings = count_noun(len(result.warnings), "warning") if result.warnings else "no warnings"
    lines.append(f"The run ended with {warnings}. The maps are in {result.output}")
    for name, purpose in (
        ("report.html", "check the result"),
        ("viewer.html", "see any voxel's curve"),
    ):
        if name in record["files"]:
            lines.append(f"To {purpose}, open {result.output / name}")
    return lines


def summarise_kinetics(record: dict[str, Any]) -> list[str]:
    """Return a line with the kinetic model's figures for each region's mean curve."""
    lines = []
    for row in record["regions"][:MAX_PRINTED_REGIONS]:
        figures = [
            f"{symbol} {row[f'curve_{name}']:.3g} {record['units'][name]}".removesuffix(" fraction")
            for name, symbol in KINETIC_SYMBOLS.items()
            if row.get(f"curve_{name}") is not None
        ]
        if row.get("gfr") is not None:
            figures.insert(0, f"GFR {row['gfr']:.3g} mL/min")
        if figures:
            lines.append(f"  {row['region']}: {', '.join(figures)}")
    return ["The kinetic model gives for each region's mean curve:", *lines] if lines else []
