"""Clusters of voxels with a similar first pass, among which the artery is searched for."""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import estimate_noise

MAX_CLUSTERS = 10  # Each cluster is a vessel or a tissue with its own timing.
MAX_SHAPE_DIFFERENCE = 0.13  # The relative RMS difference, besides noise, within one vessel.
FIRST_PASS_S = 25.0  # Curves are compared up to this long after the peak.
LATE_START_S = 35.0  # From this long after the peak, the bolus has mixed with the blood.
LATE_END_S = 80.0
MIN_ARTERY_SNR = 10.0  # A voxel of an artery enhances by at least this many noise SDs.
MIN_PEAK_OVER_FLICKER = 6.0
ONSET_FRACTION = 0.15  # Tissue has begun to enhance at this fraction of its early enhancement.
MIN_LUMEN_FRACTION = 0.85  # A voxel below this fraction of the lumen's peak is partly wall.
MIN_CLUSTER_VOXELS = 3


@dataclass(frozen=True, eq=False)
class Cluster:
    """Candidate voxels whose first passes have the same shape."""

    rows: np.ndarray  # The indices of its candidates.
    sizes: np.ndarray  # The peak enhancement of each candidate.
    height: float  # The peak enhancement of the brightest candidates.
    half_time: float  # The time in seconds at which half of that height is reached.
    rise_time: float  # The seconds from then to the peak.
    late_level: float  # The enhancement after the bolus has mixed.
    baseline: float  # The signal before contrast.
    flicker: float  # The SD by which the mean curve of the brightest candidates jumps about.

    @property
    def shows_bolus(self) -> bool:
        """Whether the peak stands out from the curve's own flicker. In moving fat it does not."""
        return self.height > MIN_PEAK_OVER_FLICKER * self.flicker

    @property
    def sharpness(self) -> float:
        """The ratio of the peak to the late enhancement, up to 5."""
        return self.height / max(self.late_level, 0.2 * self.height)


def estimate_baselines(curves: np.ndarray) -> np.ndarray:
    """Return the signal before contrast of each curve (curve, frame)."""
    return np.median(curves[:, :3], axis=1)


def find_crossing_time(times: np.ndarray, curve: np.ndarray, level: float, before: int) -> float:
    """Return the time at which the curve last rises through `level`, ahead of the
    frame `before`.
    """
    below = np.flatnonzero(curve[:before] < level)
    if below.size == 0:
        return float(times[0])
    pair = slice(below[-1], below[-1] + 2)
    return float(np.interp(level, curve[pair], times[pair]))


def measure_late_level(times: np.ndarray, rise: np.ndarray, peak: int) -> np.ndarray:
    """Return the mean enhancement after the bolus has mixed, or at the end of a short scan."""
    since_peak = times - times[peak]
    is_late = (since_peak >= min(LATE_START_S, 0.8 * since_peak[-1])) & (
        since_peak <= max(LATE_END_S, since_peak[min(peak + 3, since_peak.size - 1)])
    )
    return rise[..., is_late if is_late.any() else [-1]].mean(axis=-1)


def find_first_top(times: np.ndarray, curve: np.ndarray) -> int:
    """Return the frame at which the first bolus peaks, even if a second injection is higher."""
    start = int(np.argmax(curve >= 0.6 * curve.max()))
    return start + int(
        np.argmax(curve[start:][times[start : curve.size] <= times[start] + FIRST_PASS_S])
    )


