"""The fast inner loops of registration agree with scipy and with direct solutions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from dcedeconv.motion.interpolation import prepare_cubic, prepare_linear
from dcedeconv.motion.jacobians import CENTRAL_VOLUME_LIMITS, find_strained_voxels
from dcedeconv.motion.level import Level
from dcedeconv.motion.relaxation import SmoothingSystem
from dcedeconv.motion.warping import Warp
from dcedeconv.numerics.grids import gradient
from dcedeconv.runtime.parallel import SINGLE_THREAD

shapes = st.tuples(st.integers(1, 6), st.integers(1, 20), st.integers(1, 40))
seeds = st.integers(0, 1000)


@settings(max_examples=25)
@given(shapes, seeds, st.sampled_from([(1, prepare_linear), (3, prepare_cubic)]))
def test_warping_is_that_of_scipy(shape, seed, method):
    order, prepare = method
    rng = np.random.default_rng(seed)
    images, field = rng.random((2, *shape), np.float32), rng.normal(0, 0.4, (1, 3, *shape))
    amplitudes = np.array([[0, 0, 0, 0], [1.5, 0.2, -1.3, 2.4]])
    places = np.indices(shape) + 1.5 * field[0] + amplitudes[1, 1:, None, None, None]
    inside = places.clip(0, np.reshape(shape, (3, 1, 1, 1)) - 1)
    # scipy mirrors a very short axis inexactly, so the mirror images are supplied.
    mirrored = np.pad(images[1], 12, mode="symmetric")
    expected = ndimage.map_coordinates(mirrored, inside + 12, order=order)
    found, outside = Warp(field)(prepare(images), amplitudes)
    np.testing.assert_allclose(found, [images[0], expected], atol=2e-4)
    distance = np.abs(places - inside).max(axis=0)
    is_clear = np.abs(distance - 0.5) > 1e-3
    np.testing.assert_array_equal(outside[1][is_clear], distance[is_clear] > 0.5)


def test_a_background_of_zeros_gives_no_subnormal_coefficients():
    image = np.zeros((3, 150, 150), np.float32)
    image[1, 5, 5] = 1000
    sizes = np.abs(prepare_cubic([image]).values)
    assert sizes[sizes > 0].min() >= np.finfo(np.float32).smallest_normal


@given(shapes, seeds)
def test_the_gradient_is_that_of_numpy(shape, seed):
    images, spacing = np.random.default_rng(seed).random((2, *shape)), np.array([5.0, 2, 3])
    found = gradient(images, spacing)
    for axis, size in enumerate(shape):
        expected = np.gradient(images, spacing[axis], axis=1 + axis) if size > 1 else 0
        np.testing.assert_allclose(found[:, axis], expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(1, 6, 7), (3, 4, 5)])
def test_relaxation_reaches_the_direct_solution(shape):
    rng = np.random.default_rng(0)
    slopes = rng.normal(size=(2, 3, *shape))
    tensor = np.einsum("cd...,ce...->de...", slopes, slopes)
    links = rng.uniform(0.5, 2, (3, *shape))
    links[0, -1] = links[1, :, -1] = links[2, :, :, -1] = 0
    pull = rng.normal(size=(3, *shape))
    numbers = np.arange(pull.size).reshape(pull.shape)
    matrix = np.zeros((pull.size, pull.size))
    matrix[numbers[:, None], numbers] = tensor
    for axis, link in enumerate(links):
        difference = np.eye(pull.size)[np.roll(numbers, -1, 1 + axis).ravel()] - np.eye(pull.size)
        matrix += difference.T @ (np.tile(link.ravel(), 3)[:, None] * difference)
    expected = np.linalg.solve(matrix, pull.ravel()).reshape(pull.shape)
    found = SmoothingSystem(tensor, links).solve(pull, np.zeros_like(pull))
    np.testing.assert_allclose(found, expected, atol=0.02 * np.abs(expected).max())


@pytest.mark.parametrize("curves", [1, 4, 7])
def test_the_target_is_the_least_squares_fit(curves):
    rng = np.random.default_rng(curves)
    frames = rng.random((30, 3, 5, 7), np.float32)
    basis = np.linalg.qr(rng.normal(size=(30, curves))).Q.astype(np.float32)
    level = Level(frames, np.ones(3, np.float32), basis, SINGLE_THREAD)
    misfit = level.misfit(np.zeros((0, 3, 3, 5, 7), np.float32), np.zeros((30, 0), np.float32))
    rows = frames.reshape(30, -1)
    expected = np.linalg.lstsq(basis, rows)[0]
    np.testing.assert_allclose(misfit.images, expected, atol=1e-5)
    np.testing.assert_allclose(misfit.residual, rows - basis @ expected, atol=1e-5)


@given(seeds, st.floats(0.05, 1))
def test_every_voxel_beyond_the_limits_counts_as_strained(seed, size):
    rng = np.random.default_rng(seed)
    fields, amplitudes = rng.normal(0, size, (2, 3, 4, 6, 5)), rng.normal(size=(10, 2))
    spacing = np.array([5.0, 2, 3])
    is_strained = find_strained_voxels(fields, amplitudes, spacing)
    for shifts in np.tensordot(amplitudes, fields, 1):
        strain = np.array(np.gradient(shifts, *spacing, axis=(1, 2, 3)))
        volume = np.linalg.det(np.eye(3) + np.moveaxis(strain, (0, 1), (-2, -1)))
        assert is_strained[volume != volume.clip(*CENTRAL_VOLUME_LIMITS)].all()
