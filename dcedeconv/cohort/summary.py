"""Writing a cohort's tables, its methods paragraph and its page, from the scans' stored results."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from ..files.ownership import write_record
from ..files.results import ResultFolder
from ..files.tables.csv_output import format_records
from ..result import find_differences
from ..support.findings import Finding
from ..support.wording import list_first
from .columns import explain_column
from .manifest import CHANGES_FILE, LABEL_COLUMNS, REPEATABILITY_FILE, SUMMARY_FILES
from .methods import cohort_methods
from .outcome import Outcome as Outcome  # released in this module
from .outcome import mark_outliers
from .page import render_index
from .visits import CHANGE_COLUMNS, REPEAT_COLUMNS, Design, Row, Study


def planned_summary(design: Design | None) -> list[str]:
    """Return the names of the summary's files."""
    visits = (
        []
        if design is None
        else [CHANGES_FILE, REPEATABILITY_FILE]
        if design.repeats
        else [CHANGES_FILE]
    )
    return [*SUMMARY_FILES, *visits]


def report_different_settings(outcomes: list[Outcome]) -> list[Finding]:
    """Return a warning for each setting in which the scans differ."""
    done = [each for each in outcomes if not each.error]
    remarks = []
    for name in find_differences([each.meaning for each in done]):
        groups = defaultdict(list)
        for each in done:
            groups[each.meaning[name]].append(each.id)
        listing = [
            f"{describe_value(value)} in {list_first(ids, 3)}" for value, ids in groups.items()
        ]
        text = (
            f"The scans differ in the setting {name}: {'; '.join(listing[:4])}. Their figures may "
            "not be comparable. Check the manifest for empty cells."
        )
        remarks.append(Finding("settings_differ", text))
    return remarks


def describe_value(value: Any) -> str:
    """Write the value of a setting for a message."""
    return "yes" if value is True else "none" if value in (None, 0) else str(value)


def explain_columns(names: Iterable[str], outcomes: list[Outcome]) -> list[Row]:
    """Return the rows of columns.csv."""
    enhancement = " or ".join(
        sorted({each.figures["aif_unit"] for each in outcomes if each.figures})
    )
    rows = []
    for name in dict.fromkeys(names):
        unit, meaning = explain_column(name) or ("", "A covariate, copied from the manifest")
        rows.append({"name": name, "unit": unit.format(enhancement), "meaning": meaning})
    return rows


def write_summary(
    folder: ResultFolder, outcomes: list[Outcome], design: Design | None = None, drawn: bool = True
) -> list[Finding]:
    """Write the summary, and return the warnings about the whole cohort.

    Pictures are made if `drawn`.
    """
    mark_outliers(outcomes)
    study = Study(outcomes, design) if design else None
    rows = [row for each in outcomes for row in each.rows()]
    remarks = report_different_settings(outcomes) + [
        Finding("visits", text) for text in (study.remarks if study else [])
    ]
    tables = {"cohort.csv": (rows, list(dict.fromkeys(name for row in rows for name in row)))}
    if study:
        covariates = [name for name in outcomes[0].labels if name not in LABEL_COLUMNS]
        tables[CHANGES_FILE] = study.changes, ["subject", *CHANGE_COLUMNS.split(), *covariates]
    if study and study.design.repeats:
        found = study.repeatability.items()
        repeated = [{"region": key[0], "measure": key[1]} | figures for key, figures in found]
        tables[REPEATABILITY_FILE] = repeated, REPEAT_COLUMNS.split()
    columns = explain_columns((name for _, names in tables.values() for name in names), outcomes)
    texts = {name: format_records(*table) for name, table in tables.items()}
    texts |= {
        "columns.csv": format_records(columns),
        "methods.txt": cohort_methods(outcomes, design),
    }
    page = render_index(outcomes, study, [remark.text for remark in remarks], list(texts), drawn)
    with folder.staged(planned_summary(design), overwrite=True) as staging:
        for name, text in texts.items():
            (staging / name).write_bytes(text.encode(errors="replace"))
        (staging / "index.html").write_bytes(page)
        write_record(
            staging / folder.record,
            {"warnings": [remark.text for remark in remarks], "findings": list(map(vars, remarks))},
        )
    return remarks
