import gzip
import shutil
import subprocess
import zipfile

import dcm2niix
import gdcm
import nibabel as nib
import numpy as np
import pytest
from pydicom.uid import ImplicitVRLittleEndian

import dcedeconv
from dcedeconv.files.images.dicom.writer import make_phantom_images

from ....helpers import AFFINE, SIGNAL, refused
from .exports import DATA, TIMES, Converted, clock, export, series


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "dicom"


def having(more, data=DATA, number=5):
    return series(lambda t, k, z: {"AcquisitionTime": clock(t)} | more(k, z), data, number)


def test_other_series_and_stray_files_are_passed_over(folder):
    report = series(number=99)[0]
    del report.PixelData, report.Rows, report.Columns
    export(folder, [*series(), *series(data=DATA[:8, :8, :3, :1], number=1), report])
    (folder / "notes.txt").write_text("exported")
    (folder / "DICOMDIR").write_bytes(b"")
    for source in folder, folder.parent / shutil.make_archive(folder, "zip", folder):
        (found := Converted(source)).assert_true()
        assert not found.said


def test_several_dynamic_series_are_listed(folder):
    export(folder, series() + series(data=DATA // 2, number=8))
    with refused("several_series", r"5 \(9 frames.*8 \(9 frames.*--series"):
        Converted(folder)
    Converted(folder, series=8).assert_true(DATA // 2)
    with refused("series_not_found", "7"):
        Converted(folder, series=7)


def test_a_single_slice(folder):
    np.testing.assert_array_equal(
        Converted(export(folder, series(data=DATA[:, :, :1]))).data, DATA[:, :, :1]
    )


def test_each_file_has_its_own_slope(folder):
    slopes = 1 + np.arange(4)[:, None] + np.arange(9) / 4
    export(folder, having(lambda k, z: {"RescaleSlope": slopes[z, k], "RescaleIntercept": -5}))
    Converted(folder).assert_true(DATA * slopes - 5)


@pytest.mark.parametrize("implicit", [False, True])
def test_the_private_slope_of_philips(folder, implicit):
    found = having(lambda k, z: {"RescaleSlope": 3, (0x2005100E, "FL"): 0.25})
    for image in found * implicit:
        image.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
    Converted(export(folder, found)).assert_true(4 * DATA)


@pytest.mark.parametrize(
    ("other", "named"),
    [
        ({"ImageType": ["ORIGINAL", "PRIMARY", "P"]}, "phase"),
        ({"Manufacturer": "GE MEDICAL SYSTEMS", (0x0043102F, "SS"): 2}, "real"),
        ({"EchoNumbers": 2}, "later echoes"),
        ({"EchoTime": 4.6}, "later echoes"),
    ],
)
def test_the_magnitude_of_the_first_echo_is_kept(folder, other, named):
    first = {"EchoNumbers": 1, "EchoTime": 2.3}
    rest = having(lambda k, z: first | other | {"SOPInstanceUID": f"1.{k}.{z}"}, DATA // 3)
    (found := Converted(export(folder, having(lambda k, z: first) + rest))).assert_true()
    assert found.codes == ["dicom_left_out"]
    assert named in found.said


@pytest.mark.parametrize(
    "syntax", ["JPEGLosslessProcess14_1", "JPEGLSLossless", "JPEG2000Lossless", "RLELossless"]
)
def test_compressed_pixels(folder, syntax):
    data = np.tile(DATA, (2, 2, 1, 1))
    for path in export(folder, series(data=data)).rglob("SECRET*"):
        reader, writer = gdcm.ImageReader(), gdcm.ImageWriter()
        reader.SetFileName(str(path))
        change = gdcm.ImageChangeTransferSyntax()
        change.SetTransferSyntax(gdcm.TransferSyntax(getattr(gdcm.TransferSyntax, syntax)))
        assert reader.Read()
        change.SetInput(reader.GetImage())
        assert change.Change()
        writer.SetFileName(str(path))
        writer.SetFile(reader.GetFile())
        writer.SetImage(change.GetOutput())
        assert writer.Write()
    Converted(folder).assert_true(data)


FAULTS = {
    "missing": (lambda s: s[:13] + s[14:], "slice_missing 2 of 4.*frame 3"),
    "doubled": (lambda s: [*s, series(data=DATA + 1)[13]], "slice_doubled 2 of 4"),
    "a gap in all": (lambda s: [im for k, im in enumerate(s) if k % 4 != 1], "slices_uneven"),
    "one volume": (lambda s: s[:4], "not_dynamic"),
    "mosaic": (
        lambda _: having(lambda k, z: {"ImageType": ["ORIGINAL", "MOSAIC"]}),
        "dicom_layout",
    ),
    "colour": (lambda _: having(lambda k, z: {"SamplesPerPixel": 3}), "data_type"),
    "no place": (lambda _: having(lambda k, z: {"ImagePositionPatient": None}), "no_geometry"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named_and_no_file_is(folder, name):
    change, cause = FAULTS[name]
    with refused(cause) as caught:
        Converted(export(folder, change(series())))
    assert "SECRET" not in str(caught.value)
    assert [path.name for path in folder.parent.iterdir()] == ["dicom"]


def test_a_file_cut_short(folder):
    path = next(export(folder, series()).rglob("SECRET7"))
    path.write_bytes(path.read_bytes()[:-40])
    with refused("file_damaged", "slice . of frame"):
        Converted(folder)


def test_an_unfinished_last_frame_is_left_out(folder):
    (found := Converted(export(folder, series()[:-2]))).assert_true(DATA[..., :-1], TIMES[:-1])
    assert found.codes == ["dicom_left_out"]


def test_a_cohort_from_dicom_has_the_maps_and_no_identifier(case, folder):
    flow, found = (
        case.flow(),
        list(make_phantom_images(np.int16(10 * SIGNAL), AFFINE, 2, tr=0.004, angle=15, number=3)),
    )
    for image in found:
        image.PatientName = image.PatientID = image.InstitutionName = "SECRET"
        image.SeriesDescription, image.StudyDate = "SECRET", "20190321"
        image.AcquisitionDateTime = "20190321" + image.AcquisitionTime
    export(folder, found)
    manifest, out = case.write("m.csv", "id,scan,aif_mask\na,dicom,aorta.nii.gz"), case.folder / "c"
    assert not dcedeconv.batch(manifest, out)[0].error  # its slices run along their normal
    assert dcedeconv.batch(manifest, out)[0].skipped
    np.testing.assert_allclose(
        nib.load(out / "a/beta.nii.gz").get_fdata(), flow[..., ::-1], rtol=0.03
    )
    dcedeconv.convert(folder, out / "scan.nii.gz")
    for path in out.rglob("*.*"):
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        for word in "SECRET", "20190321", "2019-03-21", found[0].SeriesInstanceUID:
            assert word.encode() not in content


def assert_like_dcm2niix(folder):
    subprocess.run([dcm2niix.bin, "-f", "peer", "-o", folder.parent, folder], check=True)
    ours, peer = map(
        nib.as_closest_canonical, (Converted(folder).image, nib.load(folder.parent / "peer.nii"))
    )
    np.testing.assert_allclose(ours.affine, peer.affine, atol=1e-2)
    np.testing.assert_allclose(ours.get_fdata(), peer.get_fdata(), rtol=1e-5)


def test_an_oblique_series_is_that_of_dcm2niix(folder):
    assert_like_dcm2niix(export(folder, series()))


@pytest.mark.parametrize("name", ["siemens_classic", "siemens_enhanced"])
def test_real_exports_are_those_of_dcm2niix(reference, folder, name):
    with zipfile.ZipFile(reference / "dicom" / f"{name}.zip") as archive:
        archive.extractall(folder)
    assert_like_dcm2niix(folder)


def test_a_real_export_of_one_time_point(reference, tmp_path):
    with refused("not_dynamic"):
        dcedeconv.convert(reference / "dicom/philips_enhanced.zip", tmp_path / "scan.nii")
