"""The short table: its numbers, its intervals and its cautions, and where it is shown."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import dcedeconv
from dcedeconv.summary import find_interval

from .helpers import (
    ARRIVAL,
    ARTERY,
    SIGNAL,
    TIMES,
    TISSUE,
    blood,
    command,
    refused,
    rows_of,
    tissue,
)

COLUMNS = "region measure unit estimate low high median q1 q3 voxels model caution".split()  # noqa: SIM905


def by_measure(rows):
    return {row["measure"]: row for row in rows}


def table(**flows):
    curves = {name: tissue(TIMES - ARRIVAL, flow, 30) for name, flow in flows.items()}
    return {"time_s": TIMES, "aorta": blood(TIMES - ARRIVAL)} | curves


def test_the_file_the_terminal_the_report_and_python_agree(case, tab):
    roi = case.save(1 - ARTERY, "tumour.nii")
    said = case.command("--roi", roi, "--kinetics", "tofts", "--describe").stderr
    stored = rows_of((case.out / "summary.csv").read_text())
    rows = dcedeconv.load(case.out).summary
    assert list(stored[0]) == list(rows[0]) == COLUMNS
    assert not {"m", "a", "residual", "beta_sd"} & by_measure(rows).keys()
    ktrans = by_measure(rows)["ktrans"]
    assert float(by_measure(stored)["ktrans"]["low"]) == pytest.approx(ktrans["low"], rel=1e-5)
    assert (ktrans["model"], ktrans["voxels"]) == ("Tofts", TISSUE.sum())
    assert "haematocrit" in ktrans["caution"]
    assert by_measure(rows)["flow"]["caution"] == ""
    assert by_measure(rows)["kep"]["estimate"] == pytest.approx(60 / 30, rel=0.05)

    tab.set_viewport_size({"width": 1280, "height": 700})
    tab.goto((case.out / "report.html").as_uri())
    box = tab.locator("#answer").bounding_box()
    assert box["y"] + box["height"] < 700
    for text in said, tab.inner_text("#answer"):
        for part in *(f"{ktrans[key]:.3g}" for key in ("estimate", "low", "high")), "Tofts":
            assert part in text
        assert "No haematocrit was given." in text
    assert case.folder.name in tab.title()
    assert "summary.csv" in tab.inner_text("#files")
    assert "classes.csv" not in tab.inner_text("#files")


def test_a_caution_stands_only_beside_the_values_that_it_concerns(case):
    case.with_scan(SIGNAL[..., ::3])
    regions = {"tumour": 1 - ARTERY, "gone": 0 * ARTERY}
    rows = case.run(dt=6, roi=regions, kinetics="exchange", hematocrit=0).summary
    tumour = by_measure(row for row in rows if row["region"] == "tumour")
    assert "too slow" in tumour["fp"]["caution"]
    assert "too slow" not in tumour["ve"]["caution"] + tumour["size_ml"]["caution"]
    gone = [row for row in rows if row["region"] == "gone"]
    assert {(row["caution"], row["voxels"]) for row in gone} == {("The region is empty.", 0)}


def test_a_value_at_its_bound_and_a_model_that_does_not_fit_are_named():
    curves = table(tumour=80) | {
        "vessel": 0.3 * blood(TIMES - ARRIVAL) + tissue(TIMES - ARRIVAL, 20, 200)
    }
    curves["large"] = tissue(TIMES - ARRIVAL, 80, 200)  # Its volume is above 1.
    rows = dcedeconv.fit_table(
        curves, aif_column="aorta", signal="concentration", kinetics="tofts", hematocrit=0
    ).summary
    cautions = {row["region"]: row["caution"] for row in rows if row["measure"] == "ve"}
    assert cautions["tumour"] == ""
    assert "does not fit" in cautions["vessel"]
    assert "at a bound" in cautions["large"]


@given(st.floats(1e-9, 1e4), st.floats(0, 1e4))
def test_an_interval_stays_positive_and_reaches_as_high_as_a_normal_one(estimate, sd):
    low, high = find_interval(estimate, sd)
    assert 0 < low <= estimate <= estimate + 1.96 * sd <= high < np.inf


@pytest.mark.parametrize("study", ["study", "study_0.4.0", "study_0.5.0"])
def test_results_of_earlier_versions_have_a_summary(study):
    result = dcedeconv.load(Path(__file__).parent / "released" / study / "result")
    flows = [row for row in result.summary if row["measure"] == "flow"]
    assert [row["median"] for row in flows] == [row["beta_median"] for row in result.regions]
    assert flows[0]["voxels"] == result.regions[0]["voxels"]


def test_iauc90_is_the_area_and_is_missing_in_a_short_scan():
    found = dcedeconv.fit_table(table(tumour=80), aif_column="aorta", describe=True)
    start = TIMES[found.prepared.origin] - ARRIVAL
    areas = [quad(f, start, start + 90)[0] for f in (lambda t: tissue(t, 80, 30), blood)]
    assert found.fit.iauc90[0] == pytest.approx(areas[0], rel=0.005)
    assert found.fit.iauc90_ratio[0] == pytest.approx(areas[0] / areas[1], rel=0.01)
    assert found.fit.flow is found.fit.beta
    short = {name: values[:45] for name, values in table(tumour=80).items()}
    row = by_measure(dcedeconv.fit_table(short, aif_column="aorta", describe=True).summary)[
        "iauc90"
    ]
    assert (row["estimate"], "too short" in row["caution"]) == (None, True)


def test_only_the_named_kidneys_share_the_split_function(case):
    halves = np.indices(ARTERY.shape)[0] < 3
    regions = {"left": TISSUE & halves, "right": TISSUE & ~halves, "both": TISSUE}
    options = {"roi": regions, "kinetics": "filtration", "hematocrit": 0}
    left, right, both = case.run(**options, kidneys="Left, right").regions
    assert left["split_function"] + right["split_function"] == pytest.approx(1)
    assert both["gfr"] is both["split_function"] is None
    with refused("option_value", "lfet"):
        case.run(**options, kidneys=["lfet"])


def test_curves_writes_the_summary_and_figure_draws_several_maps(case):
    columns = table(left=80, right=80, spleen=50)
    path = case.folder / "curves.csv"
    np.savetxt(
        path,
        np.transpose(list(columns.values())),
        delimiter=",",
        header=",".join(columns),
        comments="",
    )
    kidneys = (
        "--kinetics",
        "filtration",
        "--volumes",
        "left=150,right=50",
        "--kidneys",
        "left,right",
    )
    command(
        "curves", path, "--aif-column", "aorta", *kidneys, "--summary", case.folder / "short.csv"
    )
    rows = rows_of((case.folder / "short.csv").read_text())
    shares = {
        row["region"]: float(row["estimate"]) for row in rows if row["measure"] == "split_function"
    }
    assert shares == pytest.approx({"left": 0.75, "right": 0.25}, abs=1e-4)

    case.run(kinetics="tofts")
    command("figure", case.out, "--map", "flow,ktrans", "-o", case.folder / "two.svg")
    drawn = (case.folder / "two.svg").read_text()
    assert "Blood flow (mL/min/100mL)" in drawn
    assert "Ktrans (1/min)" in drawn


def test_a_vessel_inside_a_region_is_named(case):
    rows = case.run(roi={"with_artery": np.ones_like(ARTERY), "tissue": 1 - ARTERY}).summary
    flows = [row for row in rows if row["measure"] == "flow"]
    assert ["disagrees" in row["caution"] for row in flows] == [True, False]
