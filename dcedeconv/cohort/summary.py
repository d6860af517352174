"""Writing a cohort's tables, its methods paragraph and its page, from the scans' stored results."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from ..files.ownership import write_record
from ..files.result_folder import ResultFolder
from ..files.tables.csv_output import format_records
from ..settings import DEFINING_OPTIONS
from ..settings.comparison import find_differences
from ..summary import SUMMARY_COLUMNS, SUMMARY_FILE
from ..support.findings import Finding, record_findings
from ..support.wording import list_first
from .columns import explain_column
from .comparability import explain_skipped_step, is_measured_value, name_settings
from .design import Design
from .groups import CONTRAST_COLUMNS, GROUP_COLUMNS, GROUP_FIGURES, REFERENCE_FIGURE
from .headlines import describe_contrasts, find_headlines
from .manifest import (
    CHANGES_FILE,
    CONTRASTS_FILE,
    GROUPS_FILE,
    LABEL_COLUMNS,
    REPEATABILITY_FILE,
    SUMMARY_FILES,
)
from .methods import cohort_methods
from .outcome import OUTCOME_COLUMNS, mark_outliers, mark_unlike
from .outcome import Outcome as Outcome  # released in this module
from .page import render_index
from .repeatability import CONTRAST_FIGURES, MEAN_CHANGE_FIGURES, REPEATABILITY_FIGURES
from .visits import (
    CHANGE_COLUMNS,
    REPEAT_COLUMNS,
    VISIT_FIGURES,
    Row,
    Study,
    find_repeated_scans,
)

LAST_CHANGE_COLUMNS = "note_codes", "usable_ratio"  # These follow the covariates.
COVARIATE = "", "A covariate, copied from the manifest"


def planned_summary(design: Design | None) -> list[str]:
    """Return the names of the summary's files."""
    names = [*SUMMARY_FILES, SUMMARY_FILE]
    if design:
        names += [CHANGES_FILE, GROUPS_FILE]
        names += [CONTRASTS_FILE] if design.group_by else []
        names += [REPEATABILITY_FILE] if design.repeats else []
    return names


def report_different_settings(outcomes: list[Outcome]) -> list[Finding]:
    """Return a finding for each setting in which the scans differ."""
    done = [scan for scan in outcomes if not scan.error]
    findings = []
    for name in find_differences([scan.meaning for scan in done]):
        groups = defaultdict(list)
        for scan in done:
            groups[scan.meaning[name]].append(scan.id)
        listing = [
            f"{describe_value(value)} in {list_first(ids, 3)}" for value, ids in groups.items()
        ]
        text = f"The scans differ in {name_settings([name])}: {'; '.join(listing[:4])}."
        if DEFINING_OPTIONS[name].is_of_patient and is_measured_value(name, groups):
            findings.append(Finding("patient_values_differ", text))
        else:
            cause = explain_skipped_step([name], [each for scan in done for each in scan.findings])
            remedy = cause or "Check the manifest for empty cells"
            text += f" Their figures may not be comparable. {remedy}."
            findings.append(Finding("settings_differ", text))
    return findings


def describe_value(value: Any) -> str:
    """Write the value of a setting for a message."""
    return "yes" if value is True else "not used" if value is None or value is False else str(value)


def explain_any_column(name: str) -> tuple[str, str] | None:
    """Return the unit and the meaning of a column of any table, unless it is a covariate."""
    declared = OUTCOME_COLUMNS | REPEATABILITY_FIGURES | MEAN_CHANGE_FIGURES | VISIT_FIGURES
    declared = SUMMARY_COLUMNS | CONTRAST_FIGURES | GROUP_FIGURES | REFERENCE_FIGURE | declared
    return explain_column(name) or declared.get(name)


