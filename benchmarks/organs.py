"""The speed of each kinetic model on one core, beside dcmri's, and the memory that it adds.

Usage: python -m benchmarks.organs [--memory]
"""

import os
import subprocess
import sys
import tempfile
import time

import dcmri
import numpy as np
from threadpoolctl import threadpool_limits

from dcedeconv.kinetics.models import MODELS

TIMES = np.arange(165) * 2.0
AIF = 1000 * dcmri.aif_parker(TIMES, BAT=30)  # In mM.
CURVES = 20_000


def simulate(count):
    """Return exchange curves from dcmri, with a peak SNR of 30."""
    rng = np.random.default_rng(0)
    values = np.exp(
        rng.uniform(np.log([15, 0.03, 3, 0.1]), np.log([100, 0.15, 25, 0.45]), (200, 4))
    )
    clean = np.array(
        [
            dcmri.conc_tissue(
                AIF, t=TIMES, kinetics="2CX", H=0, Fb=fp / 6000, vb=vp, PS=ps / 6000, vi=ve
            )
            for fp, vp, ps, ve in values
        ]
    )
    curves = np.resize(clean, (count, TIMES.size))
    return rng.normal(curves, curves.max(axis=1, keepdims=True) / 30)


def time_dcmri(curves):
    """Return how many curves per second dcmri's 2CXM fits with scipy's least squares."""
    from scipy.optimize import curve_fit

    def model(_, fp, vp, ps, ve):
        return dcmri.conc_tissue(AIF, t=TIMES, kinetics="2CX", H=0, Fb=fp, vb=vp, PS=ps, vi=ve)

    start = time.perf_counter()
    for curve in curves:
        curve_fit(model, TIMES, curve, [0.01, 0.1, 0.003, 0.3], bounds=(1e-6, 1))
    return len(curves) / (time.perf_counter() - start)


def measure_run(folder, *options):
    """Return the seconds and the peak memory in MB of one run on the phantom in `folder`."""
    run = f"run {folder}/scan.nii.gz --aif-mask {folder}/aorta.nii.gz --overwrite -q -j 2"
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "dcedeconv", *run.split(), *options], stderr=subprocess.DEVNULL
    )
    usage = os.wait4(process.pid, 0)[2]
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def report_memory():
    """Print the time and the memory of a full-size run, without and with each model."""
    with tempfile.TemporaryDirectory() as folder:
        phantom = f"phantom {folder} --shape 256 256 16 --frames 91 -q"
        subprocess.run([sys.executable, "-m", "dcedeconv", *phantom.split()], check=True)
        for name in None, *MODELS:
            seconds, peak = measure_run(folder, *(["--kinetics", name] if name else []))
            print(f"{name or 'no model':16} {seconds:6.1f} s {peak:6.0f} MB")


def report_speed():
    """Print the number of curves that each model fits in a second."""
    curves = simulate(CURVES)
    with threadpool_limits(1):
        for name, kind in MODELS.items():
            model = kind(TIMES, AIF, baseline_frames=12)
            model.fit(curves)  # This compiles the kernels, and builds every table.
            start = time.perf_counter()
            model.fit(curves)
            print(f"{name:16} {CURVES / (time.perf_counter() - start):9,.0f} curves/s")
        print(f"{'dcmri, 2CXM':16} {time_dcmri(curves[:40]):9,.0f} curves/s")


if __name__ == "__main__":
    report_memory() if "--memory" in sys.argv else report_speed()
