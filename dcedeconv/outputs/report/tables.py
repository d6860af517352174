"""The report's tables: the answer, the tissue classes, and the guide to the files."""

from math import ceil
from typing import Any, NamedTuple

from ...maps import KINETIC_SYMBOLS, MAPS, file_name
from ...summary import MAIN_MEASURES, SummaryRow, select_main_rows
from ...workflow.finished import FinishedRun

MAX_COLUMNS = 5
MAX_ANSWER_REGIONS = 8  # This many regions fit on the first screen.
# The maps that are tabulated for the tissue classes, under the heading of their table.
CLASS_TABLES = {
    "Deconvolution": ("beta", "volume", "mtt", "delay"),
    "Kinetic model": tuple(KINETIC_SYMBOLS),
    "Descriptive maps": ("iauc60_ratio", "time_to_peak", "washout"),
}
# Each question that a result can answer, with the outputs that answer it.
QUESTIONS = {
    "Which numbers should I publish?": ("summary.csv",),
    "What is the flow in each voxel, and how certain is it?": ("beta", "beta_sd"),
    "What are the volume, the transit time and the delay?": ("volume", "mtt", "delay"),
    "What does the kinetic model give in each voxel?": (*KINETIC_SYMBOLS, "kinetic_model"),
    "How does each voxel enhance, without any model?": ("iauc60", "iauc90", "peak", "washout"),
    "Which voxels are unreliable, and why?": ("status", "residual", "kinetic_residual"),
    "Was the signal converted and aligned well?": ("t1", "b1", "displacement", "anatomy"),
    "Which curves were fitted?": ("aif.csv", "aif_mask", "region_curves.csv", "viewer.html"),
    "Which tissue classes were found?": ("classes", "classes.csv"),
    "Where does a script find every statistic of every map?": ("regions.csv",),
    "Which inputs, settings and warnings did the run have?": ("run.json",),
}


class Column(NamedTuple):
    """A map in a table."""

    name: str
    title: str
    unit: str


class Answer(NamedTuple):
    """The main measures of the first regions, arranged with one line for each region."""

    units: dict[str, str]  # Of each measure, in the order of the columns.
    lines: dict[str, dict[str, SummaryRow]]  # By region and measure.
    shared: list[str]  # The cautions that all these values have. They are said only once.


def arrange_answer(summary: list[SummaryRow]) -> Answer:
    """Arrange the table that opens the report."""
    rows = select_main_rows(summary)
    regions = list(dict.fromkeys(row.region for row in rows))[:MAX_ANSWER_REGIONS]
    rows = [row for row in rows if row.region in regions]
    ordered = sorted(rows, key=lambda row: MAIN_MEASURES.index(row.measure))
    return Answer(
        {row.measure: row.unit for row in ordered},
        {name: {row.measure: row for row in rows if row.region == name} for name in regions},
        [text for text in rows[0].cautions if all(text in row.cautions for row in rows)],
    )


def plan_class_tables(run: FinishedRun) -> list[tuple[str, list[Column]]]:
    """Return the heading and the columns of each table. A map without any value is left out."""
    rows: list[dict[str, Any]] = run.record.get("classes", [])
    tables = []
    for heading, names in CLASS_TABLES.items():
        columns = [
            Column(name, run.title(name), MAPS[name].unit)
            for name in names
            if any(row.get(f"{name}_median") is not None for row in rows)
        ]
        if columns:
            width = ceil(len(columns) / ceil(len(columns) / MAX_COLUMNS))
            tables += [(heading, columns[k : k + width]) for k in range(0, len(columns), width)]
    return tables


def answer_questions(files: list[str]) -> dict[str, list[str]]:
    """Return the `QUESTIONS` that these files answer, each with its files."""
    answers = {
        question: [file_name(name) for name in names if file_name(name) in files]
        for question, names in QUESTIONS.items()
    }
    return {question: names for question, names in answers.items() if names}
