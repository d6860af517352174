"""A cohort's tables, its methods and its page, from the scans' stored results."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from ..files.ownership import write_record
from ..files.results import ResultFolder
from ..files.tables.csv_output import records_text
from ..result import differences
from ..support.notes import some
from .columns import explain
from .manifest import CHANGES, LABELS, REPEATABILITY, SUMMARY_FILES
from .methods import cohort_methods
from .outcome import Outcome as Outcome  # released in this module
from .outcome import mark_outliers
from .page import render_index
from .visits import CHANGE_COLUMNS, REPEAT_COLUMNS, Design, Row, Study


def planned_summary(design: Design | None) -> list[str]:
    visits = [] if design is None else [CHANGES, REPEATABILITY] if design.repeats else [CHANGES]
    return [*SUMMARY_FILES, *visits]


def unlike_settings(outcomes: list[Outcome]) -> list[str]:
    done, remarks = [each for each in outcomes if not each.error], []
    for name in differences([each.meaning for each in done]):
        groups = defaultdict(list)
        for each in done:
            groups[each.meaning[name]].append(each.id)
        listing = [f"{worded(value)} in {some(ids, 3)}" for value, ids in groups.items()]
        remarks.append(
            f"The scans differ in {name}: {'; '.join(listing[:4])}. Compare like with like: see "
            "that column of cohort.csv, and check the manifest for blank cells."
        )
    return remarks


def worded(value: Any) -> str:
    return "yes" if value is True else "none" if value in (None, 0) else str(value)


def explained(names: Iterable[str], outcomes: list[Outcome]) -> list[Row]:
    enhancement = " or ".join(
        sorted({each.figures["aif_unit"] for each in outcomes if each.figures})
    )
    rows = []
    for name in dict.fromkeys(names):
        unit, meaning = explain(name) or ("", "A covariate, copied from the manifest")
        rows.append({"name": name, "unit": unit.format(enhancement), "meaning": meaning})
    return rows


def write_summary(
    folder: ResultFolder, outcomes: list[Outcome], design: Design | None = None, drawn: bool = True
) -> list[str]:
    """Returns the warnings about the cohort as a whole. The page has pictures if it is `drawn`."""
    mark_outliers(outcomes)
    study = Study(outcomes, design) if design else None
    rows = [row for each in outcomes for row in each.rows()]
    remarks = unlike_settings(outcomes) + (study.remarks if study else [])
    tables = {"cohort.csv": (rows, list(dict.fromkeys(name for row in rows for name in row)))}
    if study:
        covariates = [name for name in outcomes[0].labels if name not in LABELS]
        tables[CHANGES] = study.changes, ["subject", *CHANGE_COLUMNS.split(), *covariates]
    if study and study.design.repeats:
        found = study.repeatability.items()
        repeated = [{"region": key[0], "measure": key[1]} | figures for key, figures in found]
        tables[REPEATABILITY] = repeated, REPEAT_COLUMNS.split()
    columns = explained((name for _, names in tables.values() for name in names), outcomes)
    texts = {name: records_text(*table) for name, table in tables.items()}
    texts |= {"columns.csv": records_text(columns), "methods.txt": cohort_methods(outcomes, design)}
    page = render_index(outcomes, study, remarks, list(texts), drawn)
    with folder.staged(planned_summary(design), overwrite=True) as staging:
        for name, text in texts.items():
            (staging / name).write_bytes(text.encode(errors="replace"))
        (staging / "index.html").write_bytes(page)
        write_record(staging / folder.record, {"warnings": remarks})
    return remarks
