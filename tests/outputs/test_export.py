import shutil
import subprocess

import highdicom
import numpy as np
import pydicom
import pytest

from dcedeconv.files.images.dicom.derived import DerivedMap, quantise
from dcedeconv.files.images.dicom.writer import make_phantom_images

from ..files.images.dicom.exports import OBLIQUE, export
from ..helpers import ARTERY, DT, SIGNAL, command, image, refusal, required

NAME = "Müller^Jürgen"


@pytest.fixture
def study(case):
    found = list(make_phantom_images(np.int16(SIGNAL), OBLIQUE, DT, tr=0.004, angle=15, number=5))
    for each in found:
        each.SpecificCharacterSet, each.PatientName = "ISO_IR 100", NAME
        each.BodyPartExamined = "BREAST"  # with which a Laterality is due
    case.mask = case.save(image(ARTERY, OBLIQUE), "aorta.nii")
    return export(case.folder / "study", found)


def test_maps_return_to_their_places_in_a_valid_series(case, study):
    turned = np.array([[2, -1], [0, 1], [1, -1]])
    case.with_scan(image(SIGNAL, OBLIQUE).as_reoriented(turned)).run(
        kinetics="tofts", describe=True
    )
    maps = case.folder / "maps"
    assert command("export", case.out, "--like", study, "-o", maps).exit_code == 0
    truth = case.with_scan(image(SIGNAL, OBLIQUE)).run(kinetics="tofts").maps
    source = pydicom.dcmread(next(study.rglob("SECRET*")))
    for name, unit in ("beta", "mL/min/100mL"), ("ktrans", "1/min"):
        files = [pydicom.dcmread(path) for path in sorted((maps / name).iterdir())]
        found = [highdicom.Image.from_dataset(each).get_frame(1).T for each in files]
        values = truth[name].get_fdata()
        np.testing.assert_allclose(np.stack(found, -1), values, rtol=1e-3, atol=values.max() / 3e4)
        np.testing.assert_allclose(
            files[2].ImagePositionPatient, (OBLIQUE @ [0, 0, 2, 1])[:3] * [-1, -1, 1], atol=1e-4
        )
        assert (files[0].PatientName, files[0].StudyInstanceUID) == (NAME, source.StudyInstanceUID)
        title = "Blood flow (beta)" if name == "beta" else name
        assert files[0].SeriesDescription == f"{title} [{unit}] NOT FOR DIAGNOSIS"
    for path in maps.glob("*/0001.dcm"):
        validator = required(shutil.which("dciodvfy"), "dciodvfy")
        said = subprocess.run([validator, path], capture_output=True, text=True, errors="replace")
        assert "MRImage" in said.stderr
        assert "Error" not in said.stderr


@pytest.mark.parametrize("change", [np.diag([1.1, 1, 1, 1]), np.eye(4) + np.eye(4, k=3)])
def test_another_grid_is_refused(case, study, change):
    case.mask = case.save(image(ARTERY, OBLIQUE @ change), "aorta.nii")
    case.with_scan(image(SIGNAL, OBLIQUE @ change)).run()
    assert (
        refusal("export", case.out, "--like", study, "-o", case.folder / "maps").code
        == "grids_differ"
    )
    assert not (case.folder / "maps").exists()


def test_a_wild_voxel_costs_the_others_no_precision(caplog):
    stored, step = quantise(DerivedMap("beta", "", "", np.array([7.0, 1e9]), (0, 200), 1, None))
    assert stored[0] * step == pytest.approx(7, abs=0.41)
    assert [record.code for record in caplog.records] == ["export_clipped"]
