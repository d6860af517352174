"""Inputs that are well formed and wrong. The first thing said must be the cause."""

import json

import numpy as np
import pytest
from scipy import ndimage

from ..helpers import FRAMES, SIGNAL, body, codes, image

BODY = body()
SCAN, AORTA = BODY.images["scan"].astype(np.float32), BODY.images["aorta"] > 0
K, REST = np.arange(SCAN.shape[3]), SCAN[..., :8].mean(axis=-1, keepdims=True)
RISE = SCAN - REST
OTHER = np.where(AORTA[..., None], SCAN, SCAN * np.random.default_rng(0).normal(1, 0.1, REST.shape))


def interleaved(*echoes):
    return np.stack(echoes, -1).reshape(*AORTA.shape, -1)


def in_artery(values):
    return np.where(AORTA[..., None], values, SCAN)


def with_test_bolus():
    early = np.concatenate([RISE[..., 4:14] / 8, RISE[..., 13:14] / 8 * np.linspace(0.5, 0, 6)], -1)
    return np.concatenate([REST + early + RISE[..., :8].repeat(2, -1), SCAN], -1)


SIGNALS = {
    "first frames brighter": (lambda: SCAN * np.where(K < 4, 1.4, 1), "gain"),
    "first frames darker": (lambda: SCAN * np.where(K < 4, 0.6, 1), "gain"),
    "second series brighter": (lambda: SCAN * np.where(K < 35, 1, 1.15), "gain"),
    "second series darker": (lambda: SCAN * np.where(K < 25, 1, 0.5), "gain"),
    "a small step": (lambda: SCAN * np.where(K < 30, 1, 1.06), "gain"),
    "other slices in turn": (lambda: interleaved(SCAN, OTHER), "frame_order"),
    "clipped": (lambda: np.minimum(SCAN, 800), "aif_mask"),
    "wrapped at 10 bits": (lambda: np.int16(1.1 * SCAN) % 1024, "aif_peak"),
    "T2* dip": (lambda: in_artery(REST + RISE * np.where(K == 10, 0.5, 1)), "aif_peak"),
    "test bolus": (with_test_bolus, "test_bolus"),
    "two echoes": (lambda: interleaved(SCAN, 0.8 * SCAN), "error:frame_order"),
    "three echoes": (lambda: interleaved(SCAN, 0.8 * SCAN, 0.6 * SCAN), "error:frame_order"),
    "phase": (lambda: interleaved(SCAN, 2000 + 99 * np.sin(SCAN)), "error:frame_order"),
    "second echo after": (lambda: np.concatenate([SCAN, SCAN], -1), "frame_order"),
    "alphabetical": (lambda: SCAN[..., sorted(K, key=str)], "error:frame_order"),
    "reversed": (lambda: SCAN[..., ::-1], "error:reversed_frames"),
    "shuffled": (lambda: SCAN[..., np.random.default_rng(0).permutation(K)], "error:frame_order"),
    "exchanged": (
        lambda: SCAN.swapaxes(2, 3).reshape(SCAN.shape, order="F"),
        "error:axes_exchanged",
    ),
    "one slice as (x, y, t)": (lambda: SCAN[:, :, 0], "error:not_dynamic"),
    "DSC": (lambda: 4 * REST * np.exp(-RISE / 900), "error:signal_falls"),
}


@pytest.mark.parametrize("name", SIGNALS)
def test_a_wrong_signal(case, name):
    signal, cause = SIGNALS[name]
    assert case.hold(BODY, signal()).said()[0] == cause


@pytest.mark.parametrize(("dt", "cause"), [(0.15, "interval"), (30, "coarse_frames")])
def test_a_wrong_interval(case, dt, cause):
    assert case.hold(BODY, dt=dt).said()[0] == cause


