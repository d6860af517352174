import numpy as np
import pytest

from ..helpers import body, codes, load, refused

BODY = body()
SCAN, AORTA = np.float32(BODY.images["scan"]), BODY.images["aorta"] > 0
BLOOD = SCAN[AORTA].mean(axis=0) - 150
X, Y, _ = np.indices(AORTA.shape)


def found(case, **options):
    case.run(aif_mask=None, auto_aif=True, **options)
    return case.map("aif_mask") > 0


def with_vessel(scan, centre, radius, late, gain):
    inside = np.hypot(X - centre[0], Y - centre[1]) < radius
    curve = np.interp(np.arange(BLOOD.size) - late / 3, np.arange(BLOOD.size), BLOOD)
    curve += (gain - 1) * np.maximum(curve - np.median(BLOOD), 0)
    return np.where(inside[..., None], np.random.default_rng(0).normal(150 + curve, 5), scan)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scanner": True},
        {"injection": 20},
        {"noise": 20},
        {"shape": (96, 72, 1)},
        {"coronal": True, "breathing": 15},
    ],
    ids=str,
)
def test_the_mask_lies_in_the_aorta(case, options):
    phantom = body(**options)
    mask = found(case.hold(phantom), register="breathing" in options)
    assert (phantom.images["labels"][mask] == 8).all()
    assert mask.sum() > phantom.images["aorta"].sum() / 2


@pytest.mark.parametrize(
    ("radius", "late", "gain"),
    [(3, 9, 0.9), (3, -6, 1.4), (6, -9, 1.2)],
    ids=["vein", "pulmonary artery", "right ventricle"],
)
def test_the_aorta_is_preferred(case, radius, late, gain):
    assert AORTA[found(case.hold(BODY, with_vessel(SCAN, (32, 36), radius, late, gain)))].all()


@pytest.mark.parametrize("vein", [False, True])
def test_no_artery_stops_the_run(case, vein):
    scan = np.where(AORTA[..., None], SCAN[32, 8, 0], SCAN)
    case.hold(BODY, with_vessel(scan, (32, 36), 3 * vein, 12, 0.7))
    with refused("no_artery", r"scan\.nii.*--aif-mask"):
        found(case)


def test_noise_has_no_artery(case):
    with refused("no_artery"):
        found(case.hold(BODY, np.random.default_rng(0).normal(99, 5, SCAN.shape)))


def test_the_found_mask_is_a_valid_mask(case):
    found(case.hold(BODY))
    flow, case.mask, case.out = case.map("beta"), case.out / "aif_mask.nii.gz", case.folder / "b"
    np.testing.assert_array_equal(case.flow(), flow)


def test_the_real_aorta(reference, case):
    case.scan = reference / "abdomen" / "dce.nii.gz"
    masks = found(case), load(reference / "abdomen" / "aorta_mask.nii.gz") > 0
    ours, drawn = (np.ptp(load(case.scan)[mask].mean(axis=0)) for mask in masks)
    assert ours == pytest.approx(drawn, rel=0.07)


def test_fat_that_flickers_is_no_artery(case):
    scan = SCAN.copy()
    scan[2:5, 22:25] += 1500 * np.random.default_rng(1).random(BLOOD.size).astype("f4") ** 3
    assert AORTA[found(case.hold(BODY, scan))].all()


@pytest.mark.parametrize(("share", "disagrees"), [(0.95, False), (0.6, True)])
def test_a_second_artery_is_compared_with_the_first(case, share, disagrees):
    second = np.roll(AORTA, 12, axis=1)
    scan = SCAN.copy()
    scan[second] = 150 + share * (SCAN[AORTA] - 150)
    result = case.hold(BODY, scan).run(aif_mask=None, auto_aif=True)
    assert result.record["other_arteries"]["area_ratios"] == [pytest.approx(share, rel=0.03)]
    assert ("arteries_disagree" in codes(result)) == disagrees
