import numpy as np
import pytest

from dcedeconv import PenalizedLaguerre

from ..helpers import command, image, load, rows_of

T = np.linspace(0, 10, 200)


def test_exact_recovery_of_a_short_expansion():
    """g = t exp(-t) and f = (2 + t) exp(-t), so g * f = (t^2 + t^3 / 6) exp(-t)."""
    model = PenalizedLaguerre(T, T * np.exp(-T), scale=1, sigma=1e-6)
    fit = model.fit((T**2 + T**3 / 6) * np.exp(-T))
    assert fit.m == 2
    np.testing.assert_allclose(fit.impulse_response(T), (2 + T) * np.exp(-T), atol=1e-9)


def test_the_scale_search_finds_the_scale_of_an_exact_expansion():
    fit = PenalizedLaguerre(T, T * np.exp(-T), sigma=1e-3).fit(T**2 * np.exp(-T))
    assert (fit.a, fit.m, fit.beta) == pytest.approx((1, 1, 2 * 6000), rel=1e-6)


@pytest.mark.parametrize("delay", [0.83, 2.0])
def test_a_known_delay(delay):
    late = np.maximum(T - delay, 0)
    model = PenalizedLaguerre(T, T * np.exp(-T), scale=1, sigma=1e-6, delay=delay)
    fit = model.fit(late**2 * np.exp(-late))
    assert fit.beta == pytest.approx(2 * 6000, rel=1e-6)
    assert fit.residual < 1e-5


def test_noise_shortens_the_expansion():
    curve = (T**2 + T**3 / 6) * np.exp(-T)
    assert PenalizedLaguerre(T, T * np.exp(-T), scale=1, sigma=10).fit(curve).m == 1


@pytest.mark.parametrize("index", range(12))
def test_the_authors_package_is_matched(reference, tmp_path, index):
    row = rows_of((reference / "remiscan/reference_fixed_scale.csv").read_text())[index]
    table = np.genfromtxt(reference / f"remiscan/{row['visit']}.csv", delimiter=",", names=True)
    table = table[int(row["first_row"]) :]
    t, aif, curve = table["time_s"] - table["time_s"][0], table["AIF"], table[row["curve"]]
    aif[0] = curve[0] = 0
    a, m, sigma = float(row["a_per_s"]), int(row["m"]), {"t0": 47.072, "t1": 68.591}[row["visit"]]
    expected = np.array([float(row[f"c{k}"]) for k in range(6)])

    model = PenalizedLaguerre(t, aif, scale=a, max_terms=6, sigma=sigma)
    fit = model.fit(curve)
    assert fit.m == m
    np.testing.assert_allclose(model.operators[0].expand @ curve, expected, rtol=1e-6)
    np.testing.assert_allclose(fit.coefficients, expected * (np.arange(6) < m), rtol=1e-6)

    scan, mask, times = (tmp_path / name for name in ("scan.nii", "aif.nii", "times.txt"))
    image(100 + np.stack([aif, curve])[:, None, None]).to_filename(scan)
    image(np.uint8([[[1]], [[0]]])).to_filename(mask)
    np.savetxt(times, t)
    options = f"--method penalized --scale {a} --max-terms 6 --sigma {sigma} --baseline-frames 1"
    done = command(
        "run", scan, "--aif-mask", mask, "--times", times, "--no-report", *options.split()
    )
    assert done.exit_code == 0, done.output
    flow = load(tmp_path / "scan_dcedeconv/beta.nii.gz")[1, 0, 0]
    assert flow == pytest.approx(6000 * np.sqrt(2 * a) * expected[:m].sum(), rel=1e-5)