def is_reserved(name: str) -> bool:
    """Tell whether a covariate of this name would collide with a column beside it."""
    beside_covariates = {*OUTCOME_COLUMNS, *CHANGE_COLUMNS.split(), *LAST_CHANGE_COLUMNS}
    return name in beside_covariates or explain_column(name) is not None


def explain_columns(names: Iterable[str], outcomes: list[Outcome]) -> list[Row]:
    """Return the rows of columns.csv."""
    enhancement = " or ".join(
        sorted({each.figures["aif_unit"] for each in outcomes if each.figures})
    )
    rows = []
    for name in dict.fromkeys(names):
        unit, meaning = explain_any_column(name) or COVARIATE
        rows.append({"name": name, "unit": unit.format(enhancement), "meaning": meaning})
    return rows


def collect_short_table(outcomes: list[Outcome]) -> tuple[list[Row], list[str]]:
    """Return the rows and the columns of summary.csv. A failed scan has one row that says so.

    A covariate with the name of one of the other columns gets the ending _covariate.
    """
    rows = []
    labels: Row = {}
    for scan in outcomes:
        labels = {"id": scan.id} | dict.fromkeys(LABEL_COLUMNS, "")
        for name, text in scan.labels.items():
            labels[f"{name}_covariate" if name in SUMMARY_COLUMNS else name] = text
        own = [row.as_dict() for row in scan.summary] or [
            {"caution": f"The scan failed. {scan.error}"}
        ]
        rows += [labels | row for row in own]
    return rows, [*labels, *SUMMARY_COLUMNS]


def collect_tables(
    outcomes: list[Outcome], study: Study | None
) -> dict[str, tuple[list[Row], list[str]]]:
    """Return the rows and the columns of each table of the summary, by its file name."""
    rows = [row for scan in outcomes for row in scan.rows()]
    tables = {
        SUMMARY_FILE: collect_short_table(outcomes),
        "cohort.csv": (rows, list(dict.fromkeys(name for row in rows for name in row))),
    }
    if study:
        covariates = [name for name in outcomes[0].labels if name not in LABEL_COLUMNS]
        tables[CHANGES_FILE] = (
            study.changes,
            [*CHANGE_COLUMNS.split(), *covariates, *LAST_CHANGE_COLUMNS],
        )
        tables[GROUPS_FILE] = study.groups, GROUP_COLUMNS
    if study and study.design.group_by:
        tables[CONTRASTS_FILE] = study.contrasts, CONTRAST_COLUMNS
    if study and study.design.repeats:
        repeated = [
            {"region": region, "measure": measure} | figures
            for (region, measure), figures in study.repeatability.items()
        ]
        tables[REPEATABILITY_FILE] = repeated, REPEAT_COLUMNS
    return tables


def write_summary(
    folder: ResultFolder, outcomes: list[Outcome], design: Design | None = None, drawn: bool = True
) -> list[Finding]:
    """Write the summary, and return the findings about the whole cohort.

    The pictures are made only if `drawn` is true.
    """
    mark_unlike(outcomes)
    mark_outliers(outcomes)
    study = Study(outcomes, design) if design else None
    findings = report_different_settings(outcomes) + find_repeated_scans(outcomes)
    findings += study.findings if study else []
    headlines = find_headlines(study, outcomes) if study else []
    tables = collect_tables(outcomes, study)
    columns = explain_columns((name for _, names in tables.values() for name in names), outcomes)
    texts = {name: format_records(*table) for name, table in tables.items()}
    texts |= {
        "columns.csv": format_records(columns),
        "methods.txt": cohort_methods(
            outcomes, design, describe_contrasts(study, headlines) if study else []
        ),
    }
    record = record_findings(findings)
    contents = {name: text.encode(errors="replace") for name, text in texts.items()}
    contents |= render_index(outcomes, study, headlines, findings, list(texts), drawn)
    with folder.staged(list(contents), overwrite=True) as staging:
        for name, content in contents.items():
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_bytes(content)
        write_record(staging / folder.record, record)
    return findings
