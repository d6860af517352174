import numpy as np
import pytest

from ....helpers import refused
from .exports import TIMES, Converted, clock, enhanced, export, series

STILL = {"AcquisitionTime": "101500"}
SOURCES = {
    "Siemens": (lambda t, k, z: {"AcquisitionTime": clock(t)}, "AcquisitionTime"),
    "a time for each slice": (lambda t, k, z: {"AcquisitionTime": clock(t + z / 2)}, "Acq"),
    "midnight": (lambda t, k, z: {"AcquisitionTime": clock(t, "235950")}, "AcquisitionTime"),
    "GE": (lambda t, k, z: STILL | {"TriggerTime": round(1000 * t)}, "TriggerTime"),
    "GE, time first": (
        lambda t, k, z: STILL | {"TriggerTime": round(1000 * t), "InstanceNumber": 50 * z + 2 * k},
        "TriggerTime",
    ),
    "whole seconds": (
        lambda t, k, z: {"AcquisitionTime": clock(t)[:6], "TriggerTime": round(1000 * t)},
        "TriggerTime",
    ),
    "a cardiac phase": (
        lambda t, k, z: {"AcquisitionTime": clock(t), "TriggerTime": 300 + 10 * k},
        "AcquisitionTime",
    ),
    "Philips": (lambda t, k, z: STILL | {(0x200510A0, "FL"): t}, "Philips"),
    "a series for each frame": (
        lambda t, k, z: {
            "AcquisitionTime": clock(t),
            "SeriesNumber": 20 + k,
            "SeriesInstanceUID": f"1.2.{k}",
            "SeriesDescription": f"twist_TT={t}s",
            "InstanceNumber": z + 1,
        },
        "AcquisitionTime",
    ),
}


@pytest.mark.parametrize("name", SOURCES)
def test_each_source_gives_the_true_times(tmp_path, name):
    elements, source = SOURCES[name]
    found = Converted(export(tmp_path / "dicom", series(elements)))
    found.assert_true()
    assert source in found.sidecar["FrameTimesSource"]
    assert (found.sidecar["RepetitionTimeExcitation"], found.sidecar["FlipAngle"]) == (0.004, 15)
    assert not found.said


@pytest.mark.parametrize("size", [4, 36])
def test_enhanced_files_of_a_volume_or_of_the_whole_scan(tmp_path, size):
    classic = series()[::-1]
    files = [enhanced(classic[k : k + size]) for k in range(0, len(classic), size)]
    found = Converted(export(tmp_path / "dicom", files))
    found.assert_true()
    assert "FrameAcquisitionDateTime" in found.sidecar["FrameTimesSource"]
    assert found.sidecar["FlipAngle"] == 15


def test_an_even_scan_whose_clock_was_rounded(tmp_path):
    images = series(lambda t, k, z: {"AcquisitionTime": clock(2.4 * k)[:6]})
    times = Converted(export(tmp_path / "dicom", images)).sidecar["FrameTimesStart"]
    np.testing.assert_allclose(np.diff(times), 2.4, atol=0.06)


def test_sources_that_disagree(tmp_path):
    images = series(lambda t, k, z: {"AcquisitionTime": clock(t), "TriggerTime": round(500 * t)})
    assert Converted(export(tmp_path / "dicom", images)).codes == ["frame_times"]


def test_the_repetition_time_is_never_the_interval(tmp_path):
    folder = export(tmp_path / "dicom", series(lambda *_: STILL | {"RepetitionTime": 2000}))
    with refused("no_frame_times", "--dt"):
        Converted(folder)
    Converted(folder, dt=3).assert_true(times=3 * np.arange(TIMES.size))
