"""A study as an archive exports it: the scan among other series and strays."""

import io
import json
import shutil
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from pydicom.encaps import encapsulate
from pydicom.uid import DeflatedExplicitVRLittleEndian, JPEGBaseline8Bit

import dcedeconv
from dcedeconv.files.images.dicom.writer import make_phantom_images
from dcedeconv.simulation.scanner import ANGLES, FLIP_ANGLE, TR

from ....helpers import body, codes, command, image, load, refused
from .exports import DATA, TIMES, Converted, clock, export, series

SUBTRACTED = {"ImageType": ["DERIVED", "PRIMARY", "SUBTRACT"]}


def timed(start=0, **elements):
    return lambda t, k, z: {"AcquisitionTime": clock(start + t)} | elements


def others():
    """A localiser, a subtraction and a derived map."""
    return [
        *series(timed(-300, SeriesDescription="localiser", FlipAngle=40), DATA[:9, :, :2, :1], 1),
        *series(timed(**SUBTRACTED), DATA // 2, 6),
        *series(timed(60, ImageType=["DERIVED", "PRIMARY", "MIP"]), DATA[..., :1], 7),
    ]


@pytest.fixture(scope="module")
def contents(tmp_path_factory):
    folder = export(tmp_path_factory.mktemp("study"), series() + others())
    return [path.read_bytes() for path in sorted(folder.rglob("SECRET*"))]


@settings(max_examples=15)
@given(
    st.randoms(), st.integers(0, 30), st.lists(st.binary(max_size=300), max_size=4), st.booleans()
)
def test_order_names_repeats_and_strays_change_nothing(
    tmp_path, contents, random, repeats, strays, zipped
):
    shutil.rmtree(folder := tmp_path / "study", ignore_errors=True)
    files = [*contents, *random.choices(contents, k=repeats), *strays]
    random.shuffle(files)
    for k, content in enumerate(files):
        path = folder / random.choice(["", "a", "a/b"]) / f"{k}{random.choice(['', '.dcm', '.1'])}"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    if zipped:
        folder = tmp_path / shutil.make_archive(folder, "zip", folder)
    Converted(folder).assert_true()


def test_frames_before_the_contrast_may_be_named_apart(tmp_path):
    early = series(timed(SeriesDescription="pre"), DATA[..., :3])
    late = series(lambda t, k, z: {"AcquisitionTime": clock(TIMES[k + 3])}, DATA[..., 3:], 6)
    Converted(export(tmp_path / "a", early + late)).assert_true()


def test_later_frames_are_named_and_can_be_asked_for(tmp_path):
    folder = export(tmp_path / "a", series() + series(timed(300), DATA[..., :2] + 1, 6))
    assert "--series" in Converted(folder).said
    both = Converted(folder, series="5,6")
    both.assert_true(np.concatenate([DATA, DATA[..., :2] + 1], -1), [*TIMES, 300, 302.3])


def test_a_linked_folder_is_followed_and_a_loop_is_not(tmp_path):
    folder = export(tmp_path / "a", series())
    (folder / "D1").rename(tmp_path / "elsewhere")
    (folder / "D1").symlink_to(tmp_path / "elsewhere")
    (folder / "loop").symlink_to(folder)
    Converted(folder).assert_true()


def test_a_jpeg_that_contradicts_its_header(tmp_path):
    found = series()
    Image.fromarray(np.uint8(DATA[:8, :8, 0, 0])).save(jpeg := io.BytesIO(), "JPEG")
    found[7].PixelData = encapsulate([jpeg.getvalue()])
    found[7].file_meta.TransferSyntaxUID = JPEGBaseline8Bit
    with refused("file_damaged", "study, series 5: .* slice 4 of frame 1"):
        Converted(export(tmp_path / "study", found))


def test_small_files_that_expand_are_left_out(tmp_path):
    stray = series(number=9)[0]
    stray.file_meta.TransferSyntaxUID = DeflatedExplicitVRLittleEndian
    stray.EncapsulatedDocument = bytes(2**26)
    folder = export(tmp_path / "study", [*series(), stray])
    with zipfile.ZipFile(shutil.make_archive(folder, "zip", folder), "a", 8) as archive:
        archive.writestr("zeros", bytes(2**26))
    converted = Converted(tmp_path / "study.zip")
    converted.assert_true()
    assert converted.codes == ["dicom_damaged"]


@pytest.fixture(scope="module")
def patient():
    return body((40, 32, 4), 40, 4.0, 2, scanner=True)


def write_study(folder, patient, gains=(1, 1, 1, 1), edit=lambda image, k: None):
    def one(data, number, angle, start):
        volumes = np.int16(np.round(data)).reshape(*data.shape[:3], -1)
        found = list(
            make_phantom_images(volumes, patient.affine, 4, tr=TR, angle=angle, number=number)
        )
        for index, each in enumerate(found):
            each.AcquisitionTime = clock(start + 4 * (index // data.shape[2]))
            each.StudyInstanceUID, each.FrameOfReferenceUID = "1.2.3", "1.2.4"
            edit(each, number)
        return found

    scan, vfa = patient.images["scan"], patient.images["vfa"]
    found = one(scan, 10, FLIP_ANGLE, 0) + one(scan[..., -1], 11, ANGLES[0], 600)
    for k, (angle, gain) in enumerate(zip(ANGLES, gains, strict=False)):
        found += one(gain * vfa[..., k], 2 + k, angle, -200 + 20 * k)
    (export(folder, found) / "notes.txt").write_text("SECRET")
    return folder, len(found)


def test_auto_needs_nothing_but_the_study(tmp_path, patient):
    study, count = write_study(tmp_path / "study", patient)
    image(patient.images["aorta"], patient.affine).to_filename(mask := tmp_path / "aorta.nii")
    options = "--auto", "--aif-mask", mask, "--no-report", "-v", "-o", tmp_path / "out"
    done = command("run", study, *options)
    record = (tmp_path / "out/run.json").read_text()
    inventory = json.loads(record)["inventory"]
    assert sum(row.get("images", 0) for row in inventory) == count
    assert [row["series"] for row in inventory if "after" in row["fate"]] == ["11"]
    assert "left out" in done.output and "SECRET" not in record + done.output
    tissue = patient.images["labels"] > 0
    ratio = load(tmp_path / "out/t1.nii.gz")[tissue] / patient.images["true_t1"][tissue]
    assert np.median(ratio) == pytest.approx(1, abs=0.03)


def ge_gain(image, number):
    image.Manufacturer = "GE MEDICAL SYSTEMS"
    image.private_block(0x19, "GEMS_ACQU_01", create=True).add_new(0x8A, "SS", 12 + (number == 2))


FAULTS = {
    "gain": ge_gain,
    "slope": lambda image, _: image.update({"Manufacturer": "Philips"}),
    "another patient": lambda image, k: image.update({"PatientID": "AB"[k == 2]}),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_what_spoils_t1_is_named(tmp_path, patient, cause):
    study, _ = write_study(tmp_path / "study", patient, (1.4, 1, 1, 1), FAULTS[cause])
    image(patient.images["aorta"], patient.affine).to_filename(mask := tmp_path / "aorta.nii")
    options = {"signal": "spgr", "method": "tsvd", "no_report": True, "output": tmp_path / "out"}
    result = dcedeconv.run(study, aif_mask=mask, vfa=[study], **options)
    assert ("vfa_visit" if cause == "another patient" else "vfa_gain") in codes(result)


def test_own_maps_diffusion_and_old_lossy_compression(tmp_path):
    def diffusion(t, k, z):
        return {"AcquisitionTime": clock(t + 900), "DiffusionBValue": 100.0 * k}

    own = series(timed(600, Manufacturer="dcedeconv"), number=9000)
    assert (
        Converted(export(tmp_path / "a", series() + series(diffusion, number=7) + own)).codes == []
    )
    lossy = series(timed(LossyImageCompressionRatio=8))
    assert Converted(export(tmp_path / "b", lossy)).codes == ["lossy"]
