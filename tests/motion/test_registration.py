import numpy as np
import pytest
from scipy import ndimage

from dcedeconv import Status, register

from ..helpers import body, image, load, refused

STILL, BREATHING = body((64, 48, 6), 40), body((64, 48, 6), 40, breathing=12, coronal=True)
TIMES, SPACING = 3.0 * np.arange(40), np.array([5.3125, 5.3125, 5])
LIVER = 3


def corrected(phantom, scan=None, dt=3.0, **options):
    aif = phantom.images["scan"][phantom.images["aorta"] > 0].mean(axis=0)
    scan = phantom.images["scan"] if scan is None else scan
    spacing = np.linalg.norm(phantom.affine[:3, :3], axis=0)
    return register(scan, dt * np.arange(aif.size), aif, spacing=spacing, **options)


def liver_motion_left(phantom, found):
    liver, frames = phantom.images["labels"] == LIVER, range(found.series.shape[3])
    truth = np.array([phantom.breathing.shifts(k)[:, liver].mean(axis=1) for k in frames])
    missed = truth - [found.shifts(k)[liver].mean(axis=0) for k in frames]
    return np.linalg.norm(missed) / np.linalg.norm(truth)


def shifted():
    """In mm: a sway along x, and a drift along y, which looks like slow enhancement."""
    moves = np.c_[np.random.default_rng(0).normal(0, 3, 40), np.linspace(-4, 4, 40), np.zeros(40)]
    moves -= moves.mean(axis=0)
    scan = ndimage.gaussian_filter(np.float32(STILL.images["scan"]), (0.7, 0.7, 0, 0))
    frames = [ndimage.shift(scan[..., k], moves[k] / SPACING, mode="nearest") for k in range(40)]
    return np.stack(frames, -1), moves


@pytest.mark.parametrize("reference", [None, 3])
def test_a_known_shift_is_recovered(reference):
    scan, moves = shifted()
    moves = moves - (0 if reference is None else moves[reference])
    found, organs = corrected(STILL, scan, reference_frame=reference), STILL.images["labels"] > 2
    shifts = np.array([found.shifts(k)[organs].mean(axis=0) for k in range(40)])
    assert np.all(np.sqrt(np.mean((shifts - moves) ** 2, axis=0)) < SPACING / 8)
    rms = np.linalg.norm(moves) / np.sqrt(40)
    assert np.median(found.displacement[organs]) == pytest.approx(rms, rel=0.15)
    if reference is not None:
        np.testing.assert_array_equal(found.series[..., reference], scan[..., reference])


def test_enhancement_is_not_corrected():
    np.testing.assert_array_equal(corrected(STILL).series, STILL.images["scan"])


def test_breathing_is_corrected_alike_on_any_number_of_jobs():
    found = corrected(BREATHING, jobs=1)
    assert liver_motion_left(BREATHING, found) < 0.25
    np.testing.assert_array_equal(found.series, corrected(BREATHING, jobs=3).series)


@pytest.mark.parametrize(("frames", "dt"), [(20, 6.5), (20, 12.0), (700, 0.5)])
def test_one_slice_with_deep_breaths_and_few_or_many_frames(frames, dt):
    size = 128 if frames == 20 else 48
    phantom = body((size, size, 1), frames, dt, breathing=20, coronal=True)
    assert liver_motion_left(phantom, corrected(phantom, dt=dt)) < 0.3


def test_nan_does_not_spread():
    scan = np.float32(BREATHING.images["scan"])
    scan[:3], scan[20, 30, 2, 25] = np.nan, np.inf
    found = corrected(BREATHING, scan)
    assert 0 < np.sum(~np.isfinite(found.series[5:])) < 4
    assert liver_motion_left(BREATHING, found) < 0.25


