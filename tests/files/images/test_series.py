import gzip

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcedeconv import InputError, Status
from dcedeconv.files.images import nifti
from dcedeconv.files.inputs import open_series

from ...helpers import ARTERY, DT, FRAMES, SIGNAL, image, refused


def read(*paths):
    series = open_series(paths, None, print)
    return (
        series.read().at(np.arange(series.grid.voxels)).T.reshape(*series.grid.shape, -1, order="F")
    )


@pytest.mark.parametrize("dtype", ["u1", "<i2", ">i2", ">u2", "i4", "u4", ">f4", "f8"])
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "A.NII.GZ", "a.nii.bz2"])
@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image])
def test_every_type_reads_as_nibabel_reads_it(case, dtype, name, kind):
    header = kind.header_class(endianness=">" if ">" in dtype else "<")
    header.set_data_dtype(dtype)
    path = case.save(kind(SIGNAL, np.eye(4), header), name)
    np.testing.assert_allclose(read(path), nib.load(path).get_fdata(), rtol=1e-6)


def test_five_axes_and_a_single_slice(case):
    np.testing.assert_array_equal(read(case.save(SIGNAL[:, :, :, None])), SIGNAL)
    case.save(SIGNAL[:, :, :1])
    case.mask = case.save(ARTERY[:, :, 0], "flat.nii")
    assert case.flow().shape == (6, 5, 1)


@pytest.mark.parametrize("pattern", ["dyn_{}.nii", "s3_t{}_e1.nii", "t{:.2f}.nii"])
def test_one_file_per_frame_in_the_order_of_their_numbers(case, clean_flow, pattern):
    step = 1.25 if "f" in pattern else 1
    case.scan = sorted(case.save(SIGNAL[..., k], pattern.format(k * step)) for k in range(FRAMES))
    np.testing.assert_array_equal(case.flow(dt=DT), clean_flow)
    with refused("no_frame_times", "--dt"):
        case.run()


def test_a_missing_repeated_or_foreign_frame(case):
    frames = [case.save(SIGNAL[..., k], f"dyn_{k}.nii") for k in range(FRAMES)]
    other = case.save(image(SIGNAL[..., 0], np.eye(4)), "dyn_70.nii")
    for case.scan, cause in [
        (frames[:30] + frames[31:], "frame_missing 30"),
        ([*frames, frames[3]], "frame_repeated"),
        ([*frames, other], "frames_differ"),
    ]:
        with refused(cause):
            case.run(dt=DT)


def test_bad_voxels_are_flagged_and_leave_their_neighbours_alone(case, clean_flow):
    signal = SIGNAL.copy()
    signal[5, 4, 0, 3], signal[5, 4, 1, 40], signal[5, 4, 2] = np.nan, np.inf, 9
    case.save(signal)
    clean_flow = clean_flow.copy()
    clean_flow[5, 4] = 0
    np.testing.assert_allclose(case.flow(), clean_flow, rtol=1e-3)
    assert case.map("status")[5, 4].tolist() == [Status.NOT_FINITE] * 2 + [Status.CONSTANT]
    assert "not_finite" in case.warnings


def test_other_formats_are_named_with_a_remedy(case):
    rgb = np.zeros((2, 2, 2, 9), [("R", "u1"), ("G", "u1"), ("B", "u1")])
    for path, cause in [
        (case.folder, "no_dicom_images"),
        (case.write("IM1", "\0" * 128 + "DICM"), "no_dicom_images"),
        (case.write("a.nrrd", "NRRD0004"), "file_format NRRD"),
        (case.write("empty.nii", ""), "file_empty"),
        (case.folder / "absent.nii", "file_missing"),
        (case.save(SIGNAL.astype(np.complex64), "c.nii"), "data_type complex"),
        (case.save(rgb, "rgb.nii"), "data_type RGB"),
        (case.save(SIGNAL, "dce_ph.nii"), "not_magnitude"),
        (case.save(SIGNAL[..., 0], "one.nii"), "not_dynamic"),
        (case.save(np.stack([SIGNAL] * 2, -1), "echoes.nii"), "too_many_axes"),
    ]:
        with refused(cause):
            read(path)
    case.sidecar(ImageType=["ORIGINAL", "PRIMARY", "P", "ND"])
    with refused("not_magnitude"):
        read(case.scan)


def test_a_cut_or_a_bad_checksum_is_found(case):
    whole = case.scan.read_bytes()
    for content in whole[:-4], whole[: len(whole) // 2], whole[:-8] + bytes(4) + whole[-4:]:
        case.scan.write_bytes(content)
        with pytest.raises(InputError) as caught:
            read(case.scan)
        assert caught.value.code in ("file_truncated", "file_damaged")
        assert caught.value.path == case.scan


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ((9, 9, 9, 20000), "too_large 20,000"),
        ((1000, 1000, 200, 9000), "too_large GB"),
        ((200, 200, 20, 90), "file_truncated"),
    ],
)
def test_a_header_that_promises_too_much_is_refused_unread(case, monkeypatch, shape, cause):
    monkeypatch.delattr(nifti.NiftiFile, "read")
    header = image(SIGNAL).header
    header.set_data_shape(shape)
    case.scan.write_bytes(gzip.compress(header.binaryblock + bytes(5000)))
    with refused(cause):
        case.run()


@settings(max_examples=120)
@given(
    st.dictionaries(
        st.integers(0, 351), st.sampled_from([0, 1, 7, 127, 128, 255]), min_size=1, max_size=8
    ),
    st.booleans(),
)
def test_a_damaged_header_gives_a_result_or_our_own_error(case, damage, of_mask):
    content = bytearray(image(ARTERY if of_mask else SIGNAL).to_bytes())
    for place, byte in damage.items():
        content[place] = byte
    path = case.folder / "damaged.nii"
    path.write_bytes(content)
    case.scan, case.mask = (
        (case.folder / "scan.nii.gz", path) if of_mask else (path, case.folder / "aorta.nii.gz")
    )
    try:
        assert np.isfinite(case.flow(method="tsvd", jobs=1)).all()
    except InputError as error:
        assert ".nii" in str(error)
