"""Write docs/reference/warnings.md from the catalogue of codes in the package."""

from pathlib import Path

from dcedeconv.support.catalogue import SECTIONS

PAGE = Path(__file__).parent / "reference" / "warnings.md"
INTRODUCTION = """<!-- `make docs` writes this page from dcedeconv/support/catalogue.py. -->
# Warnings and notes

Use this page to look up what a warning or a note means, and what you can do about it.

A **warning** says that a number may be wrong. A **note** records a normal assumption or choice.
Both appear in the terminal, in the report and in `cohort.csv`. The list `findings` in `run.json`
gives each one's code, so that a script can test for it. Codes never change, but the wording may.
The [quality checks](quality-checks.md) give the limits at which the warnings appear.
"""


def render_page() -> str:
    """Return the page as Markdown, with one table for each section of the catalogue."""
    lines = [INTRODUCTION]
    for title, entries in SECTIONS.items():
        lines += [f"## {title}", "", "| Code | Level | Meaning | Remedy |", "|---|---|---|---|"]
        for code, entry in entries.items():
            level = "note" if entry.is_note else "warning"
            lines.append(f"| `{code}` | {level} | {entry.meaning} | {entry.remedy} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(render_page(), encoding="utf-8")