def test_a_run_with_dropped_frames_and_a_mask(case):
    scan, labels = BREATHING.images["scan"].copy(), BREATHING.images["labels"]
    scan[..., 30] //= 10
    case.hold(BREATHING, scan)
    mask = case.save(image(np.uint8(labels > 2), BREATHING.affine), "organs.nii")
    truth, organs = BREATHING.images["true_beta"], np.isin(labels, [3, 4, 6])
    before = np.quantile(np.abs(case.flow(mask=mask)[organs] / truth[organs] - 1), 0.75)
    assert "motion" in case.warnings
    record = case.run(mask=mask, register=True, drop_frames="35", save="registered").record
    assert np.quantile(np.abs(case.map("beta")[organs] / truth[organs] - 1), 0.75) < before
    assert record["frames"]["dropped"] == [30, 35]
    assert record["registration"]["organ_left_mm"] < record["motion"]["organ_mm"] / 3
    assert not {"motion", "motion_left"} & {each["code"] for each in record["findings"]}
    assert load(case.out / "registered.nii.gz").shape == scan.shape
    for frame, cause in (30, "frame_out_of_range 30"), (40, "frame_out_of_range 0 to 39"):
        with refused(cause):
            case.run(register=True, reference_frame=frame)


def test_the_saved_series_is_a_scan_with_the_same_maps(case):
    times = case.write("t.txt", "\n".join(map(str, TIMES + 0.2 * (np.arange(40) % 3))))
    flow = case.hold(BREATHING).flow(register=True, save="registered", times=times)
    case.scan, case.out = case.out / "registered.nii.gz", case.folder / "again"
    np.testing.assert_allclose(case.flow(), flow, rtol=1e-4, atol=1e-3)


def test_voxels_that_leave_the_slab_are_flagged(case):
    phantom = body((64, 48, 10), 40, breathing=14)
    case.hold(phantom).run(register=True)
    left = case.map("status").astype(int) & Status.LEFT_SLAB > 0
    liver = phantom.images["labels"] == LIVER
    assert left[..., [0, -1]][liver[..., [0, -1]]].mean() > 0.7
    assert not left[..., 4:6].any()


def test_motion_that_is_left_gets_a_warning(case):
    """Each tile of the image shakes on its own, which no few fields can follow."""
    rng, scan = np.random.default_rng(0), STILL.images["scan"].copy()
    for x, y, k in np.ndindex(4, 4, 40):
        tile = np.s_[16 * x : 16 * x + 16, 12 * y : 12 * y + 12, :, k]
        scan[tile] = np.roll(STILL.images["scan"], rng.integers(-2, 3, 2), (0, 1))[tile]
    assert "motion_left" in case.hold(STILL, scan).said(register=True)


def test_the_real_abdomen_gets_steadier_and_keeps_its_aorta(reference):
    scan, artery, kidney = (
        load(reference / "abdomen" / f"{name}.nii.gz")
        for name in ("dce", "aorta_mask", "kidney_cortex_mask")
    )
    aif = scan[artery > 0].mean(axis=0)
    found = register(scan, 4.976 * np.arange(75), aif, spacing=(2.93, 2.93, 4)).series
    after, before = (np.diff(each[kidney > 0].mean(axis=0)[15:], 2).std() for each in (found, scan))
    assert after < 0.65 * before
    assert found[artery > 0].mean(axis=0).max() == pytest.approx(aif.max(), rel=0.03)


def test_a_rounded_voxel_size_and_a_reversed_axis_give_the_same_motion(reference):
    scan = np.float32(load(reference / "abdomen" / "dce.nii.gz"))
    aif = scan[load(reference / "abdomen" / "aorta_mask.nii.gz") > 0].mean(axis=0)
    times = np.loadtxt(reference / "abdomen" / "times.txt")
    first = register(scan, times, aif, spacing=(2.929688, 2.929688, 4))
    second = register(scan[::-1], times, aif, spacing=(2.94, 2.94, 4))
    assert first.applied == second.applied == ["fields"]
    assert np.std(first.displacement - second.displacement[::-1]) < 0.3
