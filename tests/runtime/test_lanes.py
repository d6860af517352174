"""The SIMD operations agree with numpy."""

import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dcedeconv.runtime.compiled import compiled
from dcedeconv.runtime.lanes import LANE_COUNT, first_lane, lanes_equal_to, load, select, store

sixteen_numbers = arrays(np.float32, LANE_COUNT, elements=st.floats(-32, 32, width=32))


@compiled
def calculate(first, second, out):
    a = load(first, 0)
    b = load(second, 0)
    store(out, 0, (a + b) * 2 - a / (abs(b) + 1))
    store(out, LANE_COUNT, min(a, b) + max(a, 1))
    store(out, 2 * LANE_COUNT, math.sqrt(abs(a) + 1))
    store(out, 3 * LANE_COUNT, math.exp(a))
    store(out, 4 * LANE_COUNT, select((a < b) & (a > 0), a, -1))


@given(sixteen_numbers, sixteen_numbers)
def test_arithmetic_is_that_of_numpy(a, b):
    found = np.empty((5, LANE_COUNT), np.float32)
    calculate(a, b, found)
    a, b = a.astype(float), b.astype(float)
    sums = [(a + b) * 2 - a / (abs(b) + 1), np.minimum(a, b) + np.maximum(a, 1)]
    np.testing.assert_allclose(found[:2], sums, atol=1e-4)
    np.testing.assert_allclose(found[2:4], [np.sqrt(abs(a) + 1), np.exp(a)], rtol=1e-5)
    np.testing.assert_array_equal(found[4], np.where((a < b) & (a > 0), a, -1))


@compiled
def find_first(values, wanted):
    return first_lane(lanes_equal_to(values, 0, np.int32(wanted)))


@given(arrays(np.int32, LANE_COUNT, elements=st.integers(-3, 3)), st.integers(0, LANE_COUNT - 1))
def test_the_first_lane_with_a_value_is_found(values, lane):
    assert find_first(values, values[lane]) == values.tolist().index(values[lane])
