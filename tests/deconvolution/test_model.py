"""What every estimator promises."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcedeconv import BayesLaguerre, SettingsError, Status, Tikhonov, TruncatedSVD
from dcedeconv.deconvolution.methods import METHODS

from ..helpers import ARRIVAL, SIGNAL, TIMES, TISSUE, blood, refused, tissue

AIF, CURVES = blood(TIMES - ARRIVAL), SIGNAL[TISSUE][:12] - 200.0
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=list(METHODS))


@each_method
@pytest.mark.parametrize("shape", [(), (0,), (12,), (2, 3, 2)])
def test_any_shape(method, shape):
    fit = method(TIMES, AIF).fit(CURVES[: int(np.prod(shape))].reshape(*shape, TIMES.size))
    assert fit.beta.shape == fit.residual.shape == shape
    assert fit.predict().shape == (*shape, TIMES.size)
    assert fit.impulse_response([0, 1, 2]).shape == (*shape, 3)
    assert fit.impulse_response(0).shape == shape


@each_method
def test_zero_constant_and_non_finite_curves_leave_the_others_alone(method):
    model, curves = method(TIMES, AIF), CURVES.astype(float)
    curves[0], curves[1], curves[2, 5], curves[3, 9], curves[4, 9] = 0, 7, np.nan, -np.inf, 1e200
    fit = model.fit(curves)
    assert fit.status[:5].tolist() == [Status.CONSTANT] * 2 + [Status.NOT_FINITE] * 3
    assert not any(values[:5].any() for name, values in fit.maps.items() if name != "status")
    assert not fit.predict()[:5].any()
    np.testing.assert_allclose(fit.beta[5:], model.fit(CURVES[5:]).beta, rtol=1e-3)


@each_method
def test_maps_describe_one_impulse_response(method):
    model = method(TIMES, AIF)
    fit, t = model.fit(CURVES), np.linspace(0, model.duration, 6201)
    f = fit.impulse_response(t)
    flow = f[:, 0] if "m" in fit.maps else f.max(axis=1)
    np.testing.assert_allclose(fit.beta, 6000 * flow, rtol=1e-4)
    np.testing.assert_allclose(fit.volume, 100 * np.trapezoid(f, t), rtol=1e-3)
    np.testing.assert_allclose(
        fit.residual, np.mean((CURVES - fit.predict()) ** 2, 1) ** 0.5, rtol=1e-3
    )
    flowing = fit.beta > 0
    np.testing.assert_allclose(fit.mtt[flowing], 60 * (fit.volume / fit.beta)[flowing])


@each_method
@settings(max_examples=8)
@given(factor=st.floats(1e-9, 1e9))
def test_the_unit_of_signal_does_not_matter(method, factor):
    options = {"scale": 0.05} if method is METHODS["penalized"] else {}
    expected = method(TIMES, AIF, **options).fit(CURVES[:3])
    found = method(TIMES, AIF * factor, **options).fit(CURVES[:3].astype(float) * factor)
    np.testing.assert_allclose(found.beta, expected.beta, rtol=1e-3)
    np.testing.assert_allclose(found.residual / factor, expected.residual, rtol=1e-3)


@pytest.mark.parametrize("name", ["penalized", "tsvd", "tikhonov"])
@pytest.mark.parametrize("factor", [1 / 60, 1000])
def test_the_unit_of_time_does_not_matter(name, factor):
    expected, found = (METHODS[name](TIMES * k + 5, AIF).fit(CURVES) for k in (1, factor))
    np.testing.assert_allclose(found.beta * factor, expected.beta, rtol=1e-6)
    np.testing.assert_allclose(found.volume, expected.volume, rtol=1e-6)


@pytest.mark.parametrize("method", [TruncatedSVD, Tikhonov])
@pytest.mark.parametrize("t", [np.arange(0, 150, 1.0), np.r_[0:50:1.0, 50:150:6.0]])
def test_svd_methods_recover_a_smooth_response_at_even_and_uneven_times(method, t):
    fit = method(t, blood(t), regularization=0.003).fit(tissue(t, 90, 40))
    assert fit.volume == pytest.approx(60 * (1 - np.exp(-t[-1] / 40)), rel=0.02)
    assert fit.impulse_response(20) == pytest.approx(0.015 * np.exp(-0.5), rel=0.03)
    assert fit.beta == pytest.approx(90, rel=0.1)


def test_cross_validation_never_picks_an_exact_fit():
    t = np.arange(0, 300, 7.0)
    curves = np.random.default_rng(0).normal(tissue(t, 90, 40), 10, (200, t.size))
    assert TruncatedSVD(t, blood(t)).fit(curves).residual.min() > 2


@each_method
@pytest.mark.parametrize(
    ("times", "aif", "cause"),
    [
        (TIMES[:-1], AIF, "argument_shape"),
        (TIMES[::-1], AIF, "times_not_increasing"),
        (TIMES, 0 * AIF, "no_bolus"),
        (TIMES, np.where(TIMES == 30, np.nan, AIF), "aif_not_finite"),
        (TIMES[:10], AIF[:10], "too_few_frames 3"),
    ],
)
def test_unusable_acquisitions(method, times, aif, cause):
    with refused(cause):
        method(times, aif)


def test_bad_arguments():
    with refused("argument_shape"):
        BayesLaguerre(TIMES, AIF).fit(CURVES.T)
    with refused("delay_too_long"):
        BayesLaguerre(TIMES, AIF, delay=200)
    for options in {"sigma": 0}, {"delay_range": (4, 1)}, {"delay": 1, "delay_range": (0, 2)}:
        with pytest.raises(SettingsError):
            BayesLaguerre(TIMES, AIF, **options)


@each_method
def test_a_fit_survives_pickling(method):
    fit = method(TIMES, AIF).fit(CURVES)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).predict(), fit.predict())


@each_method
def test_negative_times_mark_the_baseline(method):
    aif = AIF + np.random.default_rng(0).normal(size=AIF.size)
    model = method(TIMES - 14, aif)
    assert model.origin == 7
    assert not model.aif[:8].any()


def test_an_aif_with_its_baseline_left_in_is_pointed_out(caplog):
    BayesLaguerre(TIMES, AIF)
    assert not caplog.text
    BayesLaguerre(TIMES, AIF + 200)
    assert [record.code for record in caplog.records] == ["offset"]


@each_method
def test_noise_is_flagged_and_a_late_bolus_is_not(method):
    noise = np.random.default_rng(0).normal(size=(200, TIMES.size))
    model = method(TIMES, AIF)
    assert np.mean(model.fit(noise).status & Status.NO_ENHANCEMENT > 0) > 0.9
    late = noise + tissue(TIMES - ARRIVAL - 18, 90, 20)
    assert not (model.fit(late).status & Status.NO_ENHANCEMENT).any()
