from pathlib import Path
from typing import Any

import click

from ..settings import Settings
from ..support.notes import counted, log, ranges
from .shared import Grouped, given, settings_options, show_progress, standard

USUAL = "auto aif_mask roi output overwrite viewer vfa hematocrit kinetics dt mask jobs"


@click.command(cls=Grouped, usual=USUAL.split())
@click.argument("scans", metavar="SCAN...", nargs=-1, required=True, type=Path)
@settings_options()
@standard
def run(scans: tuple[Path, ...], **options: Any) -> None:
    """Turn a dynamic series into maps of blood flow.

    SCAN is a 4D NIfTI file, one 3D file per frame, or DICOM: a folder, a zip or a multi-frame file.

    \b
    Example:
      dcedeconv run scan.nii.gz --aif-mask aorta.nii.gz --auto
    """
    settings = Settings.of(given(options))
    from ..pipeline import run_scan

    result = run_scan(scans, settings, progress=show_progress())
    record = result.record
    frames, aif, voxels = record["frames"], record["aif"], record["voxels"]
    dropped = f"; left out: {ranges(frames['dropped'])}" if frames["dropped"] else ""
    flow = voxels["median_beta"]
    median = "" if flow is None else f", with a median flow of {flow:.3g} {record['units']['beta']}"
    log.info(f"Scan:   {frames['summary']}{dropped}")
    log.info(
        f"AIF:    {counted(frames['baseline_frames'], 'baseline frame')}, then a peak of "
        f"{aif['peak']:.4g} ({aif['unit']}) after {aif['time_to_peak_s']:.3g} s"
    )
    log.info(
        f"Fitted: {voxels['fitted']:,} of {counted(voxels['total'], 'voxel')} "
        f"by {settings.method}; {voxels['enhancing']:,} enhance{median}"
    )
    log.info(f"Wrote:  {', '.join(record['units'])} and more to {result.output}")
    if settings.viewer:
        log.info(f"Look:   {result.output / 'viewer.html'}")
    if "report.html" in record["files"]:
        log.info(
            f"Check:  {result.output / 'report.html'} ({counted(len(result.warnings), 'warning')})"
        )
