import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import f_oneway

import dcedeconv
from dcedeconv.cohort.design import Design
from dcedeconv.cohort.methods import merged
from dcedeconv.cohort.outcome import Outcome
from dcedeconv.cohort.repeatability import repeatability
from dcedeconv.cohort.visits import Study
from dcedeconv.result import DEFINING_SETTINGS

from ..helpers import ARRIVAL, TIMES, blood, command, refusal, rows_of, tissue


def test_the_icc_is_that_of_shrout_and_fleiss():
    """Their table 2, for which their table 4 gives 0.17."""
    ratings = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    assert repeatability(ratings)["icc"] == pytest.approx(0.17, abs=0.005)


@given(st.integers(0, 99), st.lists(st.integers(2, 4), min_size=2, max_size=9))
def test_the_statistics_equal_those_of_libraries(seed, counts):
    frame = pytest.importorskip("pandas").DataFrame({"who": np.repeat(range(len(counts)), counts)})
    frame["x"] = np.random.default_rng(seed).lognormal(frame.who / 4, 0.3)
    groups = frame.groupby("who").x
    found = repeatability([values.tolist() for _, values in groups])
    ratio = f_oneway(*(values for _, values in groups)).statistic
    size = np.mean(counts) - np.var(counts, ddof=1) / sum(counts)
    assert found["icc"] == pytest.approx((ratio - 1) / (ratio + size - 1))
    wcv = 100 * ((groups.std() / groups.mean()) ** 2).mean() ** 0.5
    assert (found["wcv_percent"], found["rc_percent"]) == pytest.approx((wcv, 2.77 * wcv))


def scan(subject, visit, flow=100.0, region="tumour", error="", **settings):
    labels, regions = (
        {"subject": subject, "visit": visit},
        [{"region": region, "beta_median": flow}],
    )
    meaning = dict.fromkeys(DEFINING_SETTINGS) | {"hematocrit": 0.4} | settings
    return Outcome(subject + visit, error, labels=labels, regions=regions, meaning=meaning)


@pytest.mark.parametrize(
    ("later", "note", "percent"),
    [
        ([scan("p", "b", 50.0)], "", -50),
        ([scan("p", "b", 50.0, kinetics="tofts")], "", -50),
        ([scan("p", "b", 50.0, hematocrit=0.35)], "the visits differ in hematocrit", -50),
        (
            [scan("p", "b", hematocrit=0.0)],
            "visits that differ in hematocrit are not compared",
            None,
        ),
        ([scan("p", "b", pool=True)], "visits that differ in pool are not compared", None),
        ([], "visit b is missing", None),
        ([scan("p", "b", error="cut short")], "visit b failed", None),
        ([scan("p", "b"), scan("p", "b")], "visit b is repeated", None),
        ([scan("p", "b", region="lesion")], "visit b has no region 'tumour'", None),
    ],
)
def test_only_like_is_compared_with_like_and_the_rest_is_said(later, note, percent):
    study = Study([*later, scan("p", "a")], Design(["a", "b"], ["a", "b"]))
    row = study.changes[0]
    assert (row["baseline"], row["note"], row.get("change_percent")) == (100, note, percent)
    assert bool(study.repeatability) == (percent is not None)
    assert (f"For p: {note}." in study.remarks) == (percent is None)


def test_sentences_of_scans_are_merged():
    assert merged([["In 1.5.0, 9 at 2.5 s.", "B1 too."], ["In 1.5.0, 10 at 2.5 s."]]) == [
        "In 1.5.0, 9 to 10 at 2.5 s.",
        "In 1 of the 2 scans: B1 too.",
    ]


def test_a_study_of_curve_tables(case):
    flows = {"a1": 100, "a2": 104, "a3": 50, "<b>1": 200, "<b>2": 190}
    lines = ["id,subject,visit,Day,scan"]
    for k, (name, flow) in enumerate(flows.items()):
        table = np.c_[TIMES, blood(TIMES - ARRIVAL), tissue(TIMES - ARRIVAL, flow, 30)]
        np.savetxt(
            case.folder / f"{k}.csv", table, delimiter=",", header="time_s,g,$y", comments=""
        )
        lines.append(f"s{k},{name[:-1]},{name[-1]},-{k},{k}.csv")
    manifest = case.write("m.csv", "\n".join(lines))
    words = "--aif-column", "g", "--covariates", "Day", "--repeat-visits", "1,2"
    done = command("batch", manifest, "-o", case.out, *words)

    assert "For <b>: visit 3 is missing" in done.stderr
    tables = {path.stem: rows_of(path.read_text()) for path in case.out.glob("*.csv")}
    changes = [row for row in tables["changes"] if row["measure"] == "curve_beta"]
    assert [row["exceeds_rc"] for row in changes] == ["False", "True", "False", ""]
    assert (float(changes[1]["change_percent"]), changes[1]["Day"]) == (
        pytest.approx(-50, 0.01),
        "-2",
    )
    assert {name for rows in tables.values() for name in rows[0]} == {
        *tables["columns"][0],
        *(row["name"] for row in tables["columns"]),
    }
    assert [r["name"] for r in tables["columns"] if "covariate" in r["meaning"]] == ["Day"]
    assert "Each curve was deconvolved" in (case.out / "methods.txt").read_text()
    page = (case.out / "index.html").read_text()
    assert 'alt="Bland-Altman plot"' in page
    assert "<b>" not in page
    again = dcedeconv.batch(manifest, case.out, aif_column="g", covariates=["Day"])
    assert all(each.skipped for each in again)
    assert not (case.out / "repeatability.csv").exists()
    assert dcedeconv.load(case.out / "s0").regions[0]["curve_beta"] == pytest.approx(100, rel=0.03)


@pytest.mark.parametrize(
    ("columns", "words", "said"),
    [
        ("arm", [], "unknown_column"),
        ("subject", ["--covariates", "age"], "column_not_found"),
        ("status", ["--covariates", "status"], "covariate_name"),
        ("visit", [], "no_subject"),
        ("subject", ["--baseline-visit", "1"], "option_missing"),
        ("subject,visit", ["--repeat-visits", "1,2"], "visit_not_found"),
        ("subject,visit", ["--repeat-visits", "1"], "option_value"),
        ("time_column", [], "option_not_applicable"),
    ],
)
def test_a_faulty_design_is_refused_before_any_scan_runs(case, columns, words, said):
    cells = ",".join("1" for _ in columns.split(","))
    manifest = case.write(
        "m.csv", f"id,scan,aif_mask,{columns}\na,scan.nii.gz,aorta.nii.gz,{cells}"
    )
    error = refusal("batch", manifest, "-o", case.out, *words)
    assert said in [error.code, *(fault.code for fault in getattr(error, "faults", []))]
    assert not case.out.exists()
