"""Python with bare arrays and with mappings of columns."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dcedeconv
from dcedeconv.settings import OPTIONS
from dcedeconv.settings.rules import TABLE_ONLY_OPTIONS

from .helpers import ARRIVAL, ARTERY, SIGNAL, TIMES, blood, codes, refused, tissue

COLUMNS = {"time": TIMES, "aorta": blood(TIMES - ARRIVAL), 7: tissue(TIMES - ARRIVAL, 80, 30)}


@pytest.mark.parametrize("timing", [{"dt": 2}, {"times": TIMES}])
def test_a_bare_array_gives_the_maps_of_its_file(clean_flow, timing):
    result = dcedeconv.run(
        SIGNAL, **timing, voxel_size=(2, 2, 5), aif_mask=ARTERY, roi={"a": ARTERY}, no_report=True
    )
    np.testing.assert_array_equal(result.maps["flow"].get_fdata(), clean_flow)
    assert result.regions[0]["size_ml"] == pytest.approx(ARTERY.sum() * 0.02)
    assert codes(result) == []


def test_what_an_array_does_not_tell():
    with refused("no_frame_times"):
        dcedeconv.run(SIGNAL, aif_mask=ARTERY)
    with refused("argument_shape"):
        dcedeconv.run(SIGNAL[0], dt=2, aif_mask=ARTERY)
    with refused("volume_missing", "voxel_size"):
        dcedeconv.run(SIGNAL, dt=2, aif_mask=ARTERY, roi={"a": ARTERY}, kinetics="filtration")


@pytest.mark.parametrize("kind", [dict, pd.DataFrame])
def test_a_mapping_of_columns(kind):
    found = dcedeconv.fit_table(kind(COLUMNS), aif_column="aorta")
    assert (found.names, found.fit.beta[0]) == (["7"], pytest.approx(80, rel=0.03))
    with refused("argument_shape", "late"):
        dcedeconv.fit_table(COLUMNS | {"late": TIMES[1:]}, aif_column="aorta")


def test_to_concentration_inverts_the_signal_equation():
    true = np.r_[0, 0, np.linspace(0.1, 5, 9)]
    t1 = np.array([0.5, 1.5, 0])
    decay = np.exp(-0.004 * (1 / np.c_[[0.5, 1.5, 1]] + 3.5 * true))
    signal = 900 * (1 - decay) / (1 - decay * np.cos(np.radians(18)))
    sequence = {"flip_angle": 20, "b1": 0.9, "baseline_frames": 2, "relaxivity": 3.5}
    found = dcedeconv.to_concentration(signal, tr=0.004, t1=t1, **sequence)
    np.testing.assert_allclose(found, [true, true, true * np.nan], atol=1e-9)
    with refused("option_value"):
        dcedeconv.to_concentration(signal, tr=0.004, t1=1000 * t1, **sequence)


def test_the_docstring_of_run_lists_every_option():
    assert OPTIONS.keys() - set(re.findall(r"\w+", dcedeconv.run.__doc__)) == set(
        TABLE_ONLY_OPTIONS
    )


def test_the_citation_file_has_this_version():
    text = (Path(__file__).parents[1] / "CITATION.cff").read_text()
    assert f"\nversion: {dcedeconv.__version__}\n" in text
