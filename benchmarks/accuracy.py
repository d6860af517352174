"""Flow, volume and MTT against known truth, for every method and for dcmri at its best."""

import sys
from collections import defaultdict
from collections.abc import Iterable
from itertools import product

import dcmri
import numpy as np

from dcedeconv import Settings
from dcedeconv.aif.bolus import locate_bolus
from dcedeconv.aif.curves import AifOptions, ArterialCurve, Frames, PreparedAif
from dcedeconv.aif.preparation import convert_bolus
from dcedeconv.deconvolution.methods import METHODS
from dcedeconv.enhancement.calibration import Calibration
from dcedeconv.support.findings import ignore_finding
from dcedeconv.workflow.analysis import Analysis

from .common import print_table, verdict
from .tissues import AIFS, PROTOCOLS, TUNING_SHAPES, UNSEEN_SHAPES, simulate

SHAPES = TUNING_SHAPES + UNSEEN_SHAPES
SNRS, LONGEST_DELAYS, VOXELS = (10, 30, 100), (0, 8), 12
PEER = list(product(["TSVD", "Tikhonov"], [0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3]))
HARDER = {
    "all, with 5 % noise in the AIF": {"flicker": 0.05},
    "all, with noise correlated over 20 s": {"memory": 20.0},
}
Columns = dict[str, np.ndarray]


def peer_estimates(prepared: PreparedAif, curves: np.ndarray) -> dict[str, Columns]:
    """dcmri needs even times, so uneven curves are interpolated to their shortest interval."""
    times, first = prepared.times[prepared.kept], prepared.baseline - 1
    step = np.diff(times).min()
    even = np.arange(times[first], times[-1] + step / 2, step)
    aif = np.interp(even, times, prepared.aif[prepared.kept])
    tissue = np.transpose([np.interp(even, times, curve) for curve in curves])
    found = {}
    for method, tol in PEER:
        f = dcmri.deconv(tissue, aif, step, method=method, tol=tol)
        volume = 100 * np.trapezoid(f, dx=step, axis=0)
        found[f"dcmri {method} {tol}"] = {"beta": 6000 * f.max(axis=0), "volume": volume}
    return found


def run_studies(
    seed: int = 2026, methods: Iterable[str] = METHODS, **noise: float
) -> tuple[Columns, dict[str, Columns]]:
    """The conditions and truth of every curve, and every method's estimates."""
    rng = np.random.default_rng(seed)
    parts: dict[str, list[Columns]] = defaultdict(list)
    for protocol, aif, snr, longest in product(PROTOCOLS, AIFS, SNRS, LONGEST_DELAYS):
        times = PROTOCOLS[protocol]
        study = simulate(
            rng, times, AIFS[aif], SHAPES, snr=snr, longest_delay=longest, voxels=VOXELS, **noise
        )
        raw = study.curves.reshape(-1, times.size)
        frames = Frames(times, np.arange(times.size), 0)
        bolus = locate_bolus(frames, ArterialCurve(study.aif, ""), raw.T, AifOptions())
        prepared = convert_bolus(bolus, Calibration(None, 1.44), AifOptions(), ignore_finding)
        curves = prepared.enhance(raw.T[prepared.kept], None)[0]
        for method in methods:
            parts[method].append(
                Analysis(prepared, Settings(method=method), ignore_finding).fit(curves).maps
            )
        for name, found in peer_estimates(prepared, curves).items():
            parts[name].append(found)
        conditions = {"protocol": protocol, "aif": aif, "snr": f"SNR {snr}"}
        conditions["lag"] = f"delays of 0 to {longest} s" if longest else "no delay"
        parts["truth"].append(
            {name: np.full(len(raw), value) for name, value in conditions.items()}
            | {"shape": np.repeat([shape.__name__.replace("_", " ") for shape in SHAPES], VOXELS)}
            | {name: getattr(study, name).ravel() for name in ("beta", "delay", "volume")}
        )
    joined = {
        name: {key: np.concatenate([part[key] for part in each]) for key in each[0]}
        for name, each in parts.items()
    }
    return joined.pop("truth"), joined


