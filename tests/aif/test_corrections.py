import numpy as np
import pytest

import dcedeconv

from ..helpers import TIMES, blood, refused, tissue

SEQUENCE = {"tr": 0.004, "flip_angle": 20, "baseline_frames": 7, "t1_blood": 1.5}
AIF_MM = blood(TIMES - 15) / 400


def pulse_by_pulse(r1, pulses):
    """The signal of fresh spins after some RF pulses, from the Bloch equations."""
    longitudinal = np.ones_like(r1)
    for _ in range(pulses):
        longitudinal = 1 - (1 - longitudinal * np.cos(np.radians(20))) * np.exp(-0.004 * r1)
    return 5000 * longitudinal


def scan_with_inflow(pulses):
    muscle = pulse_by_pulse(1 + 4.5 * tissue(TIMES - 15, 60, 60) / 400, 500)
    series = np.tile(muscle, (20, 20, 2, 1))
    artery = np.zeros(series.shape[:3], bool)
    artery[9:11, 9:11] = True
    series[artery] = pulse_by_pulse(1 / 1.5 + 4.5 * AIF_MM, pulses)
    return series, artery


@pytest.mark.parametrize("pulses", [30, 500])
def test_the_true_aif_is_found_with_and_without_inflow(pulses):
    series, artery = scan_with_inflow(pulses)
    t1 = np.ones(artery.shape)
    found = dcedeconv.correct_inflow(series, artery, t1=t1, spacing=(3, 3, 3), **SEQUENCE)
    np.testing.assert_allclose(found.aif, AIF_MM, rtol=0.01, atol=0.005)
    assert found.pulses == (pytest.approx(30, abs=0.5) if pulses == 30 else None)


def test_the_enhancement_without_saturation_is_proportional_to_the_concentration():
    signal = pulse_by_pulse(1 / 1.5 + 4.5 * AIF_MM, 500)
    linear = dcedeconv.correct_saturation([signal, 100 * signal], signal, **SEQUENCE)
    np.testing.assert_allclose(linear[0] / linear[0].max(), AIF_MM / AIF_MM.max(), atol=0.01)
    assert np.isnan(linear[1]).all()


def test_unsuitable_arrays_are_refused():
    series, artery = scan_with_inflow(30)
    options = SEQUENCE | {"spacing": (3, 3, 3)}
    with refused("argument_shape"):
        dcedeconv.correct_inflow(series, artery[1:], t1=artery * 1.0, **options)
    with refused("argument_value"):
        dcedeconv.correct_inflow(series, artery, t1=artery * 0.0, **options)
    with refused("aif_beyond_signal_model"):
        dcedeconv.correct_saturation(AIF_MM, AIF_MM, **SEQUENCE)
