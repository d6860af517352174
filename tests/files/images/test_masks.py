import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcedeconv import Status

from ...helpers import AFFINE, ARTERY, FRAMES, SIGNAL, image, refused

EXPECTED = SIGNAL[ARTERY > 0].mean(axis=0, dtype=float)
EXPECTED -= EXPECTED[:8].mean()


def check_aif(case, mask, warning="", **options):
    case.mask = case.save(mask, "mask.nii")
    case.flow(method="tsvd", **options)
    found = np.loadtxt(case.out / "aif.csv", delimiter=",", skiprows=1)[:, 1]
    np.testing.assert_allclose(found, EXPECTED, atol=1e-9)
    assert warning in case.warnings if warning else not case.warnings


@given(
    st.permutations(range(3)),
    st.tuples(*[st.sampled_from([1, -1])] * 3),
    st.tuples(st.integers(0, 1), st.integers(4, 6), st.integers(2, 5), st.integers(2, 3)),
    st.floats(-0.015, 0.015),
)
def test_any_flip_axis_order_or_crop_gives_the_same_aif(case, order, signs, crop, rounding):
    mask = image(ARTERY, AFFINE + rounding * np.eye(4, k=3))
    mask = mask.slicer[crop[0] : crop[1], : crop[2], : crop[3]]
    check_aif(case, mask.as_reoriented(np.transpose([order, signs])))


def test_forms_of_labels(case):
    painted = np.zeros((*ARTERY.shape, FRAMES), np.uint8)
    painted[..., 12] = ARTERY
    for values in (
        painted,
        np.stack([ARTERY] * 3, -1),
        255 * ARTERY,
        0.3 * ARTERY,
        np.where(ARTERY, 2.9999999993, np.nan),
        np.where(ARTERY, 1, 1e-15),
    ):
        check_aif(case, values)
    check_aif(case, np.where(ARTERY, 0.6, 0.4), "mask_fractions")
    check_aif(case, np.where(ARTERY, 6.9999999, 2), aif_label=7)


def test_another_grid_no_transform_and_metres(case):
    finer = AFFINE @ nib.affines.from_matvec(np.diag([0.5, 0.5, 1]), [-0.25, -0.25, 0])
    check_aif(case, image(ARTERY.repeat(2, 0).repeat(2, 1), finer), "placement")
    check_aif(case, nib.Nifti1Image(ARTERY, None), "placement")
    metres = image(ARTERY, np.diag([1e-3, 1e-3, 1e-3, 1]) @ AFFINE)
    metres.header.set_xyzt_units("meter")
    check_aif(case, metres)


@pytest.mark.parametrize(
    ("mask", "options", "cause"),
    [
        (0 * ARTERY, {}, "mask_empty"),
        (ARTERY + 1, {}, "label_needed 1, 2.*--aif-label"),
        (ARTERY, {"aif_label": 4}, "label_not_found 4.*: 1"),
        (np.stack([ARTERY, 1 - ARTERY], -1), {}, "mask_4d 0 and 1"),
        (SIGNAL[..., 0], {}, "mask_values"),
        (image(ARTERY, AFFINE + 400 * np.eye(4, k=3)), {}, "no_overlap centred at.*centred at"),
        (nib.Nifti1Image(ARTERY[1:], None), {}, "no_geometry"),
    ],
)
def test_refusals_come_before_the_scan_is_read(case, mask, options, cause):
    case.scan.write_bytes(case.scan.read_bytes()[:-500])
    case.mask = case.save(mask, "mask.nii")
    with refused(cause, "mask.nii"):
        case.run(**options)


def test_only_masked_voxels_are_fitted(case, clean_flow):
    inside = np.zeros_like(ARTERY)
    inside[4:, ::2] = 3
    mask = case.save(image(inside).as_reoriented(np.array([[2, -1], [0, -1], [1, 1]])), "m.nii")
    np.testing.assert_allclose(
        case.flow(mask=mask, save="fit"), clean_flow * (inside > 0), rtol=1e-3
    )
    assert ((case.map("status") == Status.OUTSIDE_MASK) == (inside == 0)).all()
    assert (case.map("fit").any(axis=-1) == (inside > 0)).all()