def harder_row(label: str, noise: dict[str, float]) -> list[str]:
    truth, found = run_studies(methods=["bayes"], **noise)
    ratios = {name: each["beta"] / truth["beta"] - 1 for name, each in found.items()}
    ours, bias = np.median(np.abs(ratios["bayes"])), np.median(ratios["bayes"])
    theirs = min(np.median(np.abs(ratios[name])) for name in found if name not in METHODS)
    covered = np.abs(ratios["bayes"]) * truth["beta"] <= 1.96 * found["bayes"]["beta_sd"]
    return row_of(label, ours, theirs, bias, covered.mean())


def row_of(label: str, ours: float, theirs: float, bias: float, covered: float) -> list[str]:
    return [
        label,
        f"{ours:.1%}",
        f"{theirs:.1%}",
        f"{ours / theirs:.2f}",
        f"{bias:+.0%}",
        f"{covered:.0%}",
    ]


def main() -> int:
    truth, found = run_studies()
    errors = {name: np.abs(each["beta"] / truth["beta"] - 1) for name, each in found.items()}
    peers = [name for name in found if name not in METHODS]
    best = min(peers, key=lambda name: np.median(errors[name]))
    bayes = found["bayes"]
    covered = np.abs(bayes["beta"] - truth["beta"]) <= 1.96 * bayes["beta_sd"]

    rows = []
    for name in [*METHODS, best]:
        volume = found[name]["volume"] / truth["volume"]
        with np.errstate(divide="ignore"):  # a flow of 0 is an infinite error
            mtt = volume * truth["beta"] / found[name]["beta"]
        shares = np.median(errors[name]), np.quantile(errors[name], 0.9)
        shares += (
            np.mean(found[name]["beta"] < 0),
            *np.median(np.abs([volume - 1, mtt - 1]), axis=1),
        )
        rows.append([name, *(f"{share:.1%}" for share in shares)])
    print(f"{covered.size} curves. Errors are absolute, relative to the truth.")
    print_table(
        [
            "Method",
            "Flow, median",
            "Flow, 90th percentile",
            "Negative flows",
            "Volume, median",
            "MTT, median",
        ],
        rows,
    )
    print(
        f"Median delay error of bayes: {np.median(np.abs(bayes['delay'] - truth['delay'])):.2f} s"
    )

    unseen = np.isin(truth["shape"], [shape.__name__.replace("_", " ") for shape in UNSEEN_SHAPES])
    groups = {"all": unseen | True, "shapes not used in tuning": unseen}
    for key in "protocol", "aif", "snr", "lag", "shape":
        groups |= {value: truth[key] == value for value in dict.fromkeys(truth[key])}
    rows, ratios = [], {}
    for label, chosen in groups.items():
        ours = np.median(errors["bayes"][chosen])
        theirs = min(np.median(errors[name][chosen]) for name in peers)
        bias = np.median(bayes["beta"][chosen] / truth["beta"][chosen] - 1)
        ratios[label] = ours / theirs
        rows.append(row_of(label, ours, theirs, bias, covered[chosen].mean()))
    for label, noise in HARDER.items():
        rows.append(harder_row(label, noise))
    print_table(
        [
            "Curves",
            "bayes",
            "dcmri's best for the row",
            "Ratio",
            "Bias of bayes",
            "95 % interval covers",
        ],
        rows,
    )
    targets = {}
    for label in list(groups)[:2]:
        targets[f"{label}: median error at most 0.8 times dcmri's best"] = ratios[label] <= 0.8
        targets[f"{label}: coverage of at least 90 %"] = covered[groups[label]].mean() >= 0.9
    names = list(dict.fromkeys(truth["shape"]))
    worst, least = (
        max(ratios[name] for name in names),
        min(covered[groups[n]].mean() for n in names),
    )
    targets[f"every shape: at most 1.25 times dcmri's error ({worst:.2f})"] = worst <= 1.25
    targets[f"every shape: coverage of at least 90 % ({least:.1%})"] = least >= 0.9
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
