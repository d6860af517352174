import numpy as np
import pytest
from scipy.special import gammaincc

from benchmarks.tissues import AIFS, PROTOCOLS, UNSEEN_SHAPES, simulate, two_compartments, uptake
from dcedeconv import BayesLaguerre, Status
from dcedeconv.deconvolution.bayes import model as bayes

from .. import helpers
from ..helpers import ARRIVAL, TIMES, blood, tissue

AIF = blood(TIMES - ARRIVAL)


def noisy(curves, snr):
    return np.random.default_rng(0).normal(curves, curves.max() / snr)


@pytest.mark.parametrize("dt", [0.5, 2, 5])
@pytest.mark.parametrize("snr", [300, 1000, 1e9])
def test_flow_does_not_depend_on_where_the_delay_falls(dt, snr):
    t, delays = np.arange(0, 240, dt), np.arange(0, 14, 0.05)
    late = t - ARRIVAL - delays[:, None]
    fit = BayesLaguerre(t, blood(t - ARRIVAL)).fit(
        noisy(tissue(late, 60, 20) + tissue(late, 20, 200), snr)
    )
    np.testing.assert_allclose(fit.beta, 80, rtol=0.06)
    assert np.mean(np.abs(fit.beta / 80 - 1) < 0.05) > 0.98
    np.testing.assert_allclose(fit.delay, delays, atol=0.3)


def test_the_fit_is_the_convolution_of_the_impulse_response():
    fit = BayesLaguerre(TIMES, AIF).fit(noisy(tissue(TIMES - ARRIVAL - 2.7, 90, 25), 30))
    lag = np.arange(0.005, 140, 0.01)
    expected = 0.01 * blood(TIMES[:, None] - ARRIVAL - fit.delay - lag) @ fit.impulse_response(lag)
    assert np.ptp(fit.predict() - expected) < 0.005 * expected.max()


def test_intervals_cover_and_errors_are_small_on_shapes_not_tuned_on():
    rng, times = np.random.default_rng(0), PROTOCOLS["3 min at 2 s"]
    study = simulate(
        rng, times, AIFS["usual injection"], UNSEEN_SHAPES, snr=20, longest_delay=8, voxels=100
    )
    fit = BayesLaguerre(times, study.aif - 200, baseline_frames=9).fit(study.curves - 200)
    assert np.median(np.abs(fit.beta / study.beta - 1)) < 0.13
    assert 0.9 < np.mean(np.abs(fit.beta - study.beta) < 1.96 * fit.beta_sd) < 0.995
    assert np.median(np.abs(fit.volume / study.volume - 1)) < 0.05


def test_noise_and_falling_curves_give_no_flow():
    model = BayesLaguerre(TIMES, AIF)
    noise = model.fit(np.random.default_rng(0).normal(0, 5, (2000, TIMES.size)))
    assert np.mean(noise.status == Status.NO_ENHANCEMENT) > 0.99
    assert np.quantile(noise.beta, 0.99) < 1
    assert (noise.beta < 2 * noise.beta_sd).mean() > 0.998
    falling = model.fit(-noisy(tissue(TIMES - ARRIVAL, 90, 25), 30))
    assert falling.status & Status.NO_ENHANCEMENT
    assert 0 <= falling.beta < 1


@pytest.mark.parametrize("offset", [3, -1e9])
def test_an_error_of_the_baseline_has_no_effect(offset):
    model, curve = BayesLaguerre(TIMES, AIF), noisy(tissue(TIMES - ARRIVAL, 90, 25), 30)
    assert model.fit(curve + offset).beta == pytest.approx(model.fit(curve).beta, rel=1e-3)


def test_flags():
    curves = [
        tissue(TIMES - ARRIVAL - delay, 60, mtt) for delay, mtt in [(3, 18), (12, 18), (3, 2000)]
    ]
    status = BayesLaguerre(TIMES, AIF, delay_range=(0, 8)).fit(noisy(np.array(curves), 300)).status
    assert status[0] == 0
    assert status[1] & Status.DELAY_AT_LIMIT
    assert status[2] & Status.NO_WASHOUT
    assert BayesLaguerre(TIMES, AIF).fit(AIF).status & Status.SCALE_AT_LIMIT


