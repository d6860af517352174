import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from dcedeconv import TruncatedSVD
from dcedeconv.features.descriptive import DescriptiveMaps

from ..helpers import (
    ARRIVAL,
    ARTERY,
    DELAY,
    FLOW,
    SIGNAL,
    TIMES,
    blood,
    codes,
    refused,
    rows_of,
    tissue,
)


def test_the_maps_match_quadrature(case):
    start = case.run(describe=True).record["aif"]["arrival_s"]
    for voxel in (4, 3, 2), (0, 0, 0):

        def curve(t, voxel=voxel):
            return tissue(t + start - ARRIVAL - DELAY[voxel], FLOW[voxel], 30)

        top = minimize_scalar(lambda t: -curve(t), bounds=(5, 100), method="bounded")
        area = quad(curve, 0, 60)[0]
        truth = {
            "iauc60": area,
            "iauc60_ratio": area / quad(blood, 0, 60 + start - ARRIVAL)[0],
            "peak": -top.fun,
            "washout": 1 + curve(TIMES[-1] - start) / top.fun,
        }
        for name, value in truth.items():
            assert case.map(name)[voxel] == pytest.approx(value, rel=0.03)
        assert case.map("time_to_peak")[voxel] == pytest.approx(top.x, rel=0.1)


@given(st.lists(st.floats(7, 25), min_size=10, max_size=14))
def test_the_area_of_a_line_is_exact_at_any_frame_times(steps):
    times = np.cumsum([0, *steps])
    model = TruncatedSVD(times, times)
    maps = DescriptiveMaps(model)(model.fit(3 * times), 3 * times)
    assert (maps["iauc60"], maps["iauc60_ratio"]) == pytest.approx((5400, 3))


def test_a_short_scan_is_refused(case):
    with refused("scan_too_short", "60 s"):
        case.run(describe=True, drop_frames="30-")


def test_region_curves_hold_every_frame_and_any_name(case):
    case.run(roi=[f"aif={case.save(1 - ARTERY, 't.nii')}"], drop_frames="2,30", classes=2)
    rows = rows_of((case.out / "region_curves.csv").read_text())
    assert list(rows[0])[:5] == ["time_s", "aif", "aif_", "aif__fit", "classes_1"]
    mean = SIGNAL[ARTERY == 0].mean(axis=0) - 200
    for column, error in ("aif_", 0.2), ("aif__fit", 0.02 * mean.max()):
        np.testing.assert_allclose([float(row[column]) for row in rows], mean, atol=error)


def test_a_region_that_does_not_enhance_has_no_transit_time_and_a_note(case):
    signal, dead = SIGNAL.copy(), np.zeros_like(ARTERY)
    signal[5], dead[5] = np.random.default_rng(0).normal(200, 1, signal[5].shape), 1
    most = dead.copy()
    most[4, 3, 2] = 1
    result = case.with_scan(signal).run(roi=[case.save(dead, "dead.nii"), case.save(most, "m.nii")])
    assert codes(result, "note") == ["semi_quantitative", *["region_not_enhancing"] * 2]
    dead, most = result.regions
    assert (dead["mtt_median"], dead["curve_delay"], dead["share_no_enhancement"]) == (
        None,
        None,
        1,
    )
    assert abs(dead["beta_median"]) < 2
    assert most["mtt_median"] == pytest.approx(30, rel=0.1)
    assert dead["anatomy_mean"] == pytest.approx(200, abs=0.5)
