"""viewer.html and its data. Importing this package loads no drawing library."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..scan.work import Work


def write_viewer(work: "Work") -> None:
    if work.settings.viewer:
        from .of_run import content_of
        from .page import write_page

        write_page(work.staging, content_of(work), work.crew)
