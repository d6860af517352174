import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.interpolate import CubicSpline
from scipy.special import eval_laguerre, gammaincc, roots_laguerre

from dcedeconv.deconvolution.basis import (
    convolution_matrix,
    erlang_survival,
    laguerre,
    laguerre_integrals,
)
from dcedeconv.deconvolution.bayes.forward import multiply_each
from dcedeconv.deconvolution.bayes.quadratic import (
    LOG_WEIGHT_SCALE,
    as_pair_weights,
    fast_exp,
    pair_products,
    rotate_coordinates,
)
from dcedeconv.deconvolution.convolution import Convolution, interpolate_aif
from dcedeconv.deconvolution.spline import evaluate_spline
from dcedeconv.deconvolution.subspace import project_curves

from ..helpers import blood, tissue

scales = st.floats(0.005, 3)
seeds = st.integers(0, 10_000)


@given(scales)
def test_functions_are_the_textbook_ones(a):
    t = np.linspace(0, 20 / a, 50)
    expected = [np.sqrt(2 * a) * np.exp(-a * t) * eval_laguerre(k, 2 * a * t) for k in range(25)]
    np.testing.assert_allclose(laguerre(t, a, 25), expected, atol=1e-10)


@given(scales)
def test_orthonormality_by_gauss_quadrature(a):
    x, weights = roots_laguerre(40)
    phi = laguerre(x / (2 * a), a, 25)
    np.testing.assert_allclose(phi * weights * np.exp(x) @ phi.T / (2 * a), np.eye(25), atol=1e-9)


@given(scales, st.floats(0.1, 30), st.integers(0, 9))
def test_integrals_match_quadrature(a, span, k):
    expected = quad(lambda t: laguerre(t, a, 10)[k], 0, span / a, limit=200)[0]
    assert laguerre_integrals(span / a, a, 10)[k] == pytest.approx(expected, abs=1e-7)


@given(seeds)
def test_convolution_identity(seed):
    g, f = np.pad(np.random.default_rng(seed).normal(size=(2, 3)), [(0, 0), (0, 4)])
    a, t = 0.7, 2.3
    expected = quad(lambda s: (g @ laguerre(t - s, a, 7)) * (f @ laguerre(s, a, 7)), 0, t)[0]
    assert convolution_matrix(g, a) @ f @ laguerre(t, a, 7) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("order", [1, 3, 7])
def test_erlang_survival_is_a_short_expansion(order):
    t, a = np.linspace(0, 90, 40), 0.2
    found = erlang_survival(order, 8) @ laguerre(t, a, 8) / np.sqrt(2 * a)
    np.testing.assert_allclose(found, gammaincc(order, a * t), atol=1e-12)


@given(seeds, st.integers(4, 40), st.booleans())
def test_spline_equals_scipy(seed, count, level):
    rng = np.random.default_rng(seed)
    x, y = np.cumsum(rng.uniform(0.2, 9, count)), rng.normal(size=count)
    at = np.linspace(x[0], x[-1], 101)
    expected = CubicSpline(x, y, bc_type=((1, 0) if level else "not-a-knot", "not-a-knot"))(at)
    np.testing.assert_allclose(evaluate_spline(x, y, at, level), expected, atol=1e-8)


@given(st.floats(-3, 20))
def test_convolution_matches_the_closed_form_at_uneven_times(delay):
    t = np.r_[0:40:0.5, 40:200:2.5]
    convolution = Convolution(t, blood(t), step=0.1, lead=3)
    found = convolution.at_frames(convolution.of(np.exp(-convolution.nodes / 30)), delay)
    expected = tissue(t - delay, 6000, 30)
    np.testing.assert_allclose(found, expected, atol=3e-4 * expected.max())


def test_convolution_of_a_kernel_that_starts_above_zero():
    t = np.linspace(0, 5, 200)
    convolution = Convolution(t, np.exp(-2 * t), step=0.002)
    found = convolution.at_frames(convolution.of(np.exp(-convolution.nodes)), 0)
    np.testing.assert_allclose(found, np.exp(-t) - np.exp(-2 * t), atol=1e-5)


def test_noise_does_not_swing_across_a_gap():
    t = np.r_[0:20, 300:320].astype(float)
    aif = np.r_[0, 50, 10 + (-1.0) ** np.arange(38)]
    assert np.ptp(interpolate_aif(t, aif, np.arange(19.0, 300), False)) <= 2


@given(seeds, st.sampled_from([3, 9, 15]))
def test_products_evaluate_quadratic_forms(seed, rank):
    rng = np.random.default_rng(seed)
    y, forms = rng.normal(size=(5, rank)), rng.normal(size=(4, rank, rank))
    forms = forms + forms.mT
    expected = np.einsum("vi,cij,vj->cv", y, forms, y)
    np.testing.assert_allclose(
        as_pair_weights(forms) @ pair_products(rotate_coordinates(y)), expected, atol=1e-10
    )


def test_quick_exp_is_within_its_stated_error():
    x = np.linspace(-29, 0, 5000)
    top = np.full(x.shape[-1], -7 * LOG_WEIGHT_SCALE, np.float32)
    found = fast_exp(np.float32(LOG_WEIGHT_SCALE * (x - 7)), top, out=np.empty(x.shape, np.float32))
    np.testing.assert_allclose(found, np.exp(x), rtol=0.062)


@given(st.integers(0, 1000), st.integers(0, 200), st.integers(1, 300))
def test_each_row_is_multiplied_by_its_own_matrix(seed, count, choices):
    rng = np.random.default_rng(seed)
    matrices, rows = rng.normal(size=(choices, 4, 3)), rng.normal(size=(count, 4))
    index = rng.integers(choices, size=count)
    expected = np.einsum("ni,nij->nj", rows, matrices[index])
    np.testing.assert_allclose(multiply_each(matrices, index, rows), expected, atol=1e-12)


@given(st.integers(0, 1000), st.integers(-25, 25), st.sampled_from([0, 3, 1e4]), st.integers(-5, 0))
def test_float32_loses_no_residual_at_any_size_level_or_noise(seed, exponent, level, log_noise):
    rng = np.random.default_rng(seed)
    subspace = np.linalg.qr(np.c_[np.ones(60), rng.normal(size=(60, 8))]).Q[:, 1:]
    clean = rng.normal(size=(20, 8)) @ subspace.T + level
    curves = np.float32(10.0**exponent * rng.normal(clean, 10.0**log_noise))
    coordinates, energy, mean = project_curves(curves, subspace)
    exact = curves.astype(float)
    expected = np.linalg.lstsq(np.c_[np.ones(60), subspace], exact.T)[1]
    found = energy - np.sum(coordinates.astype(float) ** 2, axis=1)
    np.testing.assert_allclose(found, expected, rtol=0.02)
    np.testing.assert_allclose(mean, exact.mean(axis=1), atol=1e-5 * np.abs(exact).max())
