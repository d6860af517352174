"""The compartment models, against curves from their differential equations."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lsim

import dcedeconv
from dcedeconv.cohort.batch import batch

from ..helpers import blood, codes, command, load, refusal, refused, rows_of

FINE = np.arange(0, 330, 0.1)
TIMES = FINE[::20]
PLASMA = blood(FINE - 20) / 200
GUT = lsim(([1], [49, 14, 1]), np.interp(FINE - 4, FINE, PLASMA), FINE)[1]
AIF, PORTAL = PLASMA[::20], GUT[::20]
IN_MM = {"aif_column": "aif", "signal": "concentration", "hematocrit": 0}


def solve(rates, inflow, weights=(1, 1), times=TIMES):
    return np.interp(times, FINE, lsim((rates, [[1], [0]], [weights], [[0]]), inflow, FINE)[1])


def delayed(delay):
    return np.interp(FINE - delay, FINE, PLASMA)


def exchange(fp=40, vp=0.06, ps=10, ve=0.25, delay=2.3, times=TIMES):
    fp, ps = fp / 6000, ps / 6000
    rates = [[-(fp + ps) / vp, ps / ve], [ps / vp, -ps / ve]]
    return solve(rates, fp * delayed(delay), times=times)


def kidney(fp=150, vp=0.2, ft=30):
    rates = [[-fp / 6000 / vp, 0], [ft / 6000 / vp, -1 / 200]]
    return solve(rates, fp / 6000 * delayed(1))


def liver(fp=80, arterial=0.3, ve=0.2, khe=12, ratio=1):
    rates = [[-(fp + khe) / 6000 / ve, 0], [khe / 6000 / ve, -1 / 2000]]
    return solve(rates, fp / 6000 * (arterial * delayed(1) + (1 - arterial) * GUT), (1, ratio))


def noisy(curve, snr, count=200):
    return np.random.default_rng(0).normal(curve, curve.max() / snr, (count, curve.size))


def assert_close(fit, rtol, **expected):
    for name, value in expected.items():
        np.testing.assert_allclose(fit.maps[name], value, rtol=rtol, err_msg=name)


@pytest.fixture(scope="module")
def model():
    return dcedeconv.Exchange(TIMES, AIF)


@settings(max_examples=25, deadline=None)
@given(
    st.floats(20, 120),
    st.floats(0.04, 0.15),
    st.floats(3, 18),
    st.floats(0.1, 0.4),
    st.floats(0, 8),
)
def test_exchange_recovers_its_parameters(model, fp, vp, ps, ve, delay):
    fit = model.fit(exchange(fp, vp, ps, ve, delay))
    assert_close(fit, 0.04, fp=fp, vp=vp, ps=ps, ve=ve, ktrans=fp * ps / (fp + ps) / 100)
    assert fit.kinetic_delay == pytest.approx(delay, abs=0.15)


def test_flow_limited_tissue_is_not_taken_for_a_slow_leak(model):
    assert_close(model.fit(exchange(5, 0.02, 15, 0.1)), 0.1, fp=5, ps=15, ve=0.1)


def test_uneven_frames():
    times = np.r_[0:90:1.5, 90:330:12.0]
    fit = dcedeconv.Exchange(times, np.interp(times, FINE, PLASMA)).fit(exchange(times=times))
    assert_close(fit, 0.03, fp=40, vp=0.06, ps=10, ve=0.25)


def test_uptake():
    assert_close(dcedeconv.Uptake(TIMES, AIF).fit(exchange(ve=1e6)), 0.02, fp=40, vp=0.06, ps=10)


def test_the_error_bars_match_the_scatter(model):
    fit = model.fit(noisy(exchange(), 30))
    for name in "fp", "ps", "ve", "ktrans":
        assert 0.8 < fit.maps[f"{name}_sd"].mean() / fit.maps[name].std() < 1.7, name


def test_a_short_scan_shows_that_ve_is_poorly_known(model):
    curves = noisy(exchange(ps=4), 30, 30)
    short = dcedeconv.Exchange(TIMES[:60], AIF[:60]).fit(curves[:, :60])
    assert np.median(short.ve_sd) > 3 * np.median(model.fit(curves).ve_sd)


@pytest.mark.parametrize("aif_noise", [0, 0.01])
@pytest.mark.parametrize(
    ("number", "curve", "empty"),
    [(1, exchange(vp=0.25, ps=1e-9), "ps"), (2, exchange(ve=1e6), "ve"), (3, exchange(), None)],
)
def test_the_choice_of_a_model(number, curve, empty, aif_noise):
    aif = np.random.default_rng(1).normal(AIF, aif_noise * AIF.max())
    fit = dcedeconv.BestModel(TIMES, aif, baseline_frames=11).fit(noisy(curve, 30))
    is_right = fit.kinetic_model == number
    assert is_right.mean() > (0.75 if aif_noise else 0.9)
    assert np.isfinite(fit.ktrans).all()
    assert empty is None or np.isnan(fit.maps[empty][is_right]).all()


def test_the_kidney_is_fitted_early_and_predicted_throughout():
    curve = kidney()
    fit = dcedeconv.Filtration(TIMES, AIF).fit(curve + (TIMES > 150))
    assert_close(fit, 0.03, fp=150, vp=0.2, ft=30)
    np.testing.assert_allclose(fit.predict(), curve, atol=0.04 * curve.max())


def test_the_liver_with_and_without_a_portal_curve():
    curve = liver(ratio=1.5)
    fit = dcedeconv.Liver(TIMES, AIF, portal=PORTAL, relaxivity_ratio=1.5).fit(curve)
    assert_close(fit, 0.03, fp=80, arterial_fraction=0.3, ve=0.2, khe=12)
    fit = dcedeconv.Liver(TIMES, AIF, relaxivity_ratio=1.5).fit(curve)
    assert_close(fit, 0.2, khe=12)
    assert np.isnan([fit.fp, fit.fp_sd, fit.arterial_fraction]).all()


@pytest.mark.parametrize("name", ["Exchange", "Uptake", "BestModel", "Filtration", "Liver"])
def test_noise_and_broken_curves_give_no_failure(name):
    curves = np.random.default_rng(0).normal(0, 0.01, (6, TIMES.size))
    curves[0], curves[1, 5], curves[2], curves[3] = 0, np.nan, -exchange(), 1e12 * exchange()
    fit = getattr(dcedeconv, name)(TIMES, AIF).fit(curves)
    assert list(fit.status[:2]) == [dcedeconv.Status.CONSTANT, dcedeconv.Status.NOT_FINITE]
    assert np.isfinite(fit.predict()).all()


def test_a_window_leaves_out_the_first_pass():
    curve = 0.03 * PLASMA[::20] + 0.02 / 60 * np.cumsum(PLASMA)[::20] / 10
    curve[(TIMES > 22) & (TIMES < 50)] *= 0.5
    fit = dcedeconv.Patlak(TIMES, AIF, window=(60, 300), delay=0).fit(curve)
    assert_close(fit, 0.02, ktrans=0.02, vp=0.03)
    with refused("too_few_frames", "--kinetic-window"):
        dcedeconv.Patlak(TIMES, AIF, window=(400, 500))


def fit_columns(curves, **options):
    return dcedeconv.fit_table({"time_s": TIMES, "aif": AIF} | curves, **IN_MM | options)


KIDNEYS = {"left": noisy(kidney(), 200, 1)[0], "right": noisy(kidney(ft=10), 200, 1)[0]}


def test_gfr_is_the_tubular_flow_times_the_volume(tmp_path):
    found = fit_columns(KIDNEYS, kinetics="filtration", volumes="right=100,Left=150,0")
    left, right = rows_of(found.results_csv())
    assert float(left["gfr"]) == pytest.approx(45, rel=0.05)
    assert float(right["split_function"]) == pytest.approx(10 / 55, abs=0.02)
    assert codes(found) == []
    found.save(fit=tmp_path / "fit.csv", plot=tmp_path / "fit.png")
    row = rows_of((tmp_path / "fit.csv").read_text())[30]
    assert float(row["left_kinetic_fit"]) == pytest.approx(kidney()[30], rel=0.02)


def test_a_missing_kidney_leaves_the_split_function_empty():
    curves = KIDNEYS | {"right": np.where(TIMES == 50, np.nan, KIDNEYS["right"])}
    found = fit_columns(curves, kinetics="filtration", volumes={"left": 150, "right": 100})
    left, right = found.renal_function()
    assert left["gfr"] > 0
    assert left["split_function"] is right["gfr"] is None


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"kinetics": "filtration", "volumes": "left=150"}, "volume_missing right"),
        ({"kinetics": "filtration", "volumes": "left=1,right=1,lft=1"}, "volume_missing lft"),
        ({"kinetics": "filtration", "volumes": "left"}, "option_value --volumes"),
        ({"kinetics": "tofts", "volumes": "left=1,right=1"}, "option_missing filtration"),
        ({"kinetics": "exchange", "portal_column": "left"}, "option_missing liver"),
        ({"kinetics": "liver", "cell_relaxivity": 9.8}, "option_missing --relaxivity"),
        ({"kinetic_window": (0, 60)}, "option_missing --kinetics"),
    ],
)
def test_options_that_do_not_fit_the_model(options, code):
    with refused(code):
        fit_columns(KIDNEYS, **options)


def test_a_model_that_misfits_is_reported():
    assert "kinetic_misfit" in codes(fit_columns(KIDNEYS, kinetics="patlak"))


@pytest.mark.parametrize(
    ("portal", "is_used"),
    [(PORTAL, True), (noisy(PORTAL, 5, 1)[0], False), (2 * PORTAL, False), (AIF, False)],
)
def test_a_poor_portal_curve_is_left_out(portal, is_used):
    found = fit_columns({"pv": portal, "liver": liver()}, kinetics="liver", portal_column="pv")
    assert found.names == ["liver"]
    assert ("portal" not in codes(found)) == bool(np.isfinite(found.fit.fp[0])) == is_used
    assert found.fit.khe[0] == pytest.approx(12, rel=0.2)


def test_slow_frames_are_reported():
    columns = {"time_s": TIMES[::5], "aif": AIF[::5], "tumour": exchange()[::5]}
    assert "kinetics_first_pass" in codes(
        dcedeconv.fit_table(columns, **IN_MM, kinetics="exchange")
    )


def test_gfr_joins_the_tables_of_a_cohort(tmp_path):
    lines = ["id,scan,subject,visit,volumes"]
    for visit, ft in enumerate([30, 15]):
        data = np.c_[TIMES, AIF, noisy(kidney(ft=ft), 200, 1)[0]]
        np.savetxt(
            tmp_path / f"{visit}.csv", data, delimiter=",", header="time_s,aif,left", comments=""
        )
        lines.append(f"v{visit},{visit}.csv,a,{visit},left=150")
    (tmp_path / "m.csv").write_text("\n".join(lines))
    batch(tmp_path / "m.csv", tmp_path / "out", kinetics="filtration", **IN_MM)
    changes = rows_of((tmp_path / "out/changes.csv").read_text())
    (gfr,) = (row for row in changes if row["measure"] == "gfr")
    assert float(gfr["change_percent"]) == pytest.approx(-50, abs=3)


def run_phantom(folder, organ, *regions, **options):
    command("phantom", folder, "--organ", organ, "--shape", 48, 36, 8, "--dt", 2, "--frames", 90)
    files = {"aif_mask": "aorta", "t1": "true_t1"} | (
        {"portal_mask": "portal"} if organ == "liver" else {}
    )
    result = dcedeconv.run(
        folder / "scan.nii.gz",
        **{name: folder / f"{file}.nii.gz" for name, file in files.items()},
        roi=[folder / f"{name}.nii.gz" for name in regions],
        signal="spgr",
        hematocrit=0.42,
        **options,
    )
    return result, json.loads((folder / "phantom.json").read_text())["truth"]


def test_the_simulated_kidneys(tmp_path):
    result, truth = run_phantom(
        tmp_path, "kidney", "left", "right", kinetics="filtration", pool=True
    )
    assert codes(result) == []
    for row in result.regions:
        assert row["gfr"] == pytest.approx(truth[row["region"]]["gfr"], rel=0.08)
        assert row["fp_median"] == pytest.approx(truth[row["region"]]["fp"], rel=0.08)
    assert "left_kinetic_fit" in (result.output / "region_curves.csv").read_text()
    assert "GFR" in (result.output / "report.html").read_text()


def test_the_simulated_liver(tmp_path):
    result, _ = run_phantom(tmp_path, "liver", "liver", kinetics="liver", register=True)
    assert codes(result) == []
    inside = load(tmp_path / "liver.nii.gz") > 0
    for name in "fp", "khe":
        ratio = (
            result.maps[name].get_fdata()[inside] / load(tmp_path / f"true_{name}.nii.gz")[inside]
        )
        assert np.median(ratio) == pytest.approx(1, abs=0.1)


def test_empty_values_pass_through_every_output(case):
    result = case.run(kinetics="best", roi=case.mask, viewer=True, no_report=False)
    assert np.isnan(case.map("ps")).any()
    assert "report" not in codes(result)
    assert "NaN" not in (case.out / "run.json").read_text()
    for name in "ps", "kinetic_model":
        assert (
            command("figure", case.out, "--map", name, "-o", case.folder / f"{name}.png").exit_code
            == 0
        )


def test_an_organ_phantom_takes_no_options_of_the_abdomen(tmp_path):
    error = refusal("phantom", tmp_path, "--organ", "liver", "--breathing", 5)
    assert error.code == "option_not_applicable"


def test_the_published_test_curves_of_osipi(reference):
    folder = reference / "osipi/2cxm_delay0"
    times, aif = np.loadtxt(folder / "aif.csv", delimiter=",", skiprows=1).T
    curves = np.loadtxt(folder / "tissue.csv", delimiter=",", skiprows=1).T[1:]
    true = np.genfromtxt(folder / "truth.csv", delimiter=",", names=True)
    fit = dcedeconv.Exchange(times, aif, delay=0, free_level=False).fit(curves)
    np.testing.assert_allclose(fit.fp, true["fp"], atol=5, rtol=0.1)
    np.testing.assert_allclose(fit.ps, 100 * true["ps"], atol=0.5, rtol=0.1)
    np.testing.assert_allclose(fit.vp, true["vp"], atol=0.025)
    np.testing.assert_allclose(fit.ve, true["ve"], atol=0.05)
