import hashlib
import json

import numpy as np
import pytest

import dcedeconv
from dcedeconv.deconvolution import model
from dcedeconv.deconvolution.methods import METHODS

from .helpers import ARTERY, DELAY, FLOW, SIGNAL, TISSUE, USUAL_MAPS, command, load, rows_of


def test_the_maps_hold_the_truth(case):
    np.testing.assert_allclose(case.flow()[TISSUE], FLOW[TISSUE], rtol=0.1)
    np.testing.assert_allclose(case.map("delay")[TISSUE], DELAY[TISSUE], atol=0.5)
    np.testing.assert_allclose(case.map("volume")[TISSUE], FLOW[TISSUE] / 2, rtol=0.06)
    assert not case.warnings


@pytest.mark.parametrize("method", METHODS)
def test_results_are_equal_for_any_number_of_jobs(case, monkeypatch, method):
    monkeypatch.setattr(model, "BLOCK_SAMPLES", 500)

    def images(jobs):
        case.run(method=method, jobs=jobs, save=["irf", "fit"])
        return {path.name: path.read_bytes() for path in case.out.glob("*.gz")}

    assert images(1) == images(2) == images(5)


@pytest.mark.parametrize("method", ["bayes", "penalized"])
def test_saved_outputs_agree_with_the_maps(case, method):
    record = case.run(method=method, save=["irf", "fit", "coefficients"], drop_frames="30").record
    np.testing.assert_allclose(
        6000 * case.map("irf")[..., 0], case.map("beta"), rtol=1e-4, atol=1e-3
    )
    misfit = np.delete(SIGNAL - SIGNAL[..., :8].mean(-1, keepdims=True) - case.map("fit"), 30, -1)
    np.testing.assert_allclose(np.mean(misfit**2, -1) ** 0.5, case.map("residual"), rtol=1e-3)
    slow, c = np.repeat(record["method"].get("slow_scales", []), 2), case.map("coefficients")
    at_zero = c[..., : slow.size] @ np.sqrt(2 * slow) + np.sqrt(2 * case.map("a")) * c[
        ..., slow.size :
    ].sum(-1)
    np.testing.assert_allclose(6000 * at_zero, case.map("beta"), rtol=1e-3, atol=1e-2)
    assert not (
        c[..., slow.size :] * (np.arange(c.shape[-1] - slow.size) >= case.map("m")[..., None])
    ).any()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *[(method, {"delay": 3}) for method in METHODS],
        *[
            (method, options)
            for method in ("bayes", "penalized")
            for options in ({"scale": 0.1}, {"max_terms": 1}, {"sigma": 20})
        ],
        ("bayes", {"delay_range": (5, 9)}),
        ("bayes", {"drop_frames": "12-14"}),
        ("bayes", {"baseline_frames": 9}),
        ("bayes", {"dt": 3}),
        ("tsvd", {"regularization": 0.3}),
        ("tikhonov", {"regularization": 0.3}),
    ],
)
def test_each_option_changes_the_result(case, method, options):
    usual = case.flow(method=method)
    assert np.abs(case.flow(method=method, **options) / usual - 1)[TISSUE].max() > 0.01
    if method == "bayes":
        for name, key in ("delay", "delay"), ("scale", "a"), ("max_terms", "m"):
            if name in options:
                np.testing.assert_allclose(case.map(key), options[name])


def test_the_record(case):
    case.run()
    record = json.loads((case.out / "run.json").read_text())
    assert record["format_version"] == 1
    assert record["frames"]["source"] == "the NIfTI header"
    assert record["settings"]["baseline_frames"] == 8
    assert record["settings"]["delay_range"] == [-3, 24]
    assert set(record["units"]) == set(USUAL_MAPS)
    assert record["inputs"][0]["sha256"] == hashlib.sha256(case.scan.read_bytes()).hexdigest()


def test_region_figures_equal_those_of_the_maps(case):
    labels, signal = np.uint8(TISSUE * (1 + (FLOW > 100))), SIGNAL.copy()
    signal[5] = 0
    case.save(signal)
    empty = np.zeros_like(ARTERY)
    empty[5] = 1
    case.run(roi=[case.save(labels, "organ.nii"), case.save(empty, "=1+1.nii")], no_report=False)
    *organs, blank = rows_of((case.out / "regions.csv").read_text())
    assert (blank["region"], blank["share_not_fitted"], blank["beta_median"]) == (
        "'=1+1",
        "1.0",
        "",
    )
    for label, row in enumerate(organs, 1):
        inside, fitted = labels == label, (labels == label) & (empty == 0)
        assert row["region"] == f"organ_{label}"
        assert float(row["size_ml"]) == pytest.approx(inside.sum() * 0.02)
        not_fitted = 1 - fitted.sum() / inside.sum()
        assert float(row["share_not_fitted"]) == pytest.approx(not_fitted, rel=5e-6)
        for name in set(USUAL_MAPS) - {"status"}:
            values = case.map(name)[fitted]
            expected = [*np.percentile(values, [50, 25, 75]), values.mean(), values.std(ddof=1)]
            found = [float(row[f"{name}_{key}"]) for key in ("median", "q1", "q3", "mean", "sd")]
            assert found == pytest.approx(expected, rel=5e-6)  # Tables have six digits.
        assert float(row["curve_beta"]) == pytest.approx(FLOW[fitted].mean(), rel=0.1)


def test_the_phantom_is_seeded_and_its_truth_is_recovered(tmp_path):
    for name, seed in ("a", 0), ("b", 0), ("c", 1):
        assert (
            command(
                "phantom", tmp_path / name, "--shape", 48, 36, 2, "--noise", 2, "--seed", seed
            ).exit_code
            == 0
        )
    first, same, other = ((tmp_path / name / "scan.nii.gz").read_bytes() for name in "abc")
    assert first == same != other
    assert "--overwrite" in command("phantom", tmp_path / "a").stderr
    folder = tmp_path / "a"
    result = dcedeconv.run(folder / "scan.nii.gz", aif_mask=folder / "aorta.nii.gz", no_report=True)
    labels = load(folder / "labels.nii.gz")
    assert not result.warnings
    for name in "beta", "volume", "mtt":
        found, truth = load(result.output / f"{name}.nii.gz"), load(folder / f"true_{name}.nii.gz")
        for label in range(2, 7):
            assert np.median(found[labels == label] / truth[labels == label]) == pytest.approx(
                1, abs=0.2
            )
    assert np.median(load(result.output / "beta.nii.gz")[labels == 7]) < 0.1


def test_the_real_abdomen(reference, tmp_path):
    folder = reference / "abdomen"
    masks = [folder / f"{name}_mask.nii.gz" for name in ("kidney_cortex", "tumour", "muscle")]
    result = dcedeconv.run(
        folder / "dce.nii.gz", aif_mask=folder / "aorta_mask.nii.gz", roi=masks, output=tmp_path
    )
    assert (result.record["frames"]["baseline_frames"], result.record["frames"]["dropped"]) == (
        7,
        [],
    )
    kidney, tumour, muscle = result.record["regions"]
    assert kidney["beta_median"] > 2 * tumour["beta_median"] > 4 * muscle["beta_median"] > 0
    assert kidney["delay_median"] < tumour["delay_median"] < muscle["delay_median"]
    assert load(tmp_path / "beta.nii.gz").min() >= 0
