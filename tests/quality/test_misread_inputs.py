"""Headers, tables and frames that would give a wrong number if nothing were said."""

import json
import math

import numpy as np
import pandas as pd
import pytest

import dcedeconv
from dcedeconv.cohort.outcome import Outcome
from dcedeconv.cohort.visits import find_obstacle

from ..helpers import (
    ARRIVAL,
    ARTERY,
    DT,
    FRAMES,
    SIGNAL,
    TIMES,
    blood,
    codes,
    command,
    logged_codes,
    refused,
    tissue,
)

AIF, CURVE = blood(TIMES - ARRIVAL) / 200, tissue(TIMES - ARRIVAL, 60, 30) / 200
COLUMNS = {"time": TIMES, "aorta": AIF, "kidney": CURVE}
SEQUENCE = {"RepetitionTimeExcitation": 0.004, "FlipAngle": 20}


def fit(table=COLUMNS, **options):
    return dcedeconv.fit_table(table, aif_column="aorta", **options)


@pytest.mark.parametrize(
    "fields",
    [
        {"RepetitionTimePreparation": 0.4},
        {"PulseSequenceType": "Balanced SSFP"},
        {"PulseSequenceType": "Inversion-recovery gradient echo"},
        {"ScanOptions": "SR\\PFP", "InversionTime": 0.03},
        {"SequenceVariant": "SK\\SP\\MP"},
    ],
    ids=str,
)
def test_another_sequence_is_not_converted_as_a_spoiled_gradient_echo(case, fields):
    case.sidecar(**SEQUENCE, **fields)
    assert "spgr" not in case.run(auto=True).record["auto"]["options"]


@pytest.mark.parametrize(
    ("fields", "is_doubtful"),
    [
        ({"AcquisitionDuration": 1.45 * DT * FRAMES}, True),
        ({"AcquisitionDuration": DT * FRAMES + 4}, False),
        ({"AcquisitionDuration": DT}, False),
        ({"SliceTiming": [0, 1.5, 3]}, True),
        ({"ScanOptions": "CT", "HeartRate": 42}, True),
        ({"ScanOptions": "CT", "HeartRate": 60}, False),
    ],
    ids=str,
)
def test_a_sidecar_that_contradicts_its_interval(case, fields, is_doubtful):
    case.sidecar(RepetitionTime=DT, **fields)
    assert ("frame_times" in case.said()) == is_doubtful


def test_two_sidecars_in_one_folder(case):
    folder = case.folder / "sub-a/dce"
    folder.mkdir(parents=True)
    (folder / "sub-a_DCE.json").write_text(json.dumps({"VolumeTiming": list(2 * TIMES)}))
    (folder / "sub-a_acq-fast_DCE.json").write_text(json.dumps(SEQUENCE))
    case.scan = case.save(SIGNAL, "sub-a/dce/sub-a_acq-fast_DCE.nii")
    assert "sidecars" in case.said()


def test_flip_angles_with_different_echo_times(case):
    images = []
    for angle, signal, echo in (2, 30.3, 0.003), (20, 21.3, 0.001):
        images.append(case.save(np.full(ARTERY.shape, signal), f"{angle}.nii"))
        case.write(f"{angle}.json", json.dumps(SEQUENCE | {"FlipAngle": angle, "EchoTime": echo}))
    assert command("t1", *images, "-o", case.folder / "t1.nii").codes == ["vfa_echo_times"]


def test_the_unit_of_a_t1_map_is_taken_from_its_sidecar(case):
    case.sidecar(**SEQUENCE)
    expected = case.flow(signal="spgr", t1=1.1)
    t1 = case.save(np.full(ARTERY.shape, 1100.0), "t1.nii")
    case.write("t1.json", '{"Units": "ms"}')
    np.testing.assert_allclose(case.flow(signal="spgr", t1=t1), expected, rtol=1e-3)
    case.write("t1.json", '{"Units": "1/s"}')
    with refused("sidecar_invalid", "1/s"):
        case.run(signal="spgr", t1=t1)


@pytest.mark.parametrize(
    "limits",
    [
        {"frame_start": TIMES - 0.01 * TIMES, "frame_end": TIMES + 0.01 * TIMES},
        {"Start (min)": (TIMES - 1) / 60, "Duration (s)": 2 + 0 * TIMES},
    ],
)
def test_the_middle_of_each_frame_is_its_time(limits):
    found = fit(limits | {"aorta": AIF, "kidney": CURVE})
    assert found.names == ["kidney"]
    np.testing.assert_allclose(found.timing.times, TIMES, atol=1e-9)


def test_durations_are_scaled_once():
    table = pd.DataFrame({"time_min": pd.to_timedelta(TIMES, "s"), "aorta": AIF, "kidney": CURVE})
    np.testing.assert_allclose(fit(table).timing.times, TIMES)


