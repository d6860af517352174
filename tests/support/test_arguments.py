"""What Python callers pass."""

import sys
from datetime import timedelta

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import dcedeconv
from dcedeconv import BayesLaguerre, DcedeconvError, Status
from dcedeconv.runtime.parallel import serial_blas

from ..helpers import ARRIVAL, TIMES, blood, image, refused, tissue

AIF, CURVES = blood(TIMES - ARRIVAL), tissue(TIMES - ARRIVAL, np.array([[50], [120]]), 30)
MODEL, DURATIONS = BayesLaguerre(TIMES, AIF), (1000 * TIMES).astype("timedelta64[ms]")


@pytest.mark.parametrize(
    "times",
    [DURATIONS, np.datetime64("2020-01-01") + DURATIONS, [timedelta(seconds=t) for t in TIMES]],
)
def test_durations_and_dates_are_times(times):
    assert BayesLaguerre(times, AIF).fit(CURVES).beta == pytest.approx([50, 120], rel=0.03)


def test_masked_samples_are_not_fitted():
    curves = np.ma.array(CURVES)
    curves[0, 20] = np.ma.masked
    fit = MODEL.fit(curves)
    assert fit.status[0] == Status.NOT_FINITE
    assert fit.beta == pytest.approx([0, 120], rel=0.03)


def test_an_image_and_a_data_frame_are_arrays():
    frame = pytest.importorskip("pandas").DataFrame(CURVES)
    for data in image(CURVES[:, None, None]), frame:
        assert MODEL.fit(data).beta.ravel() == pytest.approx([50, 120], rel=0.03)
    with refused("argument_type"):
        dcedeconv.fit_table(CURVES, aif_column="0")


@pytest.mark.parametrize("wrong", [None, {"a": 1}, object(), 1j * CURVES, image(CURVES), 3])
def test_a_wrong_type_gets_our_own_error(case, wrong):
    calls = [
        lambda: BayesLaguerre(wrong, AIF),
        lambda: BayesLaguerre(TIMES, wrong),
        lambda: dcedeconv.run(wrong, aif_mask=case.mask),
        lambda: dcedeconv.run(case.scan, aif_mask=wrong),
        lambda: dcedeconv.batch(wrong, case.out),
        lambda: dcedeconv.register(wrong, TIMES, AIF, spacing=(1, 1, 1)),
    ]
    for call in calls:
        with pytest.raises(DcedeconvError):
            call()


def test_a_path_in_sys_path_does_not_break_a_batch(case, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, case.folder])
    manifest = case.write("m.csv", "id,scan,aif_mask\na,scan.nii.gz,aorta.nii.gz")
    assert not dcedeconv.batch(manifest, case.out, no_report=True)[0].error


def test_overlapping_runs_give_blas_its_threads_back():
    def threads():
        return {library["num_threads"] for library in threadpool_info()}

    with threadpool_limits(2):
        usual, first, second = threads(), serial_blas(), serial_blas()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == usual
