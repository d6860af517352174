"""Ordinary inputs that must not give a wrong number in silence, nor a false alarm."""

import dataclasses
import json
import shutil

import numpy as np
import pytest

import dcedeconv
from dcedeconv.core.acquisition import Acquisition
from dcedeconv.enhancement.signal_models import SpoiledGradientEcho
from dcedeconv.files.images.b1 import read_b1
from dcedeconv.files.images.output import make_grid

from ..helpers import (
    AFFINE,
    ARRIVAL,
    ARTERY,
    SIGNAL,
    TIMES,
    blood,
    body,
    codes,
    command,
    image,
    logged_codes,
    refusal,
    refused,
    tissue,
)

SEQUENCE = {"signal": "spgr", "tr": 0.004, "flip_angle": 20, "t1": 1.0, "t1_blood": 1.5}
SINCE = np.maximum(TIMES - ARRIVAL, 0)
BLOOD_MM = blood(SINCE) / 400 + 0.55 * -np.expm1(-SINCE / 8)


def echo(concentration, t1, angle=20):
    decay, radians = np.exp(-0.004 * (1 / t1 + 4.5 * concentration)), np.radians(angle)
    return 1e4 * np.sin(radians) * (1 - decay) / (1 - decay * np.cos(radians))


def fit_signal(aorta, angle=20, **options):
    organ = echo(tissue(SINCE, 80, 30) / 400, 1.0, angle)
    columns = {"time_s": TIMES, "aorta": aorta, "organ": organ}
    return dcedeconv.fit_table(columns, aif_column="aorta", **SEQUENCE | options)


@pytest.mark.parametrize(
    ("scale", "dose", "is_off"),
    [(1, None, False), (1, 0.1, False), (4, None, True), (4, 0.3, False), (0.2, 0.1, True)],
)
def test_the_late_level_is_tested_against_the_dose(scale, dose, is_off):
    found = fit_signal(echo(scale * BLOOD_MM, 1.5), dose=dose)
    assert ("aif_level" in codes(found)) == is_off
    true = scale * np.median(BLOOD_MM[SINCE >= 59])
    assert found.record["aif"]["late_level_mm"] == pytest.approx(true, rel=0.02)


def test_one_frame_beyond_the_signal_equation_is_limited():
    aorta = echo(BLOOD_MM, 1.5)
    aorta[np.argmax(aorta)] = 1.02 * echo(1e6, 1.5)
    assert "aif_limited" in codes(fit_signal(aorta))


def test_curves_take_a_measured_b1_and_note_raw_signal():
    right = fit_signal(echo(BLOOD_MM, 1.5)).fit.beta
    np.testing.assert_allclose(
        fit_signal(echo(BLOOD_MM, 1.5, 16), 16, b1=0.8).fit.beta, right, rtol=1e-3
    )
    raw = fit_signal(echo(BLOOD_MM, 1.5), **dict.fromkeys(SEQUENCE))
    assert "semi_quantitative" in codes(raw, "note")


@pytest.mark.parametrize(
    ("unit", "ratio", "said"), [(None, 1.2, ["b1"]), ("tenths", 0.8, []), ("percent", 1.2, [])]
)
def test_a_b1_map_with_two_readings(case, unit, ratio, said):
    path = case.save(np.full(ARTERY.shape, 120, np.float32), "b1.nii")
    case.write("b1.json", json.dumps({"FlipAngle": 15}))
    found = []
    b1 = read_b1(
        path, make_grid(ARTERY.shape, AFFINE), lambda code, _: found.append(code), unit=unit
    )
    assert (b1.mean(), found) == (pytest.approx(ratio), said)


def test_an_earlier_runs_aif_is_not_taken_for_a_concentration(case):
    case.hold(body(scanner=True)).sidecar(RepetitionTimeExcitation=0.004, FlipAngle=20)
    case.run(output=case.folder / "plain")
    options = {"aif_mask": None, "aif": case.folder / "plain/aif.csv", "no_register": True}
    assert "not_converted" in case.said(auto=True, no_pool=True, **options)


@pytest.mark.parametrize(
    ("fields", "is_spoiled"),
    [
        ({"InversionTime": 0.016}, True),
        ({"InversionTime": 0.3}, False),
        ({"SequenceVariant": "SP\\MP", "PhilipsPrepulse": "NO"}, True),
        ({"SequenceVariant": "SS", "SequenceName": "*tfi2d1"}, False),
        ({"SequenceVariant": "SS", "SeriesDescription": "Ax LAVA"}, True),
    ],
)
def test_which_headers_show_a_spoiled_gradient_echo(fields, is_spoiled):
    assert (SpoiledGradientEcho.find_objection(Acquisition.of(fields)) is None) == is_spoiled