@pytest.mark.parametrize("drift_per_minute", [0, 0.001])
def test_a_drift_that_rivals_a_slow_leak_is_named(drift_per_minute):
    times = np.arange(0, 1200, 4.0)
    artery = blood(times - 200)
    brain = 0.002 * artery + 2e-5 * np.cumsum(artery) * 4
    gain = 1 + drift_per_minute * times / 60
    noise = np.random.default_rng(0).normal(0, 0.1, (2, times.size))
    signal = (300 + np.array([artery, brain])) * gain + noise
    found = fit({"time": times, "aorta": signal[0], "brain": signal[1]}, kinetics="patlak")
    assert ("drift" in codes(found)) == bool(drift_per_minute)
    assert found.record["drift"]["per_minute"] == pytest.approx(drift_per_minute, abs=1e-4)


def test_a_drift_also_shows_where_nothing_enhances(case):
    signal = SIGNAL.copy()
    signal[:, 4] = np.random.default_rng(0).normal(200, 0.2, signal[:, 4].shape)
    record = case.with_scan(np.float32(signal * (1 + 0.002 * TIMES / 60))).run().record
    assert record["drift"]["per_minute"] == pytest.approx(0.002, rel=0.15)


@pytest.mark.parametrize("count", [3, 6])
def test_bright_first_frames_are_left_out_or_named(case, count):
    signal = SIGNAL.copy()
    signal[ARTERY == 0, :count] *= 7 / 6
    assert "unsteady" in case.with_scan(signal).said()


def test_a_late_table_of_the_aif_names_its_remedy(case):
    late = 200 + blood(TIMES - ARRIVAL - 20)
    result = case.run(aif_mask=None, aif=late)
    assert any("--align-aif" in text for text in result.warnings)
    assert "aif_late" not in codes(case.run(aif_mask=None, aif=late, align_aif=True))


def test_every_model_holds_the_frames_to_its_needs():
    short = {name: values[:25] for name, values in COLUMNS.items()}
    found = fit(short, kinetics="filtration", hematocrit=0)
    assert "kinetics_duration" in codes(found)
    assert list(found.record["kinetics"]["unreliable"]) == ["ft"]
    slow = fit({name: values[::3] for name, values in COLUMNS.items()}, kinetics="best")
    assert set(slow.record["kinetics"]["unreliable"]) == {"fp", "ps", "vp", "ktrans"}
    with logged_codes() as said:
        dcedeconv.Tofts(TIMES / 60, AIF)
    assert "kinetics_duration" in said


@pytest.mark.parametrize("model", [dcedeconv.Patlak, dcedeconv.Uptake])
def test_a_poor_match_is_not_hidden_in_the_baseline(model):
    """Neither model can follow this curve, which rises again after it has washed out."""
    curve = CURVE + np.maximum(tissue(TIMES - ARRIVAL - 8, 200, 18) / 200, 0)
    curve[TIMES > 80] *= 0.1
    fitted = model(TIMES, AIF, baseline_frames=8).fit(curve).predict()
    assert np.abs(fitted[:5]).max() < 0.04 * curve.max()


@pytest.mark.parametrize("window", [(None, 60), (60, 20), 5])
def test_a_window_is_two_increasing_numbers(window):
    with pytest.raises(dcedeconv.DcedeconvError):
        dcedeconv.Tofts(TIMES, AIF, window=window)
    assert dcedeconv.Tofts(TIMES, AIF, window=np.array([0, math.inf])).window == (0, math.inf)


@pytest.mark.parametrize("ratio", [None, -1])
def test_a_ratio_of_relaxivities_is_positive(ratio):
    with refused("option_value", "relaxivity_ratio"):
        dcedeconv.Liver(TIMES, AIF, relaxivity_ratio=ratio)


def test_kidneys_in_litres_or_given_twice():
    renal = {"kinetics": "filtration", "hematocrit": 0}
    assert "kidney_regions" in codes(fit(volumes="kidney=0.15", **renal))
    assert "kidney_regions" in codes(
        fit(COLUMNS | {"b": CURVE}, volumes="kidney=150,b=99", **renal)
    )
    once = fit(volumes="kidney=150", columns=["kidney", "kidney"], **renal)
    assert [row["split_function"] for row in once.renal_function()] == [1]
    assert "kidney_regions" not in codes(once)


@pytest.mark.parametrize(
    ("after", "code"),
    [
        ({"curve_kinetic_model": 2, "curve_ve": 0.3}, "model_differs"),
        ({"curve_kinetic_model": 3, "curve_ve": 1.0}, "at_bound"),
        ({"curve_kinetic_model": 3, "curve_ve": 0.4}, None),
    ],
)
def test_no_change_is_given_across_models_or_from_a_bound(after, code):
    rows = {"curve_kinetic_model": 3, "curve_ve": 0.2}, after
    obstacle = find_obstacle(Outcome("a", ""), Outcome("b", ""), "curve_ve", rows)
    assert (obstacle and obstacle.code) == code


def test_a_row_behind_a_hash_is_mentioned(case):
    rows = "id,scan,aif_mask\n# A remark\na,scan.nii.gz,aorta.nii.gz\n#b,scan.nii.gz,aorta.nii.gz\n"
    done = command("batch", case.write("m.csv", rows), "-o", case.out, "--dry-run")
    assert done.codes == ["row_skipped"]
