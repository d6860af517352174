"""An uneven B1, breaths between the flip angles, and a few wild voxels must not change the flow."""

import json

import numpy as np
import pytest
from scipy import ndimage

import dcedeconv
from dcedeconv.cohort.comparability import find_incomparable
from dcedeconv.enhancement.b1_from_fat import FatB1, estimate_b1_from_fat
from dcedeconv.settings.comparison import defining_settings_of

from ..helpers import ARTERY, SIGNAL, TISSUE, body, codes, image, load, refused

PATIENT = {"shape": (96, 72, 3), "frames": 40, "noise": 2, "scanner": True}
SEQUENCE = {"signal": "spgr", "tr": 0.004, "flip_angle": 20, "t1_blood": 1.6}
CORTEX, TUMOUR = 4, 6


def run(case, phantom, vfa=None, **options):
    images = phantom.images["vfa"] if vfa is None else vfa
    if "t1" not in options:
        options["vfa"] = case.save(image(images, phantom.affine), "vfa.nii")
        options["vfa_angles"] = 2, 10, 20
    return case.hold(phantom).run(**SEQUENCE, **options)


def volume_error(case, phantom, label):
    """The median error of the volume of distribution, which is proportional to concentration."""
    inside = phantom.images["labels"] == label
    reference = body(**PATIENT, vfa_breathing=1e-3)
    found = case.map("volume")[inside]
    run(case, reference)
    return np.median(np.abs(found / case.map("volume")[inside] - 1))


def test_fat_gives_the_true_b1_and_t1(case):
    phantom = body(**PATIENT, b1_dip=0.3)
    result = run(case, phantom, b1="fat", no_report=False)
    organs = phantom.images["labels"] > 2
    assert np.median(np.abs(case.map("b1") / phantom.images["true_b1"] - 1)[organs]) < 0.04
    tumour = phantom.images["labels"] == TUMOUR
    assert np.median(case.map("t1")[tumour]) == pytest.approx(1.2, rel=0.12)
    assert 'id="map-b1"' in (case.out / "report.html").read_text()
    assert "b1_from_fat" in codes(result, "note")
    without = run(case, phantom)
    assert np.median(case.map("t1")[tumour]) < 0.9
    assert not (case.out / "b1.nii.gz").exists()
    meanings = [defining_settings_of(each.record) for each in (result, without)]
    assert find_incomparable(*meanings) == ["b1"]


def test_the_command_t1_uses_fat_too(case):
    phantom = body(**PATIENT, b1_dip=0.3)
    vfa = case.save(image(phantom.images["vfa"], phantom.affine), "vfa.nii")
    dcedeconv.map_t1(vfa, case.folder / "t1.nii", vfa_angles=(2, 10, 20), vfa_tr=0.004, b1="fat")
    tumour = phantom.images["labels"] == TUMOUR
    assert np.median(load(case.folder / "t1.nii")[tumour]) == pytest.approx(1.2, rel=0.12)


def test_suppressed_fat_is_skipped_and_counts_as_no_b1(case):
    phantom = body(**PATIENT, b1_dip=0.3)
    vfa = phantom.images["vfa"] * np.where(phantom.images["labels"] == 1, 0.3, 1)[..., None]
    skipped = run(case, phantom, np.float32(vfa), b1="fat")
    assert skipped.record["b1_from_fat"]["reason_code"] == "fat_suppressed"
    assert "b1_skipped" in codes(skipped, "note")
    assert "b1" not in skipped.maps
    assert defining_settings_of(skipped.record)["b1"] is False


def estimate(t1):
    return estimate_b1_from_fat(np.float32(t1), t1 > 0, t1 < 0, np.array([4.0, 2, 2]))


RADIUS_MM = np.tile(2 * np.hypot(*np.indices((100, 100)) - 50), (8, 1, 1))


@pytest.mark.parametrize(
    "t1",
    [
        np.select([RADIUS_MM < 50, RADIUS_MM < 78, RADIUS_MM < 88], [0.65, 1.1, 0.3]),
        np.where(RADIUS_MM < 88, 0.3, 0),
        np.where(RADIUS_MM < 88, 1.0, 0),
        0 * RADIUS_MM,
    ],
    ids=["brain", "bottle of oil", "bottle of water", "nothing"],
)
def test_no_b1_is_invented(t1):
    assert not isinstance(estimate(t1), FatB1)


