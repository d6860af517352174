"""Registration on anatomy that is no abdomen."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import dcedeconv
from benchmarks.anatomies import (
    blobs,
    breaths,
    chest,
    diaphragm,
    motion_left,
    sway,
    tumour,
    volumes,
)
from dcedeconv import InputError, register
from dcedeconv.motion.volume import estimate_mobility, limit_volume_change

from ..helpers import image, load

seeds = st.integers(0, 10_000)


def registered(scene, scan, **options):
    return register(scan, scene.times, scene.aif, spacing=scene.spacing, **options)


def held(case, scene, scan):
    affine = np.diag([*scene.spacing, 1])
    case.save(image(scan, affine, scene.times[1]))
    case.save(image(np.uint8(scene.masks["artery"]), affine), "aorta.nii.gz")
    return case


@settings(max_examples=15)
@given(seeds, st.sampled_from([(56, 56, 1), (32, 32, 5)]), st.integers(10, 50), st.floats(1, 25))
def test_a_still_scan_stays_still_whatever_its_enhancement(seed, shape, frames, noise):
    scene = blobs(shape, frames, seed)
    assert registered(scene, scene.acquired(noise)).applied == []


@settings(max_examples=15)
@given(seeds, st.sampled_from([(1, 24, 20), (6, 12, 14)]), st.floats(0.5, 3), st.floats(1, 8))
def test_no_field_folds(seed, shape, smoothness, size):
    rng, spacing = np.random.default_rng(seed), np.array([5.0, 2, 2])
    fields = ndimage.gaussian_filter(rng.normal(size=(3, 3, *shape)), smoothness, axes=(2, 3, 4))
    amplitudes = rng.normal(size=(20, 3))
    for shifts in np.tensordot(
        amplitudes, limit_volume_change(size * fields / fields.std(), amplitudes, spacing), 1
    ):
        slopes = [
            np.gradient(shifts, spacing[k], axis=k + 1) if shape[k] > 1 else 0 * shifts
            for k in range(3)
        ]
        volume = np.linalg.det(np.eye(3) + np.transpose(slopes))
        assert 0.45 < volume.min() <= volume.max() < 2


def test_sliding_is_not_taken_for_a_change_of_volume():
    field = np.zeros((1, 3, 1, 16, 16), np.float32)
    field[0, 1, 0, :, 8:] = 10
    np.testing.assert_array_equal(
        limit_volume_change(field, np.array([[1.0], [-1]]), np.ones(3)), field
    )


@pytest.mark.parametrize(
    ("scene", "reference"),
    [(chest(80, 40), None), (tumour((48, 48, 16)), 3), (tumour((48, 48, 1), 300), None)],
    ids=["chest", "3D", "many frames"],
)
def test_shifts_are_undone_by_shifts_alone(scene, reference):
    moves = sway(scene)
    found = registered(scene, scene.acquired(5, moves), reference_frame=reference)
    moves = moves - (0 if reference is None else moves[reference])
    assert found.applied == ["shifts"]
    errors = [found.shifts(k)[0, 0, 0] - move for k, move in enumerate(moves)]
    assert np.all(np.sqrt(np.mean(np.square(errors), axis=0)) < scene.spacing / 5)


@pytest.mark.parametrize("reference", [None, 20])
def test_a_breathing_chest_is_corrected_and_keeps_its_volume(reference):
    scene = chest(80, 40)
    moves, free = breaths(scene, 12)
    scan = scene.acquired(4, moves, free)
    found = registered(scene, scan, reference_frame=reference)
    truth = scene.acquired(1e-3, None if reference is None else moves[[reference] * 40], free)
    heart = ndimage.binary_dilation(scene.masks["artery"], iterations=5)
    assert np.linalg.norm((found.series - truth)[heart]) < 0.45 * np.linalg.norm(
        (scan - truth)[heart]
    )
    least, most = volumes(found, scene.spacing, 40)
    assert 0.45 < least < most < 2


def test_a_deep_breath_is_corrected_by_fields_alone_and_folds_nothing():
    scene, scan, moves = diaphragm(128, 30, 3, 35)
    found = registered(scene, scan)
    assert found.applied == ["fields"]
    assert motion_left(found, scene.masks["dome"], moves) < 1 / 8
    least, most = volumes(found, scene.spacing, 30)
    assert 0.45 < least < most < 2


def test_a_steep_fall_is_spread_into_the_dark_side_and_nowhere_else():
    """The tissue moves by 15 mm, and the lung 20 mm from it does not move at all."""
    position = np.broadcast_to(np.arange(120)[:, None], (1, 120, 30))
    field = np.zeros((1, 3, *position.shape), np.float32)
    field[0, 1] = np.interp(position, [69, 77], [15, 0])
    amplitudes, spacing = np.array([[1.0], [0], [-0.4], [-0.6]]), np.full(3, 2.5)
    mobility = estimate_mobility(np.float32([0.1 + (position < 70)] * 4), amplitudes)
    evenly, by_brightness = (
        limit_volume_change(field, amplitudes, spacing, mobility=each)[0, 1:, 0]
        for each in (None, mobility)
    )
    strain = np.transpose(np.gradient(by_brightness, 2.5, axis=(1, 2)))
    assert np.linalg.det(np.eye(2) + strain).min() > 0.5  # It was 0.25.
    assert np.mean(15 - by_brightness[0, 69]) < 0.6 * np.mean(15 - evenly[0, 69])
    np.testing.assert_allclose(by_brightness[0, :50], 15, rtol=0.01)


def test_the_air_around_the_body_does_not_change_the_correction():
    scene = chest(64, 40)
    moves, free = breaths(scene, 12)
    scan = scene.acquired(4, moves, free)
    in_air = np.pad(scan, [(30, 10), (0, 24), (0, 0), (0, 0)])
    found = registered(scene, in_air)
    heart = np.pad(scene.masks["artery"], [(30, 10), (0, 24), (0, 0)])
    assert motion_left(found, heart, moves) < 0.2


def test_the_command_equals_the_function_and_says_what_it_did(case):
    scene = chest(64, 40)
    scan = scene.acquired(4, *breaths(scene, 12))
    scan[..., 33] /= 5
    done = held(case, scene, scan).command("--register", "--save", "registered", "-v")
    registration = dcedeconv.load(case.out).record["registration"]
    assert registration["applied"] == ["fields"]
    assert registration["verdict"] in done.stderr
    assert registration["verdict"] in (case.out / "report.html").read_text()
    assert "aif_late" not in done.codes
    aif = scan[scene.masks["artery"]].mean(axis=0)
    found = register(scan, scene.times, aif, spacing=scene.spacing)
    np.testing.assert_allclose(load(case.out / "registered.nii.gz"), found.series, atol=0.5)


@pytest.mark.parametrize("lungs", [3, 6, 12])
@pytest.mark.parametrize("cavity", [0.045, 0.085])
@pytest.mark.parametrize("ceiling", [400, np.inf])
def test_the_artery_that_is_found_is_never_the_right_heart(case, lungs, cavity, ceiling):
    scene = chest(80, 60, lungs, cavity=cavity)
    scene.truth /= 1 + scene.truth / ceiling
    try:
        held(case, scene, scene.acquired(2)).run(aif_mask=None, auto_aif=True, method="tsvd")
    except InputError as error:
        assert error.code == "no_artery"
    else:
        assert ndimage.binary_dilation(scene.masks["artery"], iterations=2)[
            case.map("aif_mask") > 0
        ].all()
