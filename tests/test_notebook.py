import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import dcedeconv

from .helpers import AFFINE, ARTERY, SIGNAL, TIMES, TISSUE, load, refused


def test_images_and_arrays_give_what_files_give(clean_flow):
    scan = nib.Nifti1Image(SIGNAL, AFFINE)
    scan.set_data_dtype(np.uint8)  # what a header says must not round the values
    artery = nib.Nifti1Image(ARTERY, AFFINE)
    result = dcedeconv.run(scan, aif_mask=artery, times=TIMES, roi={"all": TISSUE}, no_report=True)
    np.testing.assert_array_equal(result.maps["beta"].get_fdata(), clean_flow)
    np.testing.assert_array_equal(result.maps["beta"].affine, AFFINE)
    assert result.regions[0]["region"] == "all"
    assert result.regions[0]["beta_median"] == pytest.approx(np.median(clean_flow[TISSUE]))
    assert repr(result).endswith(": 10 maps, 1 region, 0 warnings>")
    assert dcedeconv.load(result.output) == result
    assert scan.get_filename() is None


def test_a_loaded_image_keeps_its_sidecar_and_its_file(case):
    case.sidecar(RepetitionTimeExcitation=0.004, FlipAngle=25)
    result = case.run(signal="spgr")
    flow = result.maps["beta"]
    case.scan = nib.load(case.scan)
    np.testing.assert_array_equal(case.flow(signal="spgr"), flow.get_fdata())
    with refused("output_is_input"):
        case.run(mask=nib.load(case.out / "m.nii.gz"))


@pytest.mark.parametrize("version", ["study", "study_0.4.0"])
def test_released_results_load_whole(version):
    folder = Path(__file__).parent / "released" / version / "result"
    result = dcedeconv.load(folder)
    assert {f"{name}.nii.gz" for name in result.maps} == {f.name for f in folder.glob("*.gz")}
    for name, found in result.maps.items():
        np.testing.assert_array_equal(found.get_fdata(), load(folder / f"{name}.nii.gz"))
    assert result.regions == json.loads((folder / "run.json").read_text())["regions"]


def test_images_in_memory_are_not_written_to_disk(case, monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("an image was saved")

    monkeypatch.setattr(nib.Nifti1Image, "to_filename", refuse)
    monkeypatch.setattr("tempfile.tempdir", str(case.folder / "absent"))
    case.scan, case.mask = nib.Nifti1Image(SIGNAL, AFFINE), ARTERY
    assert case.flow(times=TIMES).max() > 0
