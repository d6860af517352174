"""What was released. Never write these files again.

Version 0.1.0 (37aab82) wrote interface.json and study/. Versions 0.4.0 (73c39e8) and 0.5.0
(639d259) wrote the files that are named for them, from the same inputs.
"""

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
from dcedeconv.cohort import resume
from dcedeconv.support.catalogue import CATALOGUE

from ..helpers import command, load, rows_of

HERE = Path(__file__).parent
RELEASES = [json.loads(path.read_text()) for path in sorted(HERE.glob("interface*.json"))]


def pinned(part):
    cases = [item for release in RELEASES for item in release.get(part, {}).items()]
    return pytest.mark.parametrize(("name", "released"), cases, ids=[name for name, _ in cases])


def assert_takes_the_same_calls(function, released):
    now = inspect.signature(function).parameters
    for position, (name, kind, default) in enumerate(released):
        assert now[name].kind.name == kind
        assert default in (None, repr(now[name].default))
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now).index(name) == position
    for name in now.keys() - {name for name, *_ in released}:
        assert now[name].default is not inspect.Parameter.empty


@pinned("flags")
def test_flags(name, released):
    options = [each for each in cli.commands[name].params if isinstance(each, click.Option)]
    now = {
        flag: [each.nargs, each.multiple, each.is_flag] for each in options for flag in each.opts
    }
    assert {flag: now.get(flag) for flag in released} == released


@pinned("names")
def test_public_names(name, released):
    found = getattr(dcedeconv, name)
    assert name in dcedeconv.__all__
    assert getattr(import_module(released["module"]), name) is found
    if "signature" in released:
        assert_takes_the_same_calls(found, released["signature"])
    for method, signature in released.get("methods", {}).items():
        assert_takes_the_same_calls(getattr(found, method), signature)


@pinned("modules")
def test_their_modules(name, released):
    for member, signature in released.items():
        found = getattr(import_module(name), member)
        if signature is not None:
            assert_takes_the_same_calls(found, signature)


@pinned("status")
def test_status_flags(name, released):
    assert dcedeconv.Status[name] == released


@pytest.fixture(params=["study", "study_0.4.0", "study_0.5.0"])
def study(request, tmp_path, monkeypatch):
    shutil.copytree(HERE / "study", tmp_path / "study", ignore=lambda *_: ["result", "cohort"])
    monkeypatch.chdir(shutil.copytree(HERE / request.param, tmp_path / "study", dirs_exist_ok=True))
    return Path.cwd()


def keys(record):
    inner = {(key, name) for key in record if isinstance(record[key], dict) for name in record[key]}
    return {*record, *inner}


def test_a_released_result_is_overwritten_and_loses_no_file_key_or_column(study):
    before, folder = shutil.copytree("result", study / "before"), study / "result"
    arguments = "run scan.nii.gz --aif-mask aorta.nii.gz --roi tissue.nii.gz -o result --save irf"
    if (before / "ktrans.nii.gz").exists():
        arguments += " --register --pool --kinetics extended-tofts --hematocrit 0.4"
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


@pytest.mark.parametrize("same_numbers", [True, False])
def test_a_released_cohort_is_resumed_unless_the_numbers_have_changed(
    study, monkeypatch, same_numbers
):
    old = rows_of((study / "cohort/cohort.csv").read_text())
    version = json.loads((study / "cohort/p01/run.json").read_text())["version"]
    skipped = same_numbers and version != "0.1.0"  # which wrote no checksums
    monkeypatch.setattr(resume, "__version__", version if same_numbers else "another")
    (study / "cohort/p01/mtt.nii.gz").write_bytes(b"damaged")
    outcomes = dcedeconv.batch("manifest.csv", "cohort", no_report=True)
    assert [(each.error, each.skipped) for each in outcomes] == [("", False), ("", skipped)]
    assert load("cohort/p01/mtt.nii.gz").max() > 0
    new = rows_of((study / "cohort/cohort.csv").read_text())
    assert old[0].keys() <= new[0].keys()
    assert float(new[1]["beta_median"]) == pytest.approx(float(old[1]["beta_median"]), rel=1e-4)


def test_a_released_cohort_is_exported_as_bids_with_its_maps_and_warnings(study):
    assert command("export", "cohort", "--format", "bids", "-o", "bids").exit_code == 0
    exported = [load(path) for path in (study / "bids").glob("sub-p02/**/*.nii.gz")]
    assert any(np.array_equal(values, load("cohort/p02/beta.nii.gz")) for values in exported)
    stored = json.loads((study / "cohort/p02/run.json").read_text()).get("findings", [])
    sidecar = next((study / "bids").glob("sub-p02/**/*.json")).read_text()
    assert all(finding["code"] in sidecar for finding in stored)


def test_a_released_aif_is_reused(study):
    dcedeconv.run("scan.nii.gz", aif="cohort/p02/aif.csv", method="penalized", output="again")
    np.testing.assert_allclose(load("again/beta.nii.gz"), load("cohort/p02/beta.nii.gz"), rtol=1e-4)


def test_warning_codes():
    released = {code for release in RELEASES for code in release.get("warning_codes", [])}
    assert released
    assert released <= CATALOGUE.keys()
