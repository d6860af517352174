"""Scaling the fit of an averaged curve to the size of the voxel's own curve."""

import numpy as np

from ..support.compiled import compiled

SCALE_SD = 0.2  # The prior SD of a voxel's flow, relative to the flow of its averaged curve.
LATE_SD = 0.15  # The prior SD of a further relative difference after the first pass.
# That difference builds up between these times after the arrival in the tissue.
RAMP_START_S = 10.0
RAMP_END_S = 40.0


@compiled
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
    `scratch` is an array (2, frame).
    """
    curve = scratch[0]
    late = scratch[1]
    baseline_frames = 0
    level = 0.0
    curve_sum = 0.0
    late_sum = 0.0
    while baseline_frames < times.size and times[baseline_frames] <= 0:
        level += fitted[baseline_frames]
        baseline_frames += 1
    level /= baseline_frames
    for k in range(times.size):
        curve[k] = fitted[k] - level
        late[k] = curve[k] * min(
            max((times[k] - delay - RAMP_START_S) / (RAMP_END_S - RAMP_START_S), 0.0), 1.0
        )
        curve_sum += curve[k]
        late_sum += late[k]
    aa = bb = ab = ay = by = 0.0
    for k in range(times.size):
        a = curve[k] - curve_sum / times.size
        b = late[k] - late_sum / times.size
        y = own[k] - fitted[k]
        aa = aa + a * a
        bb = bb + b * b
        ab = ab + a * b
        ay = ay + a * y
        by = by + b * y
    noise = noise + 1e-9 * aa + 1e-100
    borrowed = max(1 - 1 / count, 1e-12)  # a voxel on its own keeps its fit
    aa = aa + noise / (SCALE_SD**2 * borrowed)
    bb = bb + noise / (LATE_SD**2 * borrowed)
    precision = aa - ab * (ab / bb)
    return max(1 + (ay - ab / bb * by) / precision, 0.0), np.sqrt(noise / precision)


@compiled
def fit_scales(
    own: np.ndarray,
    fitted: np.ndarray,
    times: np.ndarray,
    delays: np.ndarray,
    noise: np.ndarray,
    counts: np.ndarray,
    free_level: bool,
    results: np.ndarray,
) -> None:
    """Fill in `results` (4, voxel): the scale, its SD, the curve's mean and its mean squared
    residual.

    The curves are (voxel, frame). The scale is fitted to the first frames, which have these
    `times`.
    """
    scratch = np.empty((2, times.size))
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
