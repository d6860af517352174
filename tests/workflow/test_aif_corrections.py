"""Saturation, inflow, AIFs from elsewhere, and --auto, against the phantom and closed forms."""

import json

import numpy as np
import pytest
from scipy.integrate import quad

import dcedeconv
from dcedeconv import BayesLaguerre, SettingsError, Tofts
from dcedeconv.core.acquisition import Acquisition
from dcedeconv.enhancement.signal_models import SpoiledGradientEcho
from dcedeconv.workflow.aif_sources.population_aif import georgiou, parker

from ..helpers import ARRIVAL, TIMES, blood, body, codes, command, image, refused, tissue

SEQUENCE = {"RepetitionTimeExcitation": 0.004, "FlipAngle": 20}


def scanned(case, inflow=0, **fields):
    phantom = body(scanner=True, noise=2, inflow=inflow)
    case.hold(phantom).sidecar(**SEQUENCE | fields)
    case.vfa = case.save(image(phantom.images["vfa"], phantom.affine), "vfa.nii")
    case.write("vfa.json", json.dumps(SEQUENCE | {"FlipAngle": [2, 10, 20]}))
    case.t1 = case.save(image(phantom.images["true_t1"], phantom.affine), "t1.nii")
    return phantom


def flow_ratio(case, phantom):
    organs = np.isin(phantom.images["labels"], [3, 4, 6])
    return np.median(case.map("beta")[organs] / phantom.images["true_beta"][organs])


def test_the_signal_after_some_pulses_is_that_of_the_bloch_equation():
    magnetisation = 1.0
    for _ in range(30):
        magnetisation = 1 - (1 - magnetisation * np.cos(np.radians(20))) * np.exp(-0.004 * 3)
    assert SpoiledGradientEcho(0.004, 20, 4.5).relative_signal(3.0, 30) == pytest.approx(
        magnetisation
    )


def test_saturation_is_warned_of_and_undone_without_a_t1(case):
    def peak_over_tail(**options):
        case.run(**options)
        aif = np.loadtxt(case.out / "aif.csv", delimiter=",", skiprows=1)[:, 1]
        return aif.max() / aif[-20:].mean()

    true = case.hold(body(noise=2)) and peak_over_tail()
    scanned(case)
    assert "saturation" in codes(case.run())
    assert peak_over_tail() < 0.65 * true
    assert peak_over_tail(signal="spgr", t1_blood=1.6) == pytest.approx(true, rel=0.05)


@pytest.mark.parametrize("pulses", [0, 30, 60])
def test_inflow_is_named_and_corrected(case, pulses):
    phantom = scanned(case, pulses)
    options = {"signal": "spgr", "t1_blood": 1.6, "vfa": case.vfa}
    assert ("inflow" in codes(case.run(**options))) == bool(pulses)
    assert (flow_ratio(case, phantom) > 1.5) == bool(pulses)
    assert case.run(**options, inflow=True).warnings == []
    assert flow_ratio(case, phantom) == pytest.approx(1, abs=0.15)


def test_inflow_is_skipped_where_m0_must_be_wrong(case):
    phantom = scanned(case, 45)
    t1 = case.save(
        image(np.maximum(0.4 * phantom.images["true_t1"], 0.61), phantom.affine), "x.nii"
    )
    scan = np.float32(phantom.images["scan"])
    scan[phantom.images["aorta"] > 0] *= 2
    result = case.hold(phantom, scan).run(signal="spgr", t1=t1, inflow=True)
    assert "inflow" in codes(result)
    assert result.record["inflow"]["pulses"] is None


def test_auto_records_options_that_give_the_same_maps(case):
    phantom = scanned(case, 45)
    given = "run", case.scan, "--vfa", case.vfa, "--t1-blood", 1.6, "--no-pool", "--no-report"
    said = command(*given, "--auto", "-v", "-o", case.out).stderr
    options = json.loads((case.out / "run.json").read_text())["auto"]["options"]
    assert options == ["--auto-aif", "--inflow", "--register", "--signal", "spgr", "--b1", "fat"]
    assert " ".join(options) in said
    assert flow_ratio(case, phantom) == pytest.approx(1, abs=0.15)
    before = case.map("beta_sd")
    assert command(*given, *options, "-o", case.out, "--overwrite").exit_code == 0
    np.testing.assert_array_equal(case.map("beta_sd"), before)


@pytest.mark.parametrize(
    ("fields", "plain"),
    [
        ({"ScanningSequence": "GR", "SequenceVariant": "SS\\SK"}, True),
        ({"ImageType": ["DERIVED", "PRIMARY", "DIXON", "WATER"], "InversionTime": 0}, True),
        ({"Modality": "CT"}, False),
        ({"ImageType": ["DERIVED", "SUB"]}, False),
        ({"FrameType": "DERIVED\\SUBTRACTION"}, False),
        ({"ScanningSequence": "GR_IR"}, False),
        ({"ScanningSequence": ["EP", "GR"]}, False),
        ({"EchoPulseSequence": "SPIN"}, False),
        ({"SequenceVariant": "SK\\SP\\MP"}, False),
        ({"InversionTime": 0.13}, False),
        ({"SaturationRecovery": "YES"}, False),
        ({"Spoiling": "NONE"}, False),
    ],
)
def test_which_sequence_it_is(fields, plain):
    found = Acquisition.of(SEQUENCE | fields)
    assert (SpoiledGradientEcho.find_objection(found) is None) == plain
    assert Acquisition.of(json.loads(json.dumps(found.as_fields()))) == found


