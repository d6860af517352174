"""What commit 37aab82 released. It wrote interface.json and study/: never write them again."""

import inspect
import json
import shutil
from importlib import import_module
from pathlib import Path

import click
import numpy as np
import pytest

import dcedeconv
from dcedeconv.cli import cli

from ..helpers import command, load, rows_of

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface.json").read_text())


def assert_takes_the_same_calls(function, released):
    now = inspect.signature(function).parameters
    for position, (name, kind, default) in enumerate(released):
        assert now[name].kind.name == kind
        assert default in (None, repr(now[name].default))
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now).index(name) == position
    for name in now.keys() - {name for name, *_ in released}:
        assert now[name].default is not inspect.Parameter.empty


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_flags(name):
    options = [each for each in cli.commands[name].params if isinstance(each, click.Option)]
    now = {
        flag: [each.nargs, each.multiple, each.is_flag] for each in options for flag in each.opts
    }
    assert {flag: now.get(flag) for flag in RELEASED["flags"][name]} == RELEASED["flags"][name]


@pytest.mark.parametrize("name", RELEASED["names"])
def test_public_names(name):
    released, found = RELEASED["names"][name], getattr(dcedeconv, name)
    assert name in dcedeconv.__all__
    assert getattr(import_module(released["module"]), name) is found
    if "signature" in released:
        assert_takes_the_same_calls(found, released["signature"])
    for method, signature in released.get("methods", {}).items():
        assert_takes_the_same_calls(getattr(found, method), signature)


@pytest.mark.parametrize("module", RELEASED["modules"])
def test_their_modules(module):
    for name, signature in RELEASED["modules"][module].items():
        found = getattr(import_module(module), name)
        if signature is not None:
            assert_takes_the_same_calls(found, signature)


def test_status_flags():
    assert {name: dcedeconv.Status[name] for name in RELEASED["status"]} == RELEASED["status"]


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / "study", tmp_path / "study"))
    return Path.cwd()


def keys(record):
    inner = {(key, name) for key in record if isinstance(record[key], dict) for name in record[key]}
    return {*record, *inner}


def test_a_released_result_is_overwritten_and_loses_no_file_key_or_column(study):
    before, folder = HERE / "study/result", study / "result"
    arguments = "run scan.nii.gz --aif-mask aorta.nii.gz --roi tissue.nii.gz -o result --save irf"
    assert "--overwrite" in command(*arguments.split()).stderr
    assert command(*arguments.split(), "--overwrite").exit_code == 0
    old, new = (json.loads((each / "run.json").read_text()) for each in (before, folder))
    assert new["created"] != old["created"]
    assert new["format_version"] == 1
    assert keys(old) <= keys(new)
    assert set(old["files"]) <= set(new["files"])
    assert old["regions"][0].keys() <= rows_of((folder / "regions.csv").read_text())[0].keys()
    tissue = load("tissue.nii.gz") > 0
    np.testing.assert_allclose(
        *(load(f / "beta.nii.gz")[tissue] for f in (folder, before)), rtol=0.1
    )


def test_a_released_cohort_is_resumed(study):
    old = rows_of((study / "cohort/cohort.csv").read_text())
    version = json.loads((study / "cohort/p01/run.json").read_text())["version"]
    outcomes = dcedeconv.batch("manifest.csv", "cohort", no_report=True)
    assert [(each.error, each.skipped) for each in outcomes] == [
        ("", version == dcedeconv.__version__)
    ] * 2
    new = rows_of((study / "cohort/cohort.csv").read_text())
    assert old[0].keys() <= new[0].keys()
    assert float(new[1]["beta_median"]) == pytest.approx(float(old[1]["beta_median"]), rel=1e-4)


def test_a_released_aif_is_reused(study):
    dcedeconv.run("scan.nii.gz", aif="cohort/p02/aif.csv", method="penalized", output="again")
    np.testing.assert_allclose(load("again/beta.nii.gz"), load("cohort/p02/beta.nii.gz"), rtol=1e-4)
