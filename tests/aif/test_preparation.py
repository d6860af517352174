import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.tissues import AIFS, PROTOCOLS, TUNING_SHAPES, simulate
from dcedeconv import Settings
from dcedeconv.aif.bolus import locate_bolus
from dcedeconv.aif.curves import ArterialCurve
from dcedeconv.aif.preparation import convert_bolus
from dcedeconv.enhancement.calibration import Calibration
from dcedeconv.support.findings import Findings
from dcedeconv.workflow.analysis import aif_options, requested_frames

from ..helpers import ARRIVAL, TIMES, blood, image, make_signal, refused, tissue

BLOOD, MEAN = 200 + blood(TIMES - ARRIVAL), 150 + tissue(TIMES - ARRIVAL, 80, 30)


def prepared(aif=BLOOD, mean=MEAN, times=TIMES, **options):
    rng, warn = np.random.default_rng(0), Findings()
    noisy = rng.normal(aif, 1), None if mean is None else rng.normal(mean, 0.3)
    sample = np.empty((times.size, 0)) if noisy[1] is None else noisy[1][:, None]
    settings = Settings(**options)
    frames, artery = requested_frames(settings, times), ArterialCurve(noisy[0], "")
    bolus = locate_bolus(frames, artery, sample, aif_options(settings))
    found = convert_bolus(bolus, Calibration(None, 1.44), aif_options(settings), warn)
    warn.finish()
    return found, [each.code for each in warn.warnings]


@given(st.floats(5, 70), st.floats(0.5, 4))
def test_the_baseline_ends_where_the_bolus_starts(arrival, dt):
    t = np.arange(0, 200, dt)
    found, warnings = prepared(200 + blood(t - arrival), None, t)
    assert arrival - dt <= t[found.origin] < arrival + 1.5
    assert not found.dropped
    assert "dropouts" not in warnings


@pytest.mark.parametrize("aif", AIFS)
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_no_first_pass_or_trough_is_taken_for_a_bad_frame(aif, protocol):
    rng, times = np.random.default_rng(0), PROTOCOLS[protocol]
    study = simulate(rng, times, AIFS[aif], TUNING_SHAPES, snr=1e5, longest_delay=2, voxels=1)
    for curve in study.curves[:, 0]:
        for level in 0, 200:
            assert prepared(study.aif - level, curve - level, times)[0].dropped == []


@given(st.integers(2, 66), st.integers(1, 4), st.floats(0, 0.6))
def test_frames_that_drop_out_are_found(first, count, left):
    bad = list(range(first, first + count))
    if bad[0] < 17 and bad[-1] > 4:  # a loss during the rise shows only if it is total
        left, bad = 0, bad[:2]
    factor = np.where(np.isin(np.arange(TIMES.size), bad), left, 1)
    if first > 3 or count < 3:
        found, warnings = prepared(BLOOD * factor, MEAN * factor)
        assert found.dropped == bad
        assert {"dropouts", "blank"} & set(warnings)


def test_a_long_run_of_empty_frames_is_found():
    factor = np.where((TIMES >= 80) & (TIMES < 110), 0.02, 1)
    assert prepared(BLOOD * factor, MEAN * factor)[0].dropped == list(range(40, 55))


@pytest.mark.parametrize("factor", [0.0, 1.3, 8])
def test_a_first_frame_out_of_the_steady_state(factor):
    first = np.r_[factor, np.ones(TIMES.size - 1)]
    found = prepared(BLOOD * first, MEAN * first)[0]
    assert (found.dropped, found.baseline_frames) == ([0], 8)


def test_dropping_by_hand_and_turning_detection_off():
    factor = np.where(TIMES == 80, 0.2, 1)
    found = prepared(BLOOD * factor, MEAN * factor, no_auto_drop=True, drop_frames="0,20-21,68-")[0]
    assert found.dropped == [0, 20, 21, 68, 69]


@pytest.mark.parametrize(
    ("aif", "options", "cause"),
    [
        (0 * BLOOD + 200, {}, "no_bolus"),
        (400 - BLOOD, {}, "no_baseline"),
        (200 + blood(TIMES + 3), {}, "no_baseline"),
        (200 + blood(TIMES + 12), {}, "no_baseline"),
        (BLOOD, {"baseline_frames": 20}, "baseline_too_long"),
        (BLOOD, {"drop_frames": "70"}, "frame_out_of_range 0 to 69"),
        (BLOOD, {"drop_frames": "4-"}, "too_few_frames 4"),
        (BLOOD - 200.5, {"signal": "relative"}, "no_baseline_signal"),
        (np.where(TIMES == 80, np.nan, BLOOD), {}, "aif_not_finite --drop-frames 40"),
    ],
)
def test_refusals(aif, options, cause):
    with refused(cause):
        prepared(aif, **options)


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ({"aif": np.minimum(BLOOD, 650)}, "aif_peak"),
        (
            {"aif": np.interp(TIMES, [14, 16, 18, 20, 140], [200, 1100, 900, 450, 350])},
            "first_pass",
        ),
        ({"aif": 200 + blood(TIMES - ARRIVAL - 12)}, "aif_late"),
        ({"aif": 200 + tissue(TIMES - ARRIVAL, 200, 900)}, "aif_peak"),
        ({"baseline_frames": 10}, "baseline"),
        ({"signal": "concentration"}, "offset"),
    ],
)
def test_warnings(arguments, warning):
    assert prepared()[1] == []
    assert warning in prepared(**arguments)[1]


def test_concentration_may_start_at_the_bolus():
    found = prepared(blood(TIMES), None, signal="concentration")[0]
    assert found.origin == 0
    np.testing.assert_allclose(found.aif, blood(TIMES), atol=4)


def test_forty_minutes_with_gaps_and_dropouts_agree_with_the_first_five(case):
    times = PROTOCOLS["40 min with gaps"]
    signal, artery, flow, _ = make_signal(times=times, noise=3)
    leak = np.cumsum(blood(times - ARRIVAL) * np.gradient(times)) * np.exp(-times / 1500)
    signal[artery == 0] += np.float32(10 / 6000 * leak)
    bad = [60, 130, 131, 170, times.size - 1]
    signal[..., bad] *= 0.3
    case.save(image(signal))
    listing = case.write("times.txt", "\n".join(map(str, times)))
    early = case.flow(times=listing, drop_frames="120-")
    assert case.run(times=listing).record["frames"]["dropped"] == bad
    np.testing.assert_allclose(case.map("beta")[artery == 0], early[artery == 0], rtol=0.3)
    assert np.median(case.map("beta") / (flow + 10)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("frame", "factor"), [(4, 2), (45, 1.6), (45, 9)])
def test_a_frame_that_flashes_is_left_out(frame, factor):
    gain = np.where(np.arange(TIMES.size) == frame, factor, 1)
    assert prepared(BLOOD * gain, MEAN * gain)[0].dropped == [frame]


def test_a_first_pass_of_one_frame_is_kept():
    t = np.arange(0, 300, 10.0)
    shape = np.interp(t, [60, 70, 80, 300], [0, 1, 0.15, 0.1])
    assert prepared(200 + 900 * shape, 150 + 300 * shape, t)[0].dropped == []