@pytest.mark.parametrize(
    ("fields", "warned"),
    [({"Modality": "CT"}, False), ({"InversionTime": 0.1}, True), ({"FlipAngle": None}, True)],
)
def test_auto_converts_nothing_that_it_cannot_identify(case, fields, warned):
    scanned(case, **fields)
    result = case.run(auto=True, register=False, pool=False, t1_blood=1.6)
    assert (result.record["auto"]["options"], result.record["aif"]["conversion"]) == (
        [],
        "difference",
    )
    assert ("not_converted" in codes(result)) == warned
    assert "unused_option" in codes(result)


def test_auto_leaves_concentrations_and_lists_of_curves_alone(case):
    curves = np.random.default_rng(0).uniform(0, 0.3, (14, 14, 1, 1)) * tissue(
        TIMES - ARRIVAL, 99, 30
    )
    curves[0, :6] = blood(TIMES - ARRIVAL)
    case.save(np.float32(curves) / 200)
    case.save(np.uint8(curves[..., 11] > 100), "aorta.nii.gz")
    case.sidecar(**SEQUENCE)
    result = case.run(auto=True)
    assert (result.record["auto"]["options"], result.warnings) == ([], [])


def test_auto_in_a_batch_obeys_the_cells_and_resumes(case):
    scanned(case)
    rows = case.write(
        "m.csv", "id,scan,signal,register,pool\na,scan.nii,,no,no\nb,scan.nii,difference,no,no"
    )
    for skipped in False, True:
        outcomes = dcedeconv.batch(rows, case.out, auto=True, no_report=True)
        assert [(each.error, each.skipped) for each in outcomes] == [("", skipped)] * 2
    found = (json.loads((case.out / name / "run.json").read_text()) for name in "ab")
    assert [len(record["auto"]["options"]) for record in found] == [3, 1]


def test_a_flattened_aif_gets_no_spike_however_clean_the_curve():
    aif, curve = blood(TIMES - ARRIVAL), tissue(TIMES - ARRIVAL - 2, 100, 25)
    model = BayesLaguerre(TIMES, aif / (1 + aif / aif.max()), aif_error=0.04)
    rng = np.random.default_rng(0)
    noisy, clean = (model.fit(rng.normal(curve, sd, (200, curve.size))).beta for sd in (10, 0.5))
    assert np.median(clean) / np.median(noisy) < 1.2


def test_population_aifs_have_their_published_features():
    minutes = np.linspace(0, 1, 601)
    assert parker(minutes).max() == pytest.approx(6.07, abs=0.03)  # Parker et al., figure 3
    assert 60 * minutes[parker(minutes).argmax()] == pytest.approx(10.3, abs=0.2)
    # Once mixed, one pass arrives in each mean recirculation time.
    late = (0.37 * np.exp(-0.11 * 4) + 0.33 * np.exp(-1.17 * 4)) / (0.129 + 6.26 * 0.032)
    assert georgiou(np.array([4.0]))[0] == pytest.approx(late, rel=0.01)


@pytest.mark.parametrize("step", [3, 12])
def test_an_aif_from_elsewhere_is_aligned_to_the_tissue(case, step):
    times = np.arange(0, 300, step)

    def leak(t):
        return quad(lambda u: parker(u) * np.exp(-0.6 * (t - u)), 0, t, points=[min(t, 0.17)])[0]

    curve = 0.2 * np.array([leak(t) if t > 0 else 0 for t in (times - 77) / 60])
    scan = np.random.default_rng(0).normal(curve, 0.002, (4, 4, 1, times.size))
    case.save(image(np.float32(scan), dt=step))
    table = case.write(
        "aif.csv", "time_s,aif\n" + "\n".join(f"{t},{parker(t / 60)}" for t in range(300))
    )
    usual = {"aif_mask": None, "signal": "concentration", "kinetics": "tofts", "hematocrit": 0}
    for source in {"population_aif": "parker"}, {"aif": table, "align_aif": True}:
        case.run(**usual, **source)
        np.testing.assert_allclose(case.map("ktrans"), 0.2, rtol=0.04)
    with refused("aif_not_aligned", "--align-aif"):
        case.run(**usual, aif=table)
    rows = case.write(
        "c.csv",
        "time_s,k\n" + "\n".join(f"{t},{c}" for t, c in zip(times, scan[0, 0, 0], strict=True)),
    )
    del usual["aif_mask"]
    found = dcedeconv.fit_table(rows, population_aif="parker", dose=0.05, **usual)
    assert found.fit.ktrans[0] == pytest.approx(0.4, rel=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"b1_unit": "percent"},
        {"align_aif": True},
        {"inflow": True, "signal": "spgr", "t1": 1.0},
        {"population_aif": "parker", "signal": "spgr"},
        {"auto": True, "register": True, "no_register": True},
        {"auto": True, "signal": "relative", "t1_blood": 1.6},
    ],
)
def test_an_option_that_does_not_apply_is_an_error(options):
    with pytest.raises(SettingsError):
        dcedeconv.Settings(**options)


@pytest.mark.parametrize("noise", [3, 40])
def test_ktrans_is_honest_in_weak_and_empty_voxels(noise):
    rng, model = np.random.default_rng(0), Tofts(TIMES, blood(TIMES - ARRIVAL))
    curve = tissue(TIMES - ARRIVAL - 2, 20, 80)  # a flow of 20 mL/min/100mL is 0.2 per minute
    fit, empty = (
        model.fit(rng.normal(each, noise, (400, curve.size))) for each in (curve, 0 * curve)
    )
    assert fit.ktrans.mean() == pytest.approx(0.2, rel=0.25)
    assert 0.85 < np.mean(np.abs(fit.ktrans - 0.2) < 1.96 * fit.ktrans_sd) <= 1
    assert np.median(empty.ktrans) < noise / 1000
