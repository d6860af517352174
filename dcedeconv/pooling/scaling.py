"""Scaling the fit of an averaged curve to the size of the voxel's own curve."""

from typing import NamedTuple

import numpy as np

from ..runtime.compiled import compiled, inlined

SCALE_SD = 0.2  # The prior SD of a voxel's flow, relative to the flow of its averaged curve.
LATE_SD = 0.15  # The prior SD of a further relative difference after the first pass.
# That difference builds up between these times after the arrival in the tissue.
RAMP_START_S = 10.0
RAMP_END_S = 40.0


class Scales(NamedTuple):
    """How the fits of averaged curves compare with the voxels' own curves."""

    scale: np.ndarray  # The ratio of the voxel's flow to that of its averaged curve.
    scale_sd: np.ndarray
    level: np.ndarray  # The mean of the voxel's own curve.
    misfit: np.ndarray  # Its mean squared difference from the scaled fit.


def fit_scales(
    own: np.ndarray,
    fitted: np.ndarray,
    times: np.ndarray,
    delays: np.ndarray,
    noise: np.ndarray,
    counts: np.ndarray,
    free_level: bool,
) -> Scales:
    """Scale the `fitted` curves (voxel, frame) to the voxels' `own` curves.

    The scale is fitted to the first frames, which have these `times`. `noise` is the variance of
    each own curve, and `counts` is the number of voxels in each average.
    """
    results = np.empty((len(Scales._fields), len(own)))
    curves = np.ascontiguousarray(own, np.float32), np.ascontiguousarray(fitted, float)
    scratch = np.empty((2, times.size))
    scale_curves(*curves, times, delays, noise, counts, free_level, scratch, results)
    return Scales(*results)


@inlined
def fit_scale(
    own: np.ndarray,
    fitted: np.ndarray,
    times: np.ndarray,
    delay: float,
    noise: float,
    count: float,
    scratch: np.ndarray,
) -> tuple[float, float]:
    """Return the ratio of the voxel's flow to that of its averaged curve, and the SD of that ratio.

    The model is own = (scale + late ramp(t)) fitted + level + noise, with Gaussian priors on both
    factors. In the inner products, a is the fitted curve, b its late part and y the residual.
    The two rows of `scratch` hold a and b before their means are subtracted.
    """
    baseline_frames = 0
    level = 0.0
    curve_sum = 0.0
    late_sum = 0.0
    while baseline_frames < times.size and times[baseline_frames] <= 0:
        level += fitted[baseline_frames]
        baseline_frames += 1
    level /= baseline_frames
    for k in range(times.size):
        scratch[0, k] = fitted[k] - level
        scratch[1, k] = scratch[0, k] * min(
            max((times[k] - delay - RAMP_START_S) / (RAMP_END_S - RAMP_START_S), 0.0), 1.0
        )
        curve_sum += scratch[0, k]
        late_sum += scratch[1, k]
    aa = bb = ab = ay = by = 0.0
    for k in range(times.size):
        a = scratch[0, k] - curve_sum / times.size
        b = scratch[1, k] - late_sum / times.size
        y = own[k] - fitted[k]
        aa = aa + a * a
        bb = bb + b * b
        ab = ab + a * b
        ay = ay + a * y
        by = by + b * y
    noise = noise + 1e-9 * aa + 1e-100
    borrowed = max(1 - 1 / count, 1e-12)  # A voxel that borrows little keeps its fit.
    aa = aa + noise / (SCALE_SD**2 * borrowed)
    bb = bb + noise / (LATE_SD**2 * borrowed)
    precision = aa - ab * (ab / bb)
    return max(1 + (ay - ab / bb * by) / precision, 0.0), np.sqrt(noise / precision)


@compiled
def scale_curves(
    own: np.ndarray,
    fitted: np.ndarray,
    times: np.ndarray,
    delays: np.ndarray,
    noise: np.ndarray,
    counts: np.ndarray,
    free_level: bool,
    scratch: np.ndarray,
    results: np.ndarray,
) -> None:
    """Do the work of `fit_scales`. Each row of `results` receives one field of `Scales`."""
    frames = own.shape[1]
    for row in range(len(own)):
        data = own[row]
        fit = fitted[row]
        scale, sd = fit_scale(data, fit, times, delays[row], noise[row], counts[row], scratch)
        mean = offset = misfit = 0.0
        for k in range(frames):
            mean += data[k]
            offset += data[k] - scale * fit[k]
        offset = offset / frames if free_level else 0.0
        for k in range(frames):
            misfit += (data[k] - scale * fit[k] - offset) ** 2
        results[0, row] = scale
        results[1, row] = sd
        results[2, row] = mean / frames
        results[3, row] = misfit / frames