def test_slices_on_the_slab_profile_are_flagged(case):
    phantom = body((48, 36, 12), 40, scanner=True)
    t1 = phantom.images["true_t1"] * np.float32([0.3, 0.6, *[1] * 9, 0.4])
    options = SEQUENCE | {"t1": case.save(image(t1, phantom.affine), "t1.nii")}
    assert "slab_profile" in case.hold(phantom).said(**options)
    flagged = case.map("status").astype(int) & dcedeconv.Status.SLAB_PROFILE
    assert np.flatnonzero(flagged.any(axis=(0, 1))).tolist() == [0, 1, 11]


def test_a_bright_start_is_left_out(case):
    signal = body().images["scan"] * np.float32([7 / 6] * 3 + [1] * 57)
    assert case.hold(body(), signal).run().record["frames"]["dropped"] == [0, 1, 2]


def test_one_region_with_more_blood_than_its_volume(case):
    spleen = np.zeros_like(ARTERY)
    spleen[5, 3:] = 1
    signal = SIGNAL.copy()
    signal[spleen > 0] = 200 + 1.5 * blood(TIMES - ARRIVAL - 2)
    assert "implausible_region" in case.with_scan(signal).said(roi={"spleen": spleen})


def test_the_real_prostate(reference, case):
    """Its right artery comes out at a triple dose, and its outer slices have a wrong T1."""
    folder = reference / "prostate"
    case.scan = folder / "dce.nii.gz"
    options = {"vfa": folder / "vfa.nii.gz", "mask": folder / "prostate_mask.nii.gz"}
    options |= {"auto": True, "no_register": True, "no_pool": True, "b1": 1}
    for side in "left", "right":
        said = case.said(aif_mask=folder / f"{side}_artery_mask.nii.gz", **options)
        assert ("aif_level" in said, "slab_profile" in said) == (side == "right", True)


@pytest.mark.parametrize("name", ["kidneys/067_pre.csv", "livers/c03_control.csv"])
def test_real_curves_that_raise_no_false_alarm(reference, name):
    found = dcedeconv.fit_table(reference / name, aif_column="aorta")
    assert not {"gain", "units", "implausible", "implausible_region"} & set(codes(found))


def test_an_option_that_is_given_twice(case):
    assert "option_repeated" in case.command("--dt", 3, "--dt", 2, "--no-report").codes
    assert dcedeconv.load(case.out).record["frames"]["interval"] == 2


def test_a_result_notices_that_it_was_replaced_and_survives_a_change_of_folder(case, monkeypatch):
    case.run()
    monkeypatch.chdir(case.folder)
    result = dcedeconv.load("out")
    monkeypatch.chdir(case.out)
    assert result.maps["flow"].shape == ARTERY.shape
    case.run(hematocrit=0.4)
    with refused("result_replaced"):
        result.maps["beta"]


def test_figures_of_a_cropped_map_and_with_odd_options(case):
    case.run()
    target = case.folder / "new/figure.svg"
    assert refusal("figure", case.out, "-o", target, "--width", "nan").code == "option_value"
    assert command("figure", case.out, "-o", target, "--title", "a\x01b").exit_code == 0
    assert "\x01" not in target.read_text()
    shutil.copy(case.save(np.float32(ARTERY[1:]), "cropped.nii.gz"), case.out / "beta.nii.gz")
    assert refusal("figure", case.out, "-o", case.folder / "f.png").code == "map_changed"


def test_python_keeps_masks_automatic_choices_and_warnings(case):
    region = np.ma.masked_array(np.ones_like(ARTERY), ARTERY > 0)
    assert case.run(roi={"tissue": region}).regions[0]["voxels"] == np.sum(ARTERY == 0)
    assert dataclasses.replace(dcedeconv.Settings(auto=True), jobs=2).is_open("register")
    model = dcedeconv.Tofts(TIMES, blood(SINCE))
    assert dcedeconv.pool(model, SIGNAL - 200, spacing=(2, 2, 5)).ktrans.shape == ARTERY.shape
    with logged_codes() as said:
        dcedeconv.BayesLaguerre(TIMES / 60, blood(SINCE))
    assert said == ["interval"]
