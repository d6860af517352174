import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcedeconv import fit_t1

from ..helpers import AFFINE, body, command, image, load, refused

ANGLES, TR = np.array([2.0, 10, 20]), 0.004
T1 = np.random.default_rng(0).uniform(0.3, 2, (6, 5, 3))


def ernst(t1, angles=ANGLES, b1=1.0):
    e, angle = np.exp(-TR / np.asarray(t1))[..., None], np.radians(np.multiply.outer(b1, angles))
    return 3000 * np.sin(angle) * (1 - e) / (1 - e * np.cos(angle))


@given(st.floats(0.05, 6), st.floats(0.6, 1.4), st.sampled_from([[3, 15], [2, 5, 12, 30]]))
def test_the_equation_is_inverted(t1, b1, angles):
    assert fit_t1(ernst(t1, angles, b1), angles, tr=TR, b1=b1) == pytest.approx(t1, rel=1e-3)


def test_what_cannot_be_fitted_is_zero():
    assert not fit_t1([[0, 0, 0], [np.nan, 9, 9], [1, 50, 900]], ANGLES, tr=TR).any()


def test_the_measured_brain_of_osipi(reference):
    rows = np.genfromtxt(reference / "osipi/t1/brain.csv", delimiter=",", names=True, dtype=float)
    names = [name for name in rows.dtype.names if name[-1].isdigit()]
    angles = [float("".join(filter(str.isdigit, name))) for name in names]
    found = fit_t1(np.column_stack([rows[name] for name in names]), angles, tr=0.0054)
    np.testing.assert_allclose(1 / found, rows["r1_per_s"], rtol=0.05, atol=0.05)


def mapped(case, *arguments):
    done = command("t1", *arguments, "-o", case.folder / "t1.nii.gz", "--overwrite")
    return done.stderr if done.exit_code else load(case.folder / "t1.nii.gz")


def test_files_with_sidecars_are_placed_by_their_affine(case):
    flipped = AFFINE @ np.array([[-1, 0, 0, 5], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    paths = []
    for k, angle in enumerate(ANGLES):
        data = ernst(T1)[..., k]
        paths.append(case.save(image(data[::-1], flipped) if k else image(data), f"fa{k}.nii"))
        case.write(f"fa{k}.json", json.dumps({"FlipAngle": angle, "RepetitionTime": TR}))
    np.testing.assert_allclose(mapped(case, *paths), T1, rtol=1e-3)


@pytest.mark.parametrize("unit", [1, 100])
def test_b1_as_a_ratio_or_in_percent(case, unit):
    b1 = np.random.default_rng(1).uniform(0.8, 1.2, T1.shape)
    files = case.save(ernst(T1, b1=b1), "vfa.nii"), "--b1", case.save(unit * b1, "b1.nii")
    found = mapped(case, *files, "--vfa-angles", "2,10,20", "--vfa-tr", TR)
    np.testing.assert_allclose(found, T1, rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--vfa-angles 10,10,10 --vfa-tr 0.004", "only one flip angle"),
        ("--vfa-angles 0.035,0.17,0.35 --vfa-tr 0.004", "not radians"),
        ("--vfa-angles 2,10,20 --vfa-tr 4", "not milliseconds"),
        ("--vfa-angles 2,10 --vfa-tr 0.004", "3 images"),
        ("--vfa-angles 10,2,20 --vfa-tr 0.004", "their order"),
        ("--vfa-angles 2,10,20", "Give --vfa-tr"),
        ("--vfa-tr 0.004", "Give --vfa-angles"),
    ],
)
def test_refusals(case, options, cause):
    assert cause in mapped(case, case.save(ernst(T1), "vfa.nii"), *options.split())
    assert not list(case.folder.glob("*t1*"))


SPGR = {"signal": "spgr", "tr": TR, "t1_blood": 1.6, "vfa_angles": ANGLES}


def test_images_that_do_not_cover_the_scan(case):
    vfa = case.save(ernst(T1)[:, :, :1], "vfa.nii")
    with refused("no_overlap", "vfa.nii.*33%"):
        case.run(vfa=vfa, flip_angle=20, **SPGR)


def test_a_run_finds_t1_at_another_gain_and_b1_corrects_the_concentration(case):
    phantom = body(scanner=True, noise=1)
    vfa = case.hold(phantom).save(image(2.5 * phantom.images["vfa"], phantom.affine), "vfa.nii")
    flow, organs = case.flow(vfa=vfa, flip_angle=20, **SPGR), phantom.images["true_beta"] > 50
    np.testing.assert_allclose(case.map("t1")[organs], phantom.images["true_t1"][organs], rtol=0.05)
    assert np.median(np.abs(flow[organs] / phantom.images["true_beta"][organs] - 1)) < 0.08
    b1 = case.save(image(np.full(organs.shape, 80.0), phantom.affine), "b1.nii")
    nominal = SPGR | {"vfa_angles": ANGLES / 0.8, "flip_angle": 25}
    np.testing.assert_allclose(case.flow(vfa=vfa, b1=b1, **nominal)[organs], flow[organs], 0.02)
