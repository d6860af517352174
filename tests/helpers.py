"""Curves with a closed form, and a small scan made of them."""

import csv
import io
import json
import logging
import os
import re
import sys
import time
from contextlib import contextmanager
from functools import cache

import click
import nibabel as nib
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.special import gammainc
from scipy.stats import gamma

import dcedeconv
from dcedeconv.cli import cli
from dcedeconv.phantom import simulate

PROGRAM = [sys.executable, "-m", "dcedeconv"]
AFFINE = np.array([[-2.0, 0, 0, 9], [0, 2, 0, -7], [0, 0, 5, 3], [0, 0, 0, 1]])
USUAL_MAPS = [
    "beta",
    "beta_sd",
    "delay",
    "volume",
    "mtt",
    "residual",
    "m",
    "a",
    "status",
    "anatomy",
]
DT, FRAMES, ARRIVAL = 2.0, 70, 15.0
TIMES = DT * np.arange(FRAMES)
PASSES = [(9000.0, 4, 0.45), (30000.0, 3, 0.06)]  # area, shape and rate of gamma densities


def blood(t):
    return sum(area * gamma.pdf(t, shape, scale=1 / rate) for area, shape, rate in PASSES)


def tissue(t, flow, mtt):
    """blood * (flow / 6000) exp(-t / mtt), in closed form, for an MTT above 17 s."""
    t, k = np.maximum(t, 0), 1 / mtt
    parts = (
        area * (rate / (rate - k)) ** shape * gammainc(shape, (rate - k) * t)
        for area, shape, rate in PASSES
    )
    return flow / 6000 * np.exp(-k * t) * sum(parts)


def make_signal(shape=(6, 5, 3), times=TIMES, noise=1.0):
    """Signal, artery, true flow and true delay. No flip or swap of axes leaves it alike."""
    rng = np.random.default_rng(0)
    flow, delay = rng.uniform(40, 160, shape), rng.uniform(0, 4, shape)
    curves = tissue(times - ARRIVAL - delay[..., None], flow[..., None], 30)
    artery = np.zeros(shape, np.uint8)
    artery[1:4, :2, :2] = 1
    curves[artery > 0] = blood(times - ARRIVAL)
    return np.float32(200 + rng.normal(curves, noise)), artery, flow, delay


SIGNAL, ARTERY, FLOW, DELAY = make_signal()
TISSUE = ARTERY == 0


def image(data, affine=AFFINE, dt=DT, unit="sec", kind=nib.Nifti1Image):
    result = kind(data, affine)
    result.set_qform(affine, 1)
    result.set_sform(affine, 1)
    result.header.set_xyzt_units("mm", unit)
    result.header["pixdim"][4] = dt
    return result


@cache
def body(shape=(64, 48, 4), frames=60, dt=3.0, noise=5, seed=0, **options):
    """A phantom. Tests share it, so they must not change it."""
    return simulate(shape, frames, dt, noise, seed, **options)


def load(path):
    return nib.load(path).get_fdata()


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


@contextmanager
def logged_codes():
    """Collect the codes of the warnings that are logged inside the block."""
    found = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = lambda record: found.append(getattr(record, "code", None))
    logging.getLogger("dcedeconv").addHandler(handler)
    try:
        yield found
    finally:
        logging.getLogger("dcedeconv").removeHandler(handler)


def command(*arguments):
    """Run a command. The result's `codes` are those of its warnings."""
    with logged_codes() as found:
        done = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    done.codes = found
    return done


def refusal(*arguments):
    """Return the error with which a command stops."""
    done = CliRunner().invoke(cli, list(map(str, arguments)), standalone_mode=False)
    assert isinstance(done.exception, click.ClickException), done.output
    return done.exception.__cause__


@contextmanager
def refused(code, names=""):
    """Expect an error with this code and a remedy.

    `names` is a pattern for the files, options and numbers that the message must name. It may
    also follow the code after a space.
    """
    code, _, more = code.partition(" ")
    with pytest.raises(dcedeconv.DcedeconvError) as caught:
        yield caught
    assert caught.value.code == code, caught.value
    assert caught.value.remedy
    assert re.search(f"{names}.*{more}", str(caught.value), re.DOTALL), caught.value


def codes(result, level="warning"):
    """Return the codes of a result's warnings, or of its notes."""
    return [each["code"] for each in result.record["findings"] if each["level"] == level]


def required(found, name):
    if not found:
        assert not os.environ.get("DCEDECONV_REQUIRE_TOOLS"), f"{name} is required"
        pytest.skip(f"{name} is not on the PATH")
    return found


def snapshot(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return found


class Case:
    """A scan and its mask in a folder. Tests replace either."""

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.folder, self.out = folder, folder / "out"
        self.scan, self.mask = self.save(SIGNAL, "scan.nii.gz"), self.save(ARTERY, "aorta.nii.gz")

    def save(self, content, name="scan.nii.gz"):
        (image(content) if isinstance(content, np.ndarray) else content).to_filename(
            self.folder / name
        )
        return self.folder / name

    def write(self, name, text, encoding="utf-8"):
        (self.folder / name).write_bytes(text.encode(encoding))
        return self.folder / name

    def hold(self, phantom, signal=None, dt=3.0, mask=None):
        """Make the phantom the scan, with another signal or mask if one is given."""
        signal = phantom.images["scan"] if signal is None else signal
        mask = phantom.images["aorta"] if mask is None else np.uint8(mask)
        self.scan = self.save(image(signal, phantom.affine, dt), "scan.nii")
        self.mask = self.save(image(mask, phantom.affine), "aorta.nii")
        return self

    def with_scan(self, content):
        self.scan = self.save(content)
        return self

    def said(self, **options):
        """Return the codes of the warnings, or "error:" with the code of the error."""
        try:
            return codes(self.run(**options))
        except dcedeconv.InputError as error:
            return [f"error:{error.code}"]

    def sidecar(self, **fields):
        self.write("scan.json", json.dumps(fields))

    def run(self, **options):
        usual = {"aif_mask": self.mask, "output": self.out, "overwrite": True, "no_report": True}
        return dcedeconv.run(self.scan, **usual | options)

    def command(self, *options):
        return command("run", self.scan, "--aif-mask", self.mask, "-o", self.out, *options)

    def map(self, name):
        return load(self.out / f"{name}.nii.gz")

    def flow(self, **options):
        self.warnings = codes(self.run(**options))
        return self.map("beta")
