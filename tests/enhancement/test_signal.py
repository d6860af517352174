import numpy as np
import pytest

from dcedeconv import Status
from dcedeconv.enhancement.signal import convert_to_concentration
from dcedeconv.enhancement.signal_models import SpoiledGradientEcho

from ..helpers import ARTERY, FLOW, SIGNAL, TISSUE, image, refused, rows_of

SPGR = {"signal": "spgr", "tr": 0.004, "flip_angle": 15, "t1_blood": 1.6, "relaxivity": 4}
T1 = np.where(TISSUE, np.linspace(0.5, 1.4, ARTERY.size).reshape(ARTERY.shape), 1.6)


def spgr_signal():
    """The test scan as mM, pushed through the signal equation."""
    e = np.exp(-0.004 * (1 / T1[..., None] + 4 * (SIGNAL - 200) / 200))
    flip = np.radians(15)
    return 9000 * np.sin(flip) * (1 - e) / (1 - e * np.cos(flip))


def test_spgr_matches_osipi(reference):
    curves = rows_of((reference / "osipi/si2conc/curves.csv").read_text())
    cases = rows_of((reference / "osipi/si2conc/params.csv").read_text())
    assert len(cases) == 5
    for row in cases:
        own = [
            (each["signal"], each["conc_mM"]) for each in curves if each["label"] == row["label"]
        ]
        signal, expected = np.array(own[1:], float).T  # OSIPI's baseline skips frame 0
        spgr = SpoiledGradientEcho(float(row["TR"]), float(row["FA"]), float(row["r1"]))
        baseline = int(row["numbaselinepts"]) - 1
        found = convert_to_concentration(signal[:, None], baseline, spgr, float(row["T1base"]))[0]
        np.testing.assert_allclose(found[:, 0], expected, rtol=1e-5, atol=1e-5)


def test_spgr_recovers_the_true_flow_where_the_difference_does_not(case):
    case.save(spgr_signal())
    t1 = case.save(image(T1).as_reoriented(np.array([[1, -1], [0, 1], [2, -1]])), "t1.nii")
    np.testing.assert_allclose(case.flow(**SPGR, t1=t1)[TISSUE], FLOW[TISSUE], rtol=0.1)
    assert np.median(case.flow()[TISSUE] / FLOW[TISSUE]) > 1.3


def test_the_sidecar_gives_tr_and_flip_angle(case):
    case.save(spgr_signal())
    expected = case.flow(**SPGR, t1=1)
    options = SPGR | {"tr": None, "flip_angle": None, "t1": 1}
    with refused("sequence_unknown", "--tr"):
        case.run(**options)
    case.sidecar(RepetitionTimeExcitation=4, FlipAngle=15)
    with refused("sequence_unknown", "4"):
        case.run(**options)
    case.sidecar(RepetitionTimeExcitation=0.004, FlipAngle=15)
    np.testing.assert_array_equal(case.flow(**options), expected)


def test_what_cannot_be_converted_is_flagged_in_tissue_and_refused_in_the_artery(case):
    signal, t1 = spgr_signal(), T1.copy()
    signal[5, 4, 0, 30] *= 50
    signal[5, 4, 1, :8] = 0
    t1[5, 4, 2] = np.nan
    case.save(signal)
    assert not case.flow(**SPGR, t1=case.save(t1, "t1.nii"))[5, 4].any()
    expected = [Status.BEYOND_SIGNAL_MODEL, Status.NO_BASELINE_SIGNAL, Status.NO_BASELINE_SIGNAL]
    assert case.map("status")[5, 4].tolist() == expected
    with refused("aif_beyond_signal_model", "--t1-blood"):
        case.run(**SPGR | {"t1_blood": 0.2}, t1=1)
    with refused("t1_implausible"):
        case.run(**SPGR, t1=case.save(1000 * T1, "ms.nii"))


def test_relative_enhancement_ignores_the_gain_of_each_voxel(case):
    expected = case.flow(signal="relative")
    case.save(SIGNAL * np.where(TISSUE, FLOW / 50, 1)[..., None])
    np.testing.assert_allclose(case.flow(signal="relative"), expected, rtol=1e-3)


def test_haematocrit_gives_plasma_flow(case, clean_flow):
    np.testing.assert_allclose(case.flow(hematocrit=0.4), 0.6 * clean_flow, rtol=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"signal": "relative", "hematocrit": 0.4}, SPGR | {"t1": 1}]
)
def test_the_aif_that_a_run_wrote_gives_that_run_again(case, options):
    case.save(spgr_signal())
    expected = case.flow(**options)
    table = case.write("aif.csv", (case.out / "aif.csv").read_text())
    np.testing.assert_allclose(case.flow(aif_mask=None, aif=table, **options), expected, rtol=1e-3)
