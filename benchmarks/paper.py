"""The two simulations of Comte et al. (arXiv:1405.7107), beside the published risks."""

import csv
import sys
from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np
from scipy import signal, special

from dcedeconv import PenalizedLaguerre, Tikhonov, TruncatedSVD

from .common import ABSENT, REFERENCE, print_table, verdict
from .kernel import KernelEstimator, Transform

END, RUNS = 10.0, 400
FINE = np.linspace(0, END, 20_001)
Function = Callable[[np.ndarray], np.ndarray]


def with_zeros(*roots: complex) -> Function:
    """The kernel whose Laplace transform has these zeros, their conjugates, and a pole at -3."""
    rho = np.poly([3 + root for pair in roots for root in (pair, pair.conjugate())]).real
    series = rho / special.factorial(np.arange(rho.size) + 2)
    return lambda t: np.exp(-3 * t) * t**2 * np.polynomial.polynomial.polyval(t, series)


def transform_with_zeros(*roots: complex) -> Transform:
    zeros = [root for pair in roots for root in (pair, pair.conjugate())]
    return Transform(np.poly(zeros).real, np.poly([-3] * (len(zeros) + 3)))


ZEROS = -4 + 2.5j, -0.75 + 1.5j, -2 + 2j
FUNCTIONS: dict[str, Function] = {
    "f1": lambda t: t**2 * np.exp(-t),
    "f2": lambda t: special.gammaincc(2, t / 2),
    "f3": lambda t: special.gammaincc(3, t / 0.75),
    "f4": lambda t: np.exp(-2 * t),
}
# With their nominal noise. The published risks need those of g2 and g3 exchanged, as here.
KERNELS: dict[str, tuple[Function, float]] = {
    "g1": (lambda t: np.exp(-5 * t) * (2 * t - np.sin(2 * t)), 0.001),
    "g2": (lambda t: np.exp(-5 * t), 0.01),
    "g3": (lambda t: np.exp(-t) * (2 * t + 1), 0.1),
    "g4": (with_zeros(*ZEROS[:2]), 0.002),
    "g5": (with_zeros(*ZEROS), 0.002),
}
TRANSFORMS = {
    "g1": Transform(np.array([8.0]), np.poly([-5, -5, -5 + 2j, -5 - 2j]).real),
    "g2": Transform(np.ones(1), np.poly([-5])),
    "g3": Transform(np.poly([-3]), np.poly([-1, -1])),
    "g4": transform_with_zeros(*ZEROS[:2]),
    "g5": transform_with_zeros(*ZEROS),
}


@cache
def kernel_estimator(kernel: str, samples: int) -> KernelEstimator:
    return KernelEstimator(np.linspace(0, END, samples), TRANSFORMS[kernel])


def convolved(t: np.ndarray, fine_g: np.ndarray, fine_f: np.ndarray) -> np.ndarray:
    ends = (fine_g[0] * fine_f + fine_f[0] * fine_g) / 2
    return np.interp(t, FINE, FINE[1] * (signal.fftconvolve(fine_g, fine_f)[: FINE.size] - ends))


def noisy(q: np.ndarray, sigma: float, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).normal(q, sigma, (RUNS, q.size))


def estimates(t: np.ndarray, g: np.ndarray, y: np.ndarray, sigma: float) -> dict[str, np.ndarray]:
    """Each method's f at `t` for every run, from the same noisy curves `y`."""
    models = {
        "penalized": PenalizedLaguerre(t, g, sigma=sigma),
        "tsvd": TruncatedSVD(t, g),
        "tikhonov": Tikhonov(t, g),
    }
    return {name: model.fit(y).impulse_response(t) for name, model in models.items()}


def risk(t: np.ndarray, estimate: np.ndarray, truth: np.ndarray) -> float:
    return float(np.trapezoid((estimate - truth) ** 2, t).mean())


def first_simulation() -> dict[str, bool]:
    ratios: dict[str, list[float]] = {}
    with (REFERENCE / "published_risks.csv").open() as file:
        cells = list(csv.DictReader(file))
    for seed, cell in enumerate(cells):
        f, (g, nominal) = FUNCTIONS[cell["f"]], KERNELS[cell["g"]]
        t, sigma = np.linspace(0, END, int(cell["n"])), nominal / 2 ** int(cell["noise_step"])
        y = noisy(convolved(t, g(FINE), f(FINE)), sigma, seed)
        found = estimates(t, g(t), y, sigma)
        found["kernel"] = kernel_estimator(cell["g"], t.size).fit(y, sigma)
        for name, estimate in found.items():
            published = float(cell["mean_ise_times_1e4"]) / 1e4
            ratios.setdefault(name, []).append(risk(t, estimate, f(t)) / published)
    means = {name: np.exp(np.mean(np.log(values))) for name, values in ratios.items()}
    near = {name: np.mean(np.array(values) <= 2) for name, values in ratios.items()}
    print(f"First simulation: risk over the published Laguerre risk, in {len(cells)} cells")
    wins = {name: np.mean(np.less(ratios["penalized"], ratios[name])) for name in ratios}
    print_table(
        ["Method", "Geometric mean", "Cells at most 2", "Largest", "Cells where penalized wins"],
        [
            [n, f"{means[n]:.2f}", f"{near[n]:.0%}", f"{max(ratios[n]):.3g}", f"{wins[n]:.0%}"]
            for n in ratios
        ],
    )
    return {
        "geometric mean ratio at most 1.15": means["penalized"] <= 1.15,
        "at least 90 % of cells at most twice the published risk": near["penalized"] >= 0.9,
    }


def second_simulation() -> None:
    beta, sigma, rows = 0.5, 60.0, []
    for (visit, first_row), name in product([("t0", 8), ("t1", 9)], ["f2", "f3", "f4"]):
        table = np.loadtxt(REFERENCE / "remiscan" / f"{visit}.csv", delimiter=",", skiprows=1)
        t, g = table[first_row:, :2].T
        t, g[0] = END * (t - t[0]) / np.ptp(t), 0
        f = FUNCTIONS[name]
        y = noisy(convolved(t, np.interp(FINE, t, g), beta * f(FINE)), sigma, len(rows))
        found = estimates(t, g, y, sigma)
        risks = [f"{1e3 * risk(t, each, beta * f(t)):.3g}" for each in found.values()]
        flows = [f"{each[:, 0].mean():.2f} ({each[:, 0].std():.2f})" for each in found.values()]
        rows.append([visit, name, *risks, *flows])
    print(f"Second simulation: measured AIFs, f(0) = {beta}, sigma = {sigma:g}")
    columns = [f"{what}, {name}" for what in ("Risk x 1000", "f(0) (SD)") for name in found]
    print_table(["AIF", "f", *columns], rows)


def main() -> int:
    if not (REFERENCE / "published_risks.csv").exists():
        print("Skipped:", ABSENT)
        return 0
    targets = first_simulation()
    second_simulation()
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
