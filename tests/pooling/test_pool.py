import numpy as np
import pytest

from dcedeconv import BayesLaguerre, Status, pool
from dcedeconv.deconvolution import model
from dcedeconv.deconvolution.methods import METHODS
from dcedeconv.pooling.neighbours import choose_offsets

from ..helpers import ARRIVAL, SIGNAL, TIMES, TISSUE, blood, tissue

SHAPE, SPACING = (24, 16, 4), (3, 3, 5)
MODEL = BayesLaguerre(TIMES, blood(TIMES - ARRIVAL))
X = np.indices(SHAPE)[0]


def curves(flow, mtt=30, noise=5):
    flow, mtt = (np.broadcast_to(each, SHAPE)[..., None] for each in (flow, mtt))
    return np.random.default_rng(0).normal(tissue(TIMES - ARRIVAL - 2, flow, mtt), noise)


def test_the_error_falls_and_the_intervals_cover():
    flow = np.random.default_rng(1).lognormal(np.log(25), 0.1, SHAPE)
    alone, pooled = MODEL.fit(curves(flow)), pool(MODEL, curves(flow), spacing=SPACING)
    before, after = (np.median(np.abs(fit.beta / flow - 1)) for fit in (alone, pooled))
    assert after < 0.7 * before
    assert np.mean(np.abs(pooled.beta - flow) < 1.96 * pooled.beta_sd) > 0.93
    assert np.median(pooled.pooled) > 30


@pytest.mark.parametrize(("flow", "mtt"), [(200, 30), (60, 90), (0, 30)])
def test_a_sharp_edge_survives(flow, mtt):
    fit = pool(
        MODEL, curves(np.where(X < 12, 60, flow), np.where(X < 12, 30, mtt)), spacing=SPACING
    )
    for edge, inside, truth in (11, 2, 60), (12, 21, flow):
        assert fit.beta[edge].mean() == pytest.approx(truth, rel=0.1, abs=0.5)
        assert fit.mtt[edge].mean() == pytest.approx(fit.mtt[inside].mean(), rel=0.1) or not truth


@pytest.mark.parametrize("shape", [(3, 7, 37), (1, 20, 5), (9, 2, 16)])
def test_equal_curves_count_exactly_the_neighbours_inside_the_image(shape):
    offsets = choose_offsets(shape, np.array(SPACING, float))
    places = np.indices(shape).transpose(1, 2, 3, 0)[..., None, :] + offsets
    expected = 1 + np.all((places >= 0) & (places < shape), axis=-1).sum(axis=-1)
    equal = np.broadcast_to(tissue(TIMES - ARRIVAL, 60, 30), (*shape, TIMES.size))
    np.testing.assert_allclose(pool(MODEL, equal, spacing=SPACING).pooled, expected, rtol=1e-4)


def test_a_lesion_of_one_voxel_keeps_its_flow():
    flow = np.full(SHAPE, 60.0)
    flow[9, 9, 2] = 170
    assert pool(MODEL, curves(flow), spacing=SPACING).beta[9, 9, 2] == pytest.approx(170, rel=0.12)


@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_is_not_pooled_into_a_flow(seed):
    noise = np.random.default_rng(seed).normal(0, 5, (*SHAPE, TIMES.size))
    fit = pool(MODEL, noise, spacing=SPACING)
    assert np.mean(fit.status & Status.NO_ENHANCEMENT > 0) > 0.98
    assert np.quantile(fit.beta, 0.98) < 1


def test_neither_nan_nor_the_artery_reaches_a_neighbour():
    data, artery = curves(60), X == 5
    data[artery], data[X == 6, 20] = blood(TIMES - ARRIVAL), np.nan
    fit = pool(MODEL, data, spacing=SPACING, artery=artery)
    assert (fit.status[6] == Status.NOT_FINITE).all()
    assert (fit.pooled[5] == 1).all()
    np.testing.assert_allclose(fit.beta[[4, 7]], 60, rtol=0.2)


@pytest.mark.parametrize("method", METHODS)
def test_a_run_describes_one_f_for_any_number_of_jobs(case, monkeypatch, method):
    monkeypatch.setattr(model, "BLOCK_SAMPLES", 3000)
    flow = case.flow(pool=True, method=method, jobs=1)
    case.run(pool=True, method=method, jobs=3, save=["irf", "fit"])
    np.testing.assert_array_equal(case.map("beta"), flow)
    assert case.map("pooled")[TISSUE].mean() > 1.2
    f = 6000 * case.map("irf")
    at_zero = f[..., 0] if method in ("bayes", "penalized") else f.max(axis=-1)
    np.testing.assert_allclose(at_zero[TISSUE], flow[TISSUE], rtol=1e-3, atol=1e-2)
    misfit = SIGNAL - SIGNAL[..., :8].mean(-1, keepdims=True) - case.map("fit")
    np.testing.assert_allclose(np.mean(misfit**2, -1) ** 0.5, case.map("residual"), rtol=1e-3)


def test_a_fit_is_rescaled_to_other_curves():
    curves = tissue(TIMES - ARRIVAL, np.array([[50.0]]), 30)
    fit, two = BayesLaguerre(TIMES, blood(TIMES - ARRIVAL)).fit(curves), np.array([2.0])
    doubled = fit.rescaled(two, 0 * two, 2 * curves + 7, fit.predict(), two)
    assert doubled.beta == pytest.approx(100, rel=0.03)
    np.testing.assert_allclose(doubled.predict(), 2 * curves + 7, atol=0.01 * curves.max())