def cluster_candidates(times: np.ndarray, curves: np.ndarray) -> list[Cluster]:
    """Sort curves (candidate, frame) into clusters.

    Each cluster starts from the highest curve that remains, and takes all curves of the same shape.
    """
    baselines = estimate_baselines(curves)
    rise = curves - baselines[:, None]
    noise = float(np.median(estimate_noise(rise[:: 1 + len(rise) // 500])))
    mean = rise.mean(axis=0)
    # Urine may be brighter later on, and a spike of one frame is no bolus.
    end = max(
        np.searchsorted(times, times[np.argmax(mean > 0.3 * mean.max())] + LATE_START_S) + 2, 4
    )
    heights = np.minimum(rise[:, 1:-1], 4 * rise[:, 2:])[:, :end].max(axis=1)
    remaining = np.flatnonzero(heights > MIN_ARTERY_SNR * noise)
    foot = times[max(int(np.argmax(mean > 0.05 * mean.max())) - 2, 0)]
    clusters: list[Cluster] = []
    for _ in range(3 * MAX_CLUSTERS):
        if remaining.size < MIN_CLUSTER_VOXELS or len(clusters) == MAX_CLUSTERS:
            break
        seed = remaining[np.argmax(heights[remaining])]
        peak = find_first_top(times, rise[seed, : end + 1])
        in_first_pass = (times <= times[peak] + FIRST_PASS_S) | (np.arange(times.size) <= peak + 2)
        in_first_pass[: peak - 1] &= times[: peak - 1] >= foot - FIRST_PASS_S / 2
        early = rise[:, in_first_pass][remaining]
        shape = rise[seed]
        energy = np.vecdot(early, early)
        for _ in range(2):
            unit_shape = shape[in_first_pass] / np.linalg.norm(shape[in_first_pass])
            size = early @ unit_shape
            misfit = energy - size**2 - 2 * noise**2 * unit_shape.size
            is_member = (misfit < (MAX_SHAPE_DIFFERENCE * size) ** 2) & (size > 0) | (
                remaining == seed
            )
            core = remaining[
                is_member
                & (
                    size
                    >= MIN_LUMEN_FRACTION
                    * np.sort(size[is_member])[-min(MIN_CLUSTER_VOXELS, is_member.sum())]
                )
            ]
            shape = rise[core].mean(axis=0)
        peak = find_first_top(times, shape[: end + 1])
        if is_member.sum() >= MIN_CLUSTER_VOXELS:
            half_time = find_crossing_time(times, shape, shape[peak] / 2, peak)
            late = float(measure_late_level(times, shape, peak))
            sizes = size[is_member] * unit_shape.max()
            cluster = Cluster(
                rows=remaining[is_member],
                sizes=sizes,
                height=shape[peak],
                half_time=half_time,
                rise_time=times[peak] - half_time,
                late_level=late,
                baseline=baselines[core].mean(),
                flicker=float(estimate_noise(shape)),
            )
            clusters += [cluster] if cluster.shows_bolus else []
        # The rim of a vessel is mixed with tissue, and must not pass for another vessel.
        remaining = remaining[~is_member & (misfit > (1.6 * MAX_SHAPE_DIFFERENCE * size) ** 2)]
    return clusters


def find_tissue_onset(times: np.ndarray, sample: np.ndarray, earliest: float) -> float:
    """Return the time in seconds at which the tissue starts to enhance, or inf if none does.

    Tissue is what keeps its contrast agent after the first pass, as vessels and lungs do not.
    `earliest` is the time at which the first vessel enhances.
    """
    first = max(int(np.searchsorted(times, earliest - 5)), 2)
    rise = sample - sample[:, 1:first].mean(axis=1, keepdims=True)
    end = min(int(np.searchsorted(times, earliest + 50)), times.size - 1)
    retained = rise[:, max(end - 2, 0) : end + 1].mean(axis=1)
    noise = np.median(estimate_noise(rise[:: 1 + len(rise) // 500]))
    is_tissue = (retained > 0.7 * rise[:, : end + 1].max(axis=1)) & (retained > 3 * noise)
    if not is_tissue.any():
        return np.inf
    typical = np.median(
        rise[is_tissue, : end + 1] / retained[is_tissue, None], axis=0
    )  # spares moving edges
    return find_crossing_time(
        times, typical, ONSET_FRACTION * typical.max(), int(np.argmax(typical))
    )
