"""report.html. Importing this package loads no drawing library."""

from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..machine import Helper
from ..notes import Warn, log

if TYPE_CHECKING:
    from ..regions import Curve
    from ..scan import Scan
    from ..voxelwise import Maps


def warm_up() -> None:
    """Load the drawing libraries early. If that fails, `write_report` will say so."""
    with suppress(Exception):
        import_module(".page", __name__)


def write_report(
    path: Path,
    scan: "Scan",
    maps: "Maps",
    curves: "list[Curve]",
    record: dict[str, Any],
    helper: Helper,
    warn: Warn,
) -> None:
    """Whatever goes wrong here becomes a warning: it must cost the user no map."""
    try:
        from .page import render_report

        path.write_bytes(render_report(scan, maps, curves, record, helper))
    except Exception as error:
        path.unlink(missing_ok=True)
        log.debug("The report failed here:", exc_info=True)
        warn(
            f"The report could not be drawn ({type(error).__name__}: {error}). The maps are "
            "whole. Run again with -v to see where it failed."
        )
