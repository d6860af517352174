"""Saturation recovery, its proton-density frames, and a first pass through the heart."""

from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import dcedeconv
from dcedeconv.enhancement.signal_models import SaturationRecovery
from dcedeconv.files.images.dicom.writer import make_phantom_images, write_zip
from dcedeconv.simulation import heart

from ..helpers import ARRIVAL, TIMES, blood, body, codes, image, refused, tissue

SEQUENCE = {"signal": "saturation-recovery", "saturation_time": 0.1}
READOUT = {"readout_pulses": 24, "tr": 0.0025, "flip_angle": 14}


def follow_pulses(r1, time, pulses, tr, angle, start=0.0):
    """Return the signal at the centre of k-space, by stepping through the Bloch equation."""
    magnetisation = 1 - (1 - start) * np.exp(-r1 * (time - pulses * tr))
    for _ in range(pulses):
        magnetisation = 1 - (1 - magnetisation * np.cos(np.radians(angle))) * np.exp(-r1 * tr)
    return magnetisation * np.sin(np.radians(angle))


@given(st.floats(0.3, 20), st.floats(0.09, 0.25), st.integers(0, 30), st.floats(5, 30))
def test_the_equation_and_its_inverses_agree_with_the_pulses(r1, time, pulses, angle):
    model = SaturationRecovery(0.003, angle, 4.5, time, pulses, 2, 5.0)
    signal = follow_pulses(r1, time, pulses, 0.003, angle)
    assert model.unit_signal(r1) == pytest.approx(signal)
    assert model.relaxation_rate(np.array(signal / model.sine)) == pytest.approx(r1, rel=1e-4)
    density = follow_pulses(r1, time, pulses, 0.003, 5.0, start=1.0)
    assert model.t1_from_proton_density(np.array(signal / density)) == pytest.approx(
        1 / r1, rel=1e-3
    )


def table(peak_mm=1.5, pd_frames=0, coil=1.0):
    """Blood and a tissue with a flow of 80, under a coil that makes the tissue brighter."""
    scale = peak_mm / blood(TIMES).max()
    columns = {"time_s": TIMES}
    for name, m0, t1, curve in (
        ("lv", 1000, 1.6, blood(TIMES - ARRIVAL)),
        ("wall", 1000 * coil, 1.6, tissue(TIMES - ARRIVAL, 80, 30)),
    ):
        columns[name] = m0 * follow_pulses(1 / t1 + 4.5 * scale * curve, 0.1, 24, 0.0025, 14)
        columns[name][:pd_frames] = m0 * follow_pulses(1 / t1, 0.1, 24, 0.0025, 5, start=1.0)
    return columns


def fit(columns, **options):
    return dcedeconv.fit_table(columns, aif_column="lv", **SEQUENCE | READOUT | options)


@pytest.mark.parametrize(
    ("scanned", "options"),
    [
        ({"coil": 3}, {"t1": 1.6, "t1_blood": 1.6}),
        ({"coil": 3, "pd_frames": 2}, {"pd_frames": 2, "pd_flip_angle": 5}),
        ({}, {"t1_blood": 1.6}),
    ],
)
def test_the_flow_of_a_table_with_a_t1_with_proton_density_and_with_neither(scanned, options):
    true = dcedeconv.fit_table(
        {"time_s": TIMES, "lv": blood(TIMES - ARRIVAL), "wall": tissue(TIMES - ARRIVAL, 80, 30)},
        aif_column="lv",
    )
    found = fit(table(**scanned), **options)
    assert found.fit.volume[0] == pytest.approx(true.fit.volume[0], rel=0.01)
    assert found.fit.beta[0] == pytest.approx(80, rel=0.05)
    assert "blood_saturated" not in codes(found)
    assert "heart_flow_possible" in codes(found, "note")


def test_a_full_dose_is_named_with_its_remedy():
    found = fit(table(peak_mm=6), t1=1.6, t1_blood=1.6)
    assert "--aif" in found.warnings[codes(found).index("blood_saturated")]


@pytest.mark.parametrize(
    ("pd_frames", "options", "error"),
    [
        (0, {"saturation_time": None}, "option_missing --saturation-time"),
        (0, {"saturation_time": 100}, "option_value milliseconds"),
        (0, {"readout_pulses": 60}, "option_value does not fit"),
        (0, {"tr": None}, "option_missing --tr"),
        (2, {}, "pd_frames --pd-frames 2"),
        (3, {"pd_frames": 1}, "pd_frames Count all"),
        (2, {"pd_frames": 12}, "pd_frames seem to be 2"),
        (0, {"pd_frames": 2}, "pd_frames as bright"),
    ],
)
def test_bad_input_is_refused(pd_frames, options, error):
    with refused(error):
        fit(table(pd_frames=pd_frames), **options)


@cache
def phantom(breathing=0):
    return heart.simulate_heart((128, 96, 1), 56, 1.0, 4, 0, stress=True, breathing=breathing)


def assert_in_left_ventricle(result):
    found = result.maps["aif_mask"].get_fdata() > 0
    left = ndimage.binary_dilation(phantom().images["ventricle"], iterations=3)
    assert found.sum() > 10
    assert left[found].all()
    assert "heart_flow" in codes(result, "note")


