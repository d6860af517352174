"""Every public name has an example, and the examples run."""

import doctest

import nibabel as nib
import numpy as np
import pytest

import dcedeconv

from .helpers import TIMES, blood, command, tissue


@pytest.fixture(scope="module")
def example_data(tmp_path_factory):
    """The names that the examples use. docs/reference/python.md describes them."""
    folder = tmp_path_factory.mktemp("examples")
    command("phantom", folder, "--shape", 48, 36, 3, "--frames", 40, "--scanner", "--dicom")
    aif, curve = blood(TIMES - 15) / 200, tissue(TIMES - 15, 60, 30) / 200
    table = np.c_[TIMES, aif, curve]
    np.savetxt(
        folder / "curves.csv", table, delimiter=",", header="time_s,aorta,tumour", comments=""
    )
    (folder / "manifest.csv").write_text("id,scan,aif_mask\nfirst,scan.nii.gz,aorta.nii.gz\n")
    files = {f"{name}_file": folder / f"{name}.nii.gz" for name in ("scan", "aorta", "vfa")}
    regions = {"roi": folder / "labels.nii.gz", "labels": folder / "labels.csv"}
    result = dcedeconv.run(
        files["scan_file"], aif_mask=files["aorta_file"], no_report=True, **regions
    )
    return files | {
        "dcedeconv": dcedeconv,
        "np": np,
        "times": TIMES,
        "aif": aif,
        "tissue": curve,
        "scan": nib.load(files["scan_file"]).get_fdata(),
        "aorta": nib.load(files["aorta_file"]).get_fdata() > 0,
        "t1_map": nib.load(folder / "true_t1.nii.gz").get_fdata(),
        "scan_times": 3.0 * np.arange(40),
        "curves_file": folder / "curves.csv",
        "manifest_file": folder / "manifest.csv",
        "dicom_zip": folder / "dce.zip",
        "result_folder": result.output,
    }


@pytest.mark.parametrize("name", dcedeconv.__all__)
def test_the_example_runs(name, example_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = getattr(dcedeconv, name)
    names = example_data | {name: public}
    example = doctest.DocTestParser().get_doctest(public.__doc__, names, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed
