"""What the package's hand-written shortcuts gain over their plain alternatives.

Each line gives the plain version's time divided by the shortcut's. The benchmark fails if a
shortcut gains less than a fifth, because it should then be replaced.
"""

import math
import sys
import timeit

import numpy as np
from scipy import ndimage

from dcedeconv.deconvolution.bayes.quadratic import LOG_WEIGHT_SCALE, fast_exp
from dcedeconv.motion.interpolation import PADDING, prepare_cubic
from dcedeconv.motion.warping import Warp
from dcedeconv.runtime.compiled import compiled
from dcedeconv.runtime.lanes import LANE_COUNT, load, store
from dcedeconv.runtime.parallel import ThreadPool

MIN_GAIN = 1.2
RNG = np.random.default_rng(0)


def seconds(task):
    task()
    return min(timeit.repeat(task, number=3, repeat=7))


@compiled
def spline_weights(t):
    s = 1 - t
    return s**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t**3 / 6


@compiled
def plain_warp(spline, field, out):
    depth, height, width = out.shape
    for z, y, x in np.ndindex(out.shape):
        u = min(max(z + field[0, z, y, x], 0), depth - 1.001)
        v = min(max(y + field[1, z, y, x], 0), height - 1.001)
        w = min(max(x + field[2, z, y, x], 0), width - 1.001)
        deep, down, across = spline_weights(u % 1), spline_weights(v % 1), spline_weights(w % 1)
        total = 0.0
        for i in range(4):
            for j in range(4):
                for k in range(4):
                    total += (
                        deep[i] * down[j] * across[k] * spline[int(u) + i, int(v) + j, int(w) + k]
                    )
        out[z, y, x] = total


def simd_interpolation():
    image = RNG.random((16, 128, 128), np.float32)
    field = np.sin(np.indices(image.shape, np.float32) / 20)
    splines, out = prepare_cubic([image]), np.empty_like(image)
    coefficients = splines.values[0, PADDING:-PADDING].reshape(np.add(image.shape, 3))
    warp, amplitudes = Warp(field[None]), np.float32([[1, 0, 0, 0]])
    plain = seconds(lambda: plain_warp(coefficients, field, out))
    return plain / seconds(lambda: warp(splines, amplitudes))


def compiled_spline_filter():
    image = RNG.random((16, 128, 128), np.float32)
    with_scipy = seconds(lambda: ndimage.spline_filter(image, output=np.float32, mode="reflect"))
    return with_scipy / seconds(lambda: prepare_cubic([image]))


@compiled
def exact_decays(costs, out):
    for n in range(costs.size):
        out[n] = np.exp(-costs[n])


@compiled
def approximate_decays(costs, out):
    for n in range(0, costs.size, LANE_COUNT):
        store(out, n, math.exp(0 - load(costs, n)))


def simd_exponential():
    costs = 3 * RNG.random(100_000, np.float32)
    out = np.empty_like(costs)
    return seconds(lambda: exact_decays(costs, out)) / seconds(
        lambda: approximate_decays(costs, out)
    )


def bit_pattern_exponential():
    logs = -20 * RNG.random((250, 1000), np.float32)
    scaled, out = np.float32(LOG_WEIGHT_SCALE) * logs, np.empty_like(logs)
    top = np.zeros(logs.shape[1], np.float32)

    def exact():
        work = logs.copy()  # Both versions overwrite their input.
        np.exp(np.subtract(work, top, out=work), out=out)

    return seconds(exact) / seconds(lambda: fast_exp(scaled.copy(), top, out))


def short_tasks_without_joblib():
    threads, blocks = ThreadPool(2), RNG.random((8, 50_000))
    with_joblib = seconds(lambda: threads.map(np.sqrt, blocks, "Title"))
    return with_joblib / seconds(lambda: threads.map(np.sqrt, blocks))


if __name__ == "__main__":
    shortcuts = (
        simd_interpolation,
        compiled_spline_filter,
        simd_exponential,
        bit_pattern_exponential,
        short_tasks_without_joblib,
    )
    gains = {shortcut.__name__: shortcut() for shortcut in shortcuts}
    for name, gain in gains.items():
        print(f"{name:32} {gain:5.1f} times as fast")
    sys.exit(min(gains.values()) < MIN_GAIN)