def test_the_outer_slices_get_their_lower_flip_angle():
    profile = np.array([0.5, 0.8, 1, 1, 1, 1, 0.8, 0.5])
    rings = np.where(RADIUS_MM // 16 % 2, 0.3, 1.2) * (RADIUS_MM < 90)
    found = estimate(rings * profile[:, None, None] ** 2)
    np.testing.assert_allclose(found.b1[:, 50, 50], profile, rtol=0.03)


def test_fat_needs_flip_angles_unless_it_names_a_file(case, monkeypatch):
    monkeypatch.chdir(case.folder)
    with refused("option_missing", "--b1 fat"):
        dcedeconv.Settings(signal="spgr", t1=1.0, b1="FAT")
    (case.folder / "fat").mkdir()
    assert dcedeconv.Settings(signal="spgr", t1=1.0, b1="fat").b1.is_dir()


def test_a_t1_that_is_out_of_place_hardly_changes_the_concentration(case):
    """One image shows fat where the scan shows kidney, which lowers the fitted T1."""
    phantom = body(**PATIENT, vfa_breathing=1e-3)
    vfa = phantom.images["vfa"].copy()
    vfa[..., 1:] = np.roll(vfa[..., 1:], 3, axis=1)
    run(case, phantom, vfa)
    cortex = phantom.images["labels"] == CORTEX
    assert np.mean(case.map("t1")[cortex] < 0.9) > 0.15
    assert volume_error(case, phantom, CORTEX) < 0.06  # The fitted T1 would give over 0.2.


def test_breaths_between_the_angles_move_the_organs_of_the_phantom(case):
    phantom = body(**PATIENT, vfa_breathing=15, coronal=True)
    run(case, phantom)
    cortex = phantom.images["labels"] == CORTEX
    assert np.quantile(np.abs(case.map("t1")[cortex] / 1.1 - 1), 0.9) > 0.3


def test_a_differently_shaded_image_gives_no_m0(case):
    phantom = body(**PATIENT)
    shading = np.linspace(0.4, 1.6, 96)[:, None, None, None]
    assert "m0" in run(case, phantom).record
    assert "m0" not in run(case, phantom, np.float32(phantom.images["vfa"] * shading)).record


def test_a_t1_map_is_smoothed_only_if_it_is_out_of_place(case):
    phantom = body(**PATIENT)
    t1 = phantom.images["true_t1"]
    tumour = ndimage.binary_erosion(phantom.images["labels"] == TUMOUR, np.ones((5, 5, 1)))
    assert "m0" not in run(case, phantom, **given(case, phantom, t1)).record
    truth = case.map("volume")[tumour]
    wrong = t1 * np.random.default_rng(0).lognormal(0, 0.35, t1.shape)
    assert "m0" in run(case, phantom, **given(case, phantom, wrong)).record
    assert np.quantile(np.abs(case.map("volume")[tumour] / truth - 1), 0.9) < 0.25


def given(case, phantom, t1):
    return {"t1": case.save(image(np.float32(t1), phantom.affine), "t1.nii")}


def test_an_unknown_b1_widens_the_error_bars_only_at_3_t(case):
    doubts = []
    for field, b1 in (1.5, None), (3, None), (3, 1), (3, 0.99):
        case.write("scan.json", json.dumps({"MagneticFieldStrength": field}))
        doubts.append(run(case, body(**PATIENT), b1=b1).record["aif"]["doubt"])
    assert doubts[1] == doubts[2] == pytest.approx(np.hypot(doubts[0], 0.3))
    assert doubts[3] == pytest.approx(doubts[0], rel=0.05)


def test_a_few_wild_voxels_do_not_move_the_curve_of_a_region(case):
    region = TISSUE.copy()
    region[5, 4] = False
    clean = case.run(roi=region).regions[0]
    signal = SIGNAL.copy()
    signal[5, 4] = 200 + 300 * (signal[5, 4] - 200)
    found = case.with_scan(signal).run(roi=TISSUE).regions[0]
    assert found["voxels_in_curve"] == found["voxels"] - 3
    assert found["curve_beta"] == pytest.approx(clean["curve_beta"])
    assert case.run(roi=ARTERY).regions[0]["voxels_in_curve"] == ARTERY.sum()


def test_the_saved_concentration_is_that_of_each_voxel(case):
    phantom = body(**PATIENT)
    result = run(case, phantom, save="concentration", pool=True)
    aorta = case.map("concentration")[phantom.images["aorta"] > 0]
    assert aorta.mean(axis=0).max() == pytest.approx(4, rel=0.08)
    assert result.record["units"]["concentration"] == "mM"


def test_the_real_prostate_gives_one_flow_with_either_artery_or_none(reference, case):
    folder = reference / "prostate"
    case.scan = folder / "dce.nii.gz"
    gland = folder / "prostate_mask.nii.gz"
    options = {"vfa": folder / "vfa.nii.gz", "roi": gland, "mask": gland, "no_register": True}
    results = [
        case.run(auto=True, no_pool=True, aif_mask=mask, **options)
        for mask in (folder / "left_artery_mask.nii.gz", folder / "right_artery_mask.nii.gz", None)
    ]
    flows = [result.regions[0]["curve_beta"] for result in results]
    assert max(flows) / min(flows) < 1.75
    assert "other_arteries" in results[2].record
