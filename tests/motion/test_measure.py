import numpy as np
import pytest
from scipy.ndimage import shift

from dcedeconv.motion.measure import measure_motion
from dcedeconv.phantom import blood, simulate
from dcedeconv.support.findings import Findings

from ..helpers import make_signal

FRAMES = np.moveaxis(simulate((64, 48, 3), 40, 3, 5, 0).images["scan"], -1, 0).astype(float)


def measured(frames):
    warn, kept = Findings(), np.arange(len(frames))
    times, aif = 3.0 * kept, blood(3 * (kept - 7.4))
    motion = measure_motion(frames, times, aif, kept, kept[20:], np.array([5.0, 5, 5]), warn)
    warn.finish()
    return motion, [each.code for each in warn.warnings]


def test_enhancement_and_noise_are_not_motion():
    noise = np.random.default_rng(0).normal(100, 10, FRAMES.shape)
    speckle = np.moveaxis(make_signal((40, 40, 16), noise=8)[0], -1, 0)
    assert [measured(frames)[1] for frames in (FRAMES, noise, speckle)] == [[]] * 3


def test_a_shift_is_measured():
    frames = FRAMES.copy()
    frames[30:] = np.roll(frames[30:], (3, -4), axis=(1, 2))
    motion, warning = measured(frames)
    assert motion.shift_mm == pytest.approx(25, abs=2)
    assert motion.frame >= 30
    assert warning == ["motion"]


def test_breathing_is_measured():
    frames = np.array(
        [shift(frame, (0, 0.6 * (-1) ** (k // 2), 0), order=1) for k, frame in enumerate(FRAMES)]
    )
    motion, warning = measured(frames)
    assert motion.jitter_mm == pytest.approx(3, rel=0.5)
    assert warning == ["motion"]
