"""Writing viewer.html and its data. Importing this package loads no drawing library."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ...workflow.state import RunState


def write_viewer(state: "RunState") -> None:
    """Write the viewer of a run, if --viewer asks for it."""
    if state.settings.viewer:
        from .of_run import collect_content
        from .page import write_page

        write_page(state.staging, collect_content(state), state.threads)
