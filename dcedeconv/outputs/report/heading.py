"""The part of a report that names its scan within a cohort.

It can be replaced in a finished report, so that a corrected subject or visit needs no new run.
"""

import re
from pathlib import Path

from .html import template_environment


def render_names(scan: Path, labels: dict[str, str]) -> dict[str, str]:
    """Return the HTML of the page's title and of its heading. `labels` are empty
    outside a cohort.
    """
    # Many scans have the same file name, so outside a cohort their folder tells them apart.
    file_name = scan.name if labels else f"{scan.parent.absolute().name}/{scan.name}"
    macros = template_environment().get_template("heading.html").module
    return {part: getattr(macros, part)(file_name, labels) for part in ("title", "heading")}


def replace_names(page: bytes, scan: Path, labels: dict[str, str]) -> bytes:
    """Return a report with the title and the heading for these `labels`."""
    names = render_names(scan, labels)
    text = page.decode()
    for tag, part in ("title", "title"), ("header", "heading"):
        found = re.search(f"<{tag}>(.*?)</{tag}>", text, re.DOTALL)
        if found:
            text = text[: found.start(1)] + str(names[part]) + text[found.end(1) :]
    return text.encode(errors="replace")
