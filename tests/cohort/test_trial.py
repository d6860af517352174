"""The contrast between the arms of a trial, and its complete responders."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ttest_ind

import dcedeconv
from dcedeconv.cohort.design import choose_reference
from dcedeconv.cohort.repeatability import contrast, repeatability
from dcedeconv.support.wording import format_change

from ..helpers import ARRIVAL, TIMES, blood, refused, rows_of, tissue
from ..outputs.report.test_layout_in_a_browser import assert_fits


@given(st.integers(0, 99), st.integers(2, 12), st.integers(2, 12))
def test_the_contrast_is_that_of_welchs_test(seed, first, second):
    rng = np.random.default_rng(seed)
    logs = rng.normal(-0.5, 0.4, first), rng.normal(0, 0.1, second)
    found = contrast(*(np.exp(each).tolist() for each in logs))
    test = ttest_ind(*logs, equal_var=False)
    assert found["p"] == pytest.approx(test.pvalue)
    limits = 100 * np.expm1(test.confidence_interval())
    assert [found["low_percent"], found["high_percent"]] == pytest.approx(limits)


def test_five_pairs_call_one_in_twenty_unchanged_subjects_changed():
    rng = np.random.default_rng(0)
    rises = [
        repeatability(rng.lognormal(4, 0.2, (5, 2)).tolist())["rc_rise_percent"] for _ in range(600)
    ]
    changes = np.abs(rng.normal(0, 0.2 * 2**0.5, (100, 600)))
    assert np.mean(changes > np.log1p(np.array(rises) / 100)) == pytest.approx(0.05, abs=0.012)


@pytest.mark.parametrize(
    ("groups", "wanted", "reference"),
    [(["drug", "Placebo"], None, "Placebo"), (["B", "", "A"], None, "B"), (["B", "A"], "a", "A")],
)
def test_the_reference_group(groups, wanted, reference):
    assert choose_reference(groups, wanted) == reference
    with refused("option_value", "plcebo"):
        choose_reference(groups, "plcebo")


def test_a_small_change_keeps_its_sign():
    assert format_change(-0.31) == "\N{MINUS SIGN}0.3\N{NO-BREAK SPACE}%"


def test_the_page_leads_with_the_responders_and_the_contrast(tmp_path, tab):
    """One tumour stops enhancing, and one follow-up is unreliable because its bolus comes late."""
    arms = {"drug": [(0, 0), (0.5, 0), (0.55, 0), (3, 40)], "placebo": [(1.0, 0), (1.05, 0)]}
    lines = ["id,subject,visit,arm,model,scan,aif_column"]
    rng = np.random.default_rng(0)
    subjects = [(name, each) for name, own in arms.items() for each in own]
    for k, (arm, later) in enumerate(subjects):
        for visit, (factor, delay) in {
            "screening_baseline": (1, 0),
            "cycle2_day15_predose": later,
        }.items():
            curve = rng.normal(tissue(TIMES - ARRIVAL - delay, 80 * factor, 30), 0.2)
            columns = np.c_[TIMES, blood(TIMES - ARRIVAL), curve]
            np.savetxt(
                tmp_path / f"{k}{visit}.csv",
                columns,
                delimiter=",",
                header="time_s,aorta,tumour",
                comments="",
            )
            lines.append(f"{k}{visit},ONC2024_SITE03_00{k},{visit},{arm},Aera,{k}{visit}.csv,aorta")
    (tmp_path / "manifest.csv").write_text("\n".join(lines))
    out = tmp_path / "cohort"
    dcedeconv.batch(tmp_path / "manifest.csv", out, group_by="arm", covariates="model")

    def flows(name):
        return [row for row in rows_of((out / name).read_text()) if row["measure"] == "curve_beta"]

    drug = flows("groups.csv")[0]
    assert [drug[f"subjects{end}"] for end in ("", "_at_zero", "_left_out")] == ["2", "1", "1"]
    assert float(drug["median_change_percent"]) == pytest.approx(-50, abs=2)
    (row,) = flows("contrasts.csv")
    assert float(row["difference_percent"]) == pytest.approx(
        100 * (0.275 / 1.05) ** 0.5 - 100, abs=2
    )
    first = rows_of((out / "summary.csv").read_text())[0]
    assert (first["model_covariate"], first["model"]) == ("Aera", "model-free")
    assert "relative to group" in (out / "methods.txt").read_text()

    assert_fits(tab, out / "index.html")
    assert "1 of 3 subjects" in tab.inner_text("#contrast")
    assert tab.locator("#contrast").bounding_box()["y"] < 200
    assert "Complete response" in tab.locator("#responders tbody tr").first.inner_text()
    assert "ONC2024_SITE03_003" in tab.locator("figcaption").first.inner_text()
