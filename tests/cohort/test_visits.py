import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import f_oneway, lognorm, ttest_rel

import dcedeconv
from dcedeconv.cohort.design import Design
from dcedeconv.cohort.methods import merge_paragraphs
from dcedeconv.cohort.outcome import Outcome
from dcedeconv.cohort.repeatability import mean_change, repeatability
from dcedeconv.cohort.visits import Study
from dcedeconv.settings import DEFINING_OPTIONS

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
    meaning = dict.fromkeys(DEFINING_OPTIONS) | {"hematocrit": 0.4} | settings
    return Outcome(subject + visit, error, labels=labels, regions=regions, meaning=meaning)


@pytest.mark.parametrize(
    ("later", "note", "percent"),
    [
        ([scan("p", "b", 50.0)], "", -50),
        ([scan("p", "b", 50.0, kinetics="tofts")], "", -50),
        ([scan("p", "b", 50.0, hematocrit=0.35)], "values_differ", -50),
        ([scan("p", "b", hematocrit=0.0)], "settings_differ", None),
        ([scan("p", "b", pool=True)], "settings_differ", None),
        ([], "visit_missing", None),
        ([scan("p", "b", error="cut short")], "visit_failed", None),
        ([scan("p", "b"), scan("p", "b")], "visit_repeated", None),
        ([scan("p", "b", region="lesion")], "region_missing", None),
    ],
)
def test_only_like_is_compared_with_like_and_the_rest_is_said(later, note, percent):
    study = Study([*later, scan("p", "a")], Design(["a", "b"], ["a", "b"]))
    row = study.changes[0]
    notes = row["note_codes"].replace("few_repeats", "").strip()
    assert (row["baseline"], notes, row.get("change_percent")) == (100, note, percent)
    assert bool(study.repeatability) == (percent is not None)
    assert ("visits" in [each.code for each in study.findings]) == (percent is None)


def test_a_halving_and_a_doubling_get_one_verdict():
    """The repeats differ by a factor of 1.25. The tables give t = 2.447 for six pairs."""
    later = [0.5, 2.0, 0.6, 1 / 0.6, 1.0, 1.0]
    scans = [
        scan(str(k), visit, 100 * factor)
        for k, change in enumerate(later)
        for visit, factor in {"a": 1, "b": 1.25 ** (-1) ** k, "c": change}.items()
    ]
    study = Study(scans, Design(["a", "b", "c"], ["a", "b"]))
    verdicts = [row["exceeds_rc"] for row in study.changes if row["visit"] == "c"]
    assert verdicts == [True, True, False, False, False, False]
    rise = study.repeatability["tumour", "beta_median"]["rc_rise_percent"]
    assert rise == pytest.approx(100 * (1.25**2.447 - 1), rel=1e-3)


@pytest.mark.parametrize(("log_sd", "pairs"), [(0.05, 8), (0.5, 35)])
def test_the_interval_of_the_wcv_covers_the_true_one(log_sd, pairs):
    rng = np.random.default_rng(0)
    true = 100 * lognorm(log_sd).std() / lognorm(log_sd).mean()
    found = [repeatability(rng.lognormal(4, log_sd, (pairs, 2)).tolist()) for _ in range(500)]
    covers = [each["wcv_low_percent"] < true < each["wcv_high_percent"] for each in found]
    assert np.mean(covers) == pytest.approx(0.95, abs=0.03)


@given(st.integers(0, 99), st.integers(2, 20))
def test_the_change_of_a_group_is_that_of_a_paired_t_test(seed, count):
    before, after = np.random.default_rng(seed).normal(4, 0.3, (2, count))
    found = mean_change(np.exp(after - before))
    expected = 100 * np.expm1(ttest_rel(after, before).confidence_interval())
    assert [found["low_percent"], found["high_percent"]] == pytest.approx(expected)


def test_what_depends_on_the_gain_or_the_duration_is_said():
    first, second = scan("p", "a"), scan("p", "b")
    for each, gain, duration in (first, 1, 300), (second, 3, 150):
        each.regions[0] |= {"peak_median": 50 * gain, "volume_median": 20}
        each.figures = {"aif_unit": "signal units", "duration_s": duration}
    rows = {row["measure"]: row for row in Study([first, second], Design(["a", "b"], [])).changes}
    assert {name: row["note_codes"] for name, row in rows.items()} == {
        "beta_median": "",
        "peak_median": "signal_units",
        "volume_median": "duration_differs",
    }
    assert "change" not in rows["peak_median"]


def write_curves(path, flow, gap=False):
    table = np.c_[TIMES, blood(TIMES - ARRIVAL), tissue(TIMES - ARRIVAL, flow, 30)]
    table[20, 2] *= np.nan if gap else 1
    np.savetxt(path, table, delimiter=",", header="time_s,g,y", comments="")


def test_a_gap_a_copied_row_a_misspelling_and_decimal_commas(case):
    for name, flow, gap in ("a", 100, False), ("b", 101, True), ("c", 80, False):
        write_curves(case.folder / f"{name}.csv", flow, gap)
    rows = ["1;p;pre;61,5;a.csv", "2;p;post;61,5;b.csv", "3;q;pre;-,5;c.csv", "4;q;Post;-,5;c.csv"]
    manifest = case.write("m.csv", "\n".join(["id;subject;visit;kg;scan", *rows]))
    words = "batch", manifest, "-o", case.out, "--aif-column", "g", "--covariates", "kg"
    assert command(*words, "--dry-run").codes == ["misspelling"]
    assert "same_scan" in command(*words).codes
    cohort = rows_of((case.out / "cohort.csv").read_text())
    assert [(row["kg"], bool(row["curve_beta"])) for row in cohort[1:3]] == [
        ("61.5", False),
        ("-0.5", True),
    ]
    changes = rows_of((case.out / "changes.csv").read_text())
    assert {row["change_percent"] for row in changes if row["subject"] == "p"} == {""}


def test_sentences_of_scans_are_merged():
    assert merge_paragraphs([["In 1.5.0, 9 at 2.5 s.", "B1 too."], ["In 1.5.0, 10 at 2.5 s."]]) == [
        "In 1.5.0, 9 to 10 at 2.5 s.",
        "In 1 of the 2 scans, B1 too.",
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

    assert done.codes == ["visits", "few_repeats"]
    tables = {path.stem: rows_of(path.read_text()) for path in case.out.glob("*.csv")}
    changes = [row for row in tables["changes"] if row["measure"] == "curve_beta"]
    assert [row["exceeds_rc"] for row in changes] == [""] * 4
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