@pytest.mark.parametrize(
    "mask", [ndimage.binary_dilation(AORTA, np.ones((3, 3, 1))), np.roll(AORTA, 2, axis=0)]
)
def test_a_mask_beyond_the_lumen(case, mask):
    said = case.hold(BODY, mask=mask).said()
    assert said == ["aif_mask"]


def test_inflow_matters_only_where_the_signal_is_divided(case):
    case.hold(BODY, in_artery(SCAN + REST * np.array([3, 2, 1, 0])[:, None]))
    assert case.said() == []
    assert case.said(signal="relative")[0] == "aif_mask"


@pytest.mark.parametrize(("aif_unit", "tissue_unit"), [(0.006, 1), (1, 0.001)])
def test_an_aif_in_another_unit(case, aif_unit, tissue_unit):
    rows = "\n".join(map(str, aif_unit * RISE[AORTA].mean(axis=0) * (K > 7)))
    case.hold(BODY, tissue_unit * SCAN)
    assert case.said(aif_mask=None, aif=case.write("aif.csv", "aif\n" + rows))[0] == "units"


def test_a_mistyped_time(case):
    times = "\n".join(map(str, np.where(K[-1] > K, 3 * K, 300 * K)))
    assert case.hold(BODY).said(times=case.write("t.txt", times))[0] == "time_gap"


def test_unsigned_values_in_a_signed_type_are_repaired(case):
    clean = case.hold(BODY, np.uint16(50 * SCAN)).flow()
    case.hold(BODY, np.uint16(50 * SCAN).view(np.int16))
    np.testing.assert_array_equal(case.flow(), clean)
    assert "wrapped" in case.warnings


@pytest.mark.parametrize("name", ["scan", "aorta"])
def test_two_transforms_that_disagree(case, name):
    odd = image(BODY.images[name], BODY.affine, 3)
    odd.set_sform(BODY.affine + 12 * np.eye(4, k=3), 1)
    case.hold(BODY).save(odd, f"{name}.nii")
    result = case.run()
    assert codes(result)[0] in ("transforms", "placement")
    assert name in result.warnings[0]


def as_files(case, sidecar):
    case.scan = [case.save(SIGNAL[..., k], f"dyn_{k}.nii") for k in range(FRAMES)]
    for k in range(FRAMES):
        case.write(f"dyn_{k}.json", json.dumps(sidecar(k)))
    return case


def clock(seconds):
    return {"AcquisitionTime": f"{seconds // 3600 % 24}:{seconds // 60 % 60}:{seconds % 60}.5"}


def test_the_sidecars_of_3d_files_give_the_times(case, clean_flow):
    as_files(case, lambda k: {"RepetitionTime": 0.15} | clock(86340 + 2 * k))
    np.testing.assert_allclose(case.flow(), clean_flow, rtol=1e-5)
    assert not case.warnings


def test_3d_files_whose_sidecars_have_only_the_tr(case):
    assert as_files(case, lambda k: {"RepetitionTime": 0.15}).said()[0] == "sequence_tr"


def test_3d_files_of_interleaved_echoes(case):
    assert as_files(case, lambda k: clock(9000 + 4 * (k // 2))).said()[0] == "error:frame_order"


@pytest.mark.parametrize("stated", [2, 2000])
def test_temporal_resolution_is_used(case, clean_flow, stated):
    case.save(image(SIGNAL, dt=0.15))
    case.sidecar(RepetitionTime=0.15, TemporalResolution=stated)
    np.testing.assert_array_equal(case.flow(), clean_flow)


def test_averages_blame_no_version_of_dcm2niix(case):
    case.sidecar(RepetitionTime=2, NumberOfAverages=2)
    assert case.said() == ["frame_times"]


def test_fill_values_cost_no_frame(case):
    signal = SCAN.copy()
    signal[20:23, 20, 1, [15, 30, 41]] = -32768
    assert case.hold(BODY, signal).said() == []
    assert len(np.loadtxt(case.out / "aif.csv", delimiter=",", skiprows=1)) == K.size