def test_single_precision_agrees_with_double(monkeypatch):
    curves = noisy(tissue(TIMES - ARRIVAL - np.arange(0, 6, 0.1)[:, None], 90, 25), 50)
    single, search = BayesLaguerre(TIMES, AIF).fit(curves), bayes.Search
    monkeypatch.setattr(bayes, "Search", lambda *arguments: search(*arguments[:-1], np.float64))
    np.testing.assert_allclose(BayesLaguerre(TIMES, AIF).fit(curves).beta, single.beta, rtol=1e-3)


def test_long_scans_keep_trapping_and_washed_out_tissue():
    rng, times = np.random.default_rng(1), PROTOCOLS["40 min with gaps"]
    for aif in "slow injection", "little recirculation":
        study = simulate(
            rng, times, AIFS[aif], [uptake, two_compartments], snr=100, longest_delay=8, voxels=25
        )
        fit = BayesLaguerre(times, study.aif - 200, baseline_frames=8).fit(study.curves - 200)
        assert not (fit.status & Status.NO_ENHANCEMENT).any()
        assert (fit.beta > 0.3 * study.beta).all()


@pytest.mark.parametrize("snr", [30, 300])
def test_a_bolus_outside_the_range_is_never_silently_wrong(snr):
    delays = np.r_[-15:-3:0.25, 8:30:0.25]
    curves = noisy(tissue(TIMES - ARRIVAL - delays[:, None], 60, 30), snr)
    fit = BayesLaguerre(TIMES, AIF, delay_range=(-3, 8)).fit(curves)
    flagged = fit.status & (Status.DELAY_AT_LIMIT | Status.POOR_FIT) > 0
    assert (flagged | (np.abs(fit.beta - 60) < 3 * fit.beta_sd)).all()


def test_a_wrong_fixed_delay_is_flagged():
    curves = noisy(tissue(TIMES - ARRIVAL - np.array([[1], [4]]), 60, 30), 300)
    status = BayesLaguerre(TIMES, AIF, delay=1).fit(curves).status
    assert (status & Status.DELAY_AT_LIMIT).tolist() == [0, Status.DELAY_AT_LIMIT]


def test_m_grows_with_the_signal_to_noise_ratio_and_with_the_complexity_of_f():
    lag, model = np.arange(0.01, 140, 0.02), BayesLaguerre(TIMES, AIF)

    def mean_m(order, snr):
        """The survival function of `order` equal compartments takes exactly that many terms."""
        curve = blood(TIMES[:, None] - ARRIVAL - 2 - lag) @ gammaincc(order, order * lag / 20)
        return model.fit(noisy(np.tile(curve, (200, 1)), snr)).m.mean()

    assert mean_m(1, 500) < mean_m(3, 500) < mean_m(7, 500)
    assert mean_m(5, 8) < mean_m(5, 40) < mean_m(5, 500)


def test_noise_in_the_aif_widens_the_interval():
    curve, rng = noisy(tissue(TIMES - ARRIVAL - 2, 90, 25), 100), np.random.default_rng(0)
    aifs = AIF * rng.normal(1, 0.08, (30, TIMES.size))
    fits = [BayesLaguerre(TIMES, aif).fit(curve) for aif in aifs]
    assert np.mean([abs(fit.beta - 90) < 1.96 * fit.beta_sd for fit in fits]) >= 0.9
    clean = BayesLaguerre(TIMES, AIF).fit(curve).beta_sd
    assert np.median([fit.beta_sd for fit in fits]) > 1.15 * clean


def test_noise_needs_no_search_and_the_search_would_agree(monkeypatch):
    """Curves that skip the search must be ones that the search also finds not to enhance."""
    times = 2.0 * np.arange(70)
    flows = np.repeat([0, 0.1, 0.3, 1], 500)[:, None]
    curves = np.random.default_rng(0).normal(helpers.tissue(times - 15, flows, 30), 1)
    model = BayesLaguerre(times, helpers.blood(times - 15))
    quick = model.fit(curves)
    monkeypatch.setattr(model, "_is_flat", lambda _, variance: variance < 0)
    full = model.fit(curves)
    skipped = quick.beta == 0
    assert skipped[:500].mean() > 0.7
    np.testing.assert_array_equal(quick.status, full.status)
    np.testing.assert_allclose(quick.beta[~skipped], full.beta[~skipped], rtol=1e-3, atol=1e-6)
    assert (full.beta[skipped] < full.beta_sd[skipped]).all()
    assert np.median(quick.beta_sd[skipped] / full.beta_sd[skipped]) == pytest.approx(1, abs=0.3)
