"""Writing report.html. Importing this package loads no drawing library."""

from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from ...runtime.parallel import ThreadPool
from ...support.findings import Warn, log
from .style import default_matplotlib, import_matplotlib

if TYPE_CHECKING:
    from ...workflow.finished import FinishedRun


def preload_report() -> None:
    """Load the drawing libraries and the templates early.

    Any failure is reported by `write_report`.
    """
    with suppress(Exception):
        import_matplotlib()
        import_module(".page", __name__)
        from .html import template_environment

        for name in "base.html", "report.html":
            template_environment().get_template(name)


def write_report(run: "FinishedRun", folder: Path, threads: ThreadPool, warn: Warn) -> None:
    """Write report.html into `folder`.

    A failure in drawing becomes a warning, so that it cannot cost the user any map.
    """
    try:
        with default_matplotlib():
            from .page import render_report

            page = render_report(run, [path.name for path in folder.iterdir()], threads)
    except Exception as error:
        log.debug("The report failed here:", exc_info=True)
        warn(
            "report",
            f"The report could not be drawn ({type(error).__name__}: {error}). The maps are "
            "complete. Run again with -v to see where it failed.",
        )
    else:
        (folder / "report.html").write_bytes(page)  # a full disk must keep the old result
