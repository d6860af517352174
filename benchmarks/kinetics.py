"""The extended Tofts fit, beside dcmri's model fitted curve by curve with scipy."""

import sys
import time
import warnings

import dcmri
import numpy as np
from scipy import optimize, signal
from threadpoolctl import threadpool_limits

from dcedeconv import ExtendedTofts

from .common import print_table, verdict
from .tissues import AIFS, STEP

TIMES, ARRIVAL, SNR = np.arange(0, 300, 3.0), 25.0, 30
CURVES, PEER_CURVES = 20_000, 300


def simulate(longest_delay: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The AIF, the curves, and Ktrans (1/min), ve and vp of the first PEER_CURVES."""
    rng, fine = np.random.default_rng(0), np.arange(0, TIMES[-1], STEP)
    plasma = AIFS["usual injection"](fine)
    plasma *= 6 / plasma.max()
    truth = np.exp(rng.uniform(*np.log([[0.03, 0.1, 0.01], [0.8, 0.6, 0.12]]), (PEER_CURVES, 3)))
    clean = []
    for ktrans, ve, vp in truth / [60, 1, 1]:
        f = ktrans * np.exp(-ktrans / ve * fine) * np.where(fine > 0, 1, 0.5)
        tissue = vp * plasma + STEP * signal.fftconvolve(plasma, f)[: fine.size]
        clean.append(np.interp(TIMES - ARRIVAL - longest_delay * rng.random(), fine, tissue))
    curves = np.resize(clean, (CURVES, TIMES.size))
    noisy = rng.normal(curves, curves.max(axis=1, keepdims=True) / SNR)
    noisy -= noisy[:, TIMES < ARRIVAL].mean(axis=1, keepdims=True)  # as from a signal
    return np.interp(TIMES - ARRIVAL, fine, plasma), noisy, truth


def ours(aif: np.ndarray, curves: np.ndarray) -> np.ndarray:
    fit = ExtendedTofts(TIMES, aif, baseline_frames=9).fit(curves)
    return np.column_stack([fit.ktrans, fit.ve, fit.vp])


def theirs(aif: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """It too gets a delay, by shifting its curve."""

    def model(t: np.ndarray, ktrans: float, ve: float, vp: float, delay: float) -> np.ndarray:
        tissue = dcmri.conc_tissue(aif, t=t, kinetics="HF", H=0, vb=vp, vi=ve, PS=ktrans / 60)
        return np.interp(t - delay, t, tissue)

    start, bounds = [0.2, 0.3, 0.05, 2], ([0, 1e-3, 0, -3], [15, 1, 1, 24])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = [optimize.curve_fit(model, TIMES, y, start, bounds=bounds)[0] for y in curves]
    return np.array(fits)[:, :3]


def main() -> int:
    rows, targets = [], {}
    for longest in 0, 8:
        aif, curves, truth = simulate(longest)
        errors = {}
        ours(aif, curves[:1])  # loads the compiled code
        for name, method, count in ("dcedeconv", ours, CURVES), ("dcmri", theirs, PEER_CURVES):
            with threadpool_limits(1):
                start = time.perf_counter()
                found = method(aif, curves[:count])[:PEER_CURVES]
                rate = count / (time.perf_counter() - start)
            errors[name] = np.median(np.abs(found / truth - 1), axis=0)
            shares = (f"{error:.1%}" for error in errors[name])
            rows.append([f"0 to {longest} s" if longest else "None", name, *shares, f"{rate:,.0f}"])
        met = bool(np.all(errors["dcedeconv"] <= 1.2 * errors["dcmri"]))
        targets[f"delays up to {longest} s: at most 1.2 times dcmri's errors"] = met
    print("Median errors, and the speed on one core")
    print_table(["Delays", "Tool", "Ktrans", "ve", "vp", "Curves a second"], rows)
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
