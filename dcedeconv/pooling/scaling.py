"""A pooled fit, brought to the size of the voxel's own curve."""

import numpy as np

from ..support.compiled import compiled

SCALE_SD = 0.2  # prior SD of a voxel's flow, over that of its pooled curve
LATE_SD = 0.15  # and of the further difference in its curve once the first pass has left
RISE = 10.0, 40.0  # s after arrival in the tissue, between which that difference builds up


@compiled
def scale_of(
    own: np.ndarray,
    fitted: np.ndarray,
    times: np.ndarray,
    delay: float,
    noise: float,
    count: float,
    work: np.ndarray,
) -> tuple[float, float]:
    """The voxel's flow over its pooled curve's, and the SD of that ratio. `work` is (2, frame).

    own = (scale + late ramp(t)) fitted + level + noise, with Gaussian priors on both factors.
    """
    curve, late = work[0], work[1]
    resting, level, curve_sum, late_sum = 0, 0.0, 0.0, 0.0
    while resting < times.size and times[resting] <= 0:
        level += fitted[resting]
        resting += 1
    level /= resting
    for k in range(times.size):
        curve[k] = fitted[k] - level
        late[k] = curve[k] * min(max((times[k] - delay - RISE[0]) / (RISE[1] - RISE[0]), 0.0), 1.0)
        curve_sum += curve[k]
        late_sum += late[k]
    aa = bb = ab = ay = by = 0.0
    for k in range(times.size):
        a, b = curve[k] - curve_sum / times.size, late[k] - late_sum / times.size
        y = own[k] - fitted[k]
        aa, bb, ab, ay, by = aa + a * a, bb + b * b, ab + a * b, ay + a * y, by + b * y
    noise = noise + 1e-9 * aa + 1e-100
    borrowed = max(1 - 1 / count, 1e-12)  # a voxel on its own keeps its fit
    aa, bb = aa + noise / (SCALE_SD**2 * borrowed), bb + noise / (LATE_SD**2 * borrowed)
    precision = aa - ab * (ab / bb)
    return max(1 + (ay - ab / bb * by) / precision, 0.0), np.sqrt(noise / precision)


@compiled
def rescale(
    own: np.ndarray,
    fitted: np.ndarray,
    times: np.ndarray,
    delays: np.ndarray,
    noise: np.ndarray,
    counts: np.ndarray,
    free_level: bool,
    found: np.ndarray,
) -> None:
    """Fill in `found` (4, voxel): the scale, its SD, the curve's mean and its mean squared misfit.

    The curves are (voxel, frame). The scale comes from the first frames, at these `times`.
    """
    work, frames = np.empty((2, times.size)), own.shape[1]
    for row in range(len(own)):
        data, fit = own[row], fitted[row]
        scale, sd = scale_of(data, fit, times, delays[row], noise[row], counts[row], work)
        mean = offset = misfit = 0.0
        for k in range(frames):
            mean += data[k]
            offset += data[k] - scale * fit[k]
        offset = offset / frames if free_level else 0.0
        for k in range(frames):
            misfit += (data[k] - scale * fit[k] - offset) ** 2
        found[0, row], found[1, row] = scale, sd
        found[2, row], found[3, row] = mean / frames, misfit / frames