def test_auto_reads_gated_dicom_and_finds_the_sector_with_the_stenosis(tmp_path):
    """The headers have the TR of a whole image, and a trigger time within each uneven beat."""
    scan = phantom(breathing=8)
    times = np.arange(56) + np.random.default_rng(0).uniform(0, 0.04, 56)

    def gated():
        data = np.int16(scan.images["scan"])
        for frame, plane in enumerate(
            make_phantom_images(data, scan.affine, 1, tr=0.16, angle=14, number=1)
        ):
            clock = datetime(2020, 1, 1, 9) + timedelta(seconds=times[frame])
            plane.update({"AcquisitionTime": f"{clock:%H%M%S.%f}", "TriggerTime": 300 + frame % 3})
            is_density = frame < heart.PD_FRAMES
            plane.update(
                {"FlipAngle": 5, "ScanOptions": "CT"}
                if is_density
                else {"ScanOptions": ["SR", "CT"], "InversionTime": 100}
            )
            yield plane

    write_zip(tmp_path / "heart.zip", gated())
    masks = {name: image(scan.images[name], scan.affine) for name in ("sectors", "heart")}
    options = {
        "roi": masks["sectors"],
        "mask": masks["heart"],
        "kinetics": "exchange",
        "hematocrit": 0.42,
    }
    result = dcedeconv.run(
        tmp_path / "heart.zip", auto=True, no_report=True, readout_pulses=24, tr=0.0025, **options
    )
    assert_in_left_ventricle(result)
    settings = result.record["settings"]
    assert (settings["pd_frames"], settings["pd_flip_angle"], settings["flip_angle"]) == (3, 5, 14)
    assert settings["t1_blood"] == pytest.approx(1.6, rel=0.1)
    assert result.record["frames"]["times"] == pytest.approx(times - times[0], abs=1e-3)
    assert result.record["registration"]["applied"]
    assert "flip_angle_changes" not in codes(result)
    flows = [row["fp_median"] for row in result.regions]
    assert flows == pytest.approx([each["fp"] for each in scan.truth.values()], rel=0.35)
    assert "Fp" in next(row for row in result.summary if row["measure"] == "flow")["caution"]


@pytest.mark.parametrize("is_saturated", [False, True])
def test_bright_moving_fat_misleads_no_search_even_without_headers(case, is_saturated):
    scan = phantom(breathing=8).images["scan"][..., heart.PD_FRAMES :].copy()
    if is_saturated:  # As at a full dose, the peak is hardly above the late level.
        scan = 300 * np.tanh(scan / (300 * np.exp((np.arange(96) - 48) * 2.5 / 150))[:, None, None])
    x, y = np.indices(scan.shape[:2])
    fat = (np.hypot((x - 63.5) * 2.5 / 150, (y - 47.5) * 2.5 / 110) > 0.88) & (y > 64)
    frames = np.arange(scan.shape[-1])
    scan[fat] *= 10 * (1 + 0.05 * np.sin(1.3 * frames) - 0.2 * (frames > 20))
    case.with_scan(image(np.float32(scan), phantom().affine, 1))
    result = case.run(aif_mask=None, auto_aif=True, dt=1)
    found = result.maps["aif_mask"].get_fdata() > 0
    assert ndimage.binary_dilation(phantom().images["ventricle"], iterations=3)[found].all()


def test_a_heart_without_a_bolus_has_no_artery(case):
    still = phantom().images["scan"][..., 4]
    frames = [
        ndimage.shift(still, (0, 1.5 * np.sin(1.3 * k) + 2 * (k > 25), 0), order=1)
        for k in range(50)
    ]
    noisy = np.random.default_rng(0).normal(np.stack(frames, -1), 3)
    case.with_scan(image(np.float32(noisy), phantom().affine, 1)).sidecar(ScanOptions="SR")
    with refused("no_artery"):
        case.run(aif_mask=None, auto_aif=True, dt=1)


def test_proton_density_frames_that_no_header_names(case):
    case.with_scan(image(phantom().images["scan"], phantom().affine, 1))
    case.sidecar(ScanOptions="SR", InversionTime=0.1)
    options = {"aif_mask": None, "auto": True, "no_register": True, "no_pool": True, "dt": 1}
    result = case.run(**options)
    assert_in_left_ventricle(result)
    assert "pd_frames_unused" in codes(result)
    assert result.record["frames"]["dropped"] == [0, 1, 2]
    with refused("pd_frames", "--pd-frames 3"):
        case.run(**options, signal="saturation-recovery")


@pytest.mark.parametrize("options", [{}, {"scanner": True}, {"coronal": True, "scanner": True}])
def test_an_organ_beside_the_aorta_is_no_left_ventricle(case, options):
    """Kidneys are scanned with saturation recovery too."""
    abdomen = body(**options)
    case.hold(abdomen).sidecar(ScanOptions="SR")
    result = case.run(aif_mask=None, auto_aif=True)
    found = result.maps["aif_mask"].get_fdata() > 0
    assert ndimage.binary_dilation(abdomen.images["aorta"])[found].all()
    assert "heart_flow" not in codes(result, "note")
