"""report.html and run.json. Importing this package loads no drawing library."""

from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING

from ..support.notes import log
from .style import import_matplotlib, plain_matplotlib

if TYPE_CHECKING:
    from ..scan.work import Work


def warm_up() -> None:
    """Load the drawing libraries and the templates early. `write_report` tells of a failure."""
    with suppress(Exception):
        import_matplotlib()
        import_module(".page", __name__)
        from .html import templates

        for name in "base.html", "report.html":
            templates().get_template(name)


def write_report(work: "Work") -> None:
    """Whatever goes wrong in drawing becomes a warning: it must cost the user no map."""
    if work.settings.no_report:
        return
    try:
        with plain_matplotlib():
            from .page import render_report

            page = render_report(work)
    except Exception as error:
        log.debug("The report failed here:", exc_info=True)
        work.warn(
            "report",
            f"The report could not be drawn ({type(error).__name__}: {error}). The maps are "
            "whole. Run again with -v to see where it failed.",
        )
    else:
        (work.staging / "report.html").write_bytes(page)  # a full disk must keep the old result
