"""Finding the artery among the voxels that enhance most. See docs/reference/auto.md."""

from collections.abc import Callable
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..support.defaults import MIN_ARTERY_VOXELS
from .clusters import (
    MIN_CLUSTER_VOXELS,
    MIN_LUMEN_FRACTION,
    Cluster,
    cluster_candidates,
    estimate_baselines,
    find_tissue_onset,
)

MIN_SHARPNESS = 1.35  # An artery's peak is this many times its late level, even if it saturates.
MAX_RISE_TIME_S = 35.0  # From half of the peak to the peak.
CLEAR_SHARPNESS = 2.3  # A blunter curve may be a kidney's, so it must pass stricter tests.
MIN_LUNG_TRANSIT_S = 2.5  # From the right side of the heart to the left side.
MAX_LUNG_TRANSIT_S = 16.0
MIN_SHARPNESS_AFTER_LUNGS = 0.6  # The lungs leave this fraction of it. Kidneys leave less.
SAME_BOLUS_SHARPNESS = 0.8  # With this fraction of the sharpness, it is clearly the same bolus.
MAX_LUMEN_SD_MM = 10.5  # This is the SD of the positions across a lumen that is 42 mm wide.
MAX_BASELINE_RATIO = 1.35  # A baseline this much above the lumen's darker part shows inflow or fat.
MAX_TWINS = 2
MIN_TWIN_CORRELATION = 0.9  # Between the curve of a voxel and that of the first artery.
MIN_TWIN_SECTION = 0.4  # A further artery needs this fraction of the cross-section of the first.


def make_no_artery_error(reason: str) -> InputError:
    """Make the error for a scan in which no artery was found, for this reason."""
    return InputError(
        f"No artery could be found automatically, because {reason}.",
        "Draw a mask inside the artery, and give it with --aif-mask. If the scan shows no "
        "artery, give --population-aif.",
        code="no_artery",
    )


class Criteria(NamedTuple):
    """What a cluster must reach to count as an artery."""

    min_lead: float  # Its lead over the tissue, as a fraction of its rise time. Veins come later.
    min_height: float  # Its peak, as a fraction of the highest peak after the lungs.
    min_narrow_fraction: float  # Of its voxels, in cross-sections no wider than an aorta.


def choose_criteria(cluster: Cluster) -> Criteria:
    """Return strict criteria for a blunt curve, and lenient ones for a clearly sharp curve."""
    if cluster.sharpness < CLEAR_SHARPNESS:
        return Criteria(min_lead=0.45, min_height=0.85, min_narrow_fraction=0.6)
    return Criteria(min_lead=-0.2, min_height=0.55, min_narrow_fraction=0.15)


def find_arteries(
    times: np.ndarray,
    curves: np.ndarray,
    places: np.ndarray,
    sample: np.ndarray,
    spacing: np.ndarray,
    along: int,
    is_plausible: Callable[[np.ndarray], bool] = lambda rows: True,
) -> list[np.ndarray]:
    """Return the rows of `curves` (candidate, frame) that form the lumen of each systemic artery.

    `places` (axis, candidate) holds the candidates' voxel indices, and the axis `along` runs from
    foot to head. `sample` (voxel, frame) is the signal of voxels from all over the scan.
    The first artery is the brightest that has more than a few voxels and whose rows pass the test
    `is_plausible`. Any others are as large and carry the same bolus, as in the other leg.
    """
    clusters = cluster_candidates(times, curves)
    vessels = [
        cluster
        for cluster in clusters
        if cluster.sharpness >= MIN_SHARPNESS and cluster.rise_time <= MAX_RISE_TIME_S
    ]
    if not vessels:
        raise make_no_artery_error(
            "no voxels show the sharp first pass of a bolus. If the signal of blood saturates, "
            "as at a high dose or in the heart, its peak is too flat to be recognised"
        )
    onset = find_tissue_onset(times, sample, min(cluster.half_time for cluster in vessels))

    def lumen(cluster: Cluster, widest: float = MAX_LUMEN_SD_MM) -> np.ndarray:
        return extract_lumen(cluster, curves, places, spacing, along, widest)

    # A vein can repeat an artery too, but is never as wide as a ventricle.
    repeats = [pair for pair in permutations(vessels, 2) if repeats_bolus(*pair, onset)]
    ventricles = {right: left for right, left in repeats if lumen(left).size < MIN_CLUSTER_VOXELS}
    left_heart = list(ventricles.values())
    before_lungs = [
        cluster
        for cluster in vessels
        if any(is_before_lungs(cluster, other, onset) for other in vessels)
    ]
    before_lungs += list(ventricles)
    after_lungs = [cluster for cluster in clusters if cluster not in before_lungs]
    brightest = max(cluster.height for cluster in after_lungs)
    arterial = []
    for cluster in after_lungs:
        is_early = (
            cluster in left_heart
            or onset - cluster.half_time > choose_criteria(cluster).min_lead * cluster.rise_time
        )
        is_bright = cluster.height > choose_criteria(cluster).min_height * brightest
        if cluster in vessels and is_early and is_bright:
            arterial.append(cluster)
    arterial.sort(key=lambda cluster: -cluster.height * np.sqrt(cluster.sharpness))
    lumens = []
    for cluster in arterial:
        # What comes after a brighter bolus is fed by it, even if that one has no lumen here.
        comes_later = cluster.half_time - arterial[0].half_time > MIN_LUNG_TRANSIT_S
        if comes_later and cluster.sharpness <= 0.8 * arterial[0].sharpness:
            continue
        rows = lumen(cluster, np.inf if cluster in left_heart else MAX_LUMEN_SD_MM)
        if rows.size >= MIN_CLUSTER_VOXELS:
            lumens.append((rows, cluster))
    if lumens:
        rows, cluster = max(
            lumens, key=lambda each: (is_plausible(each[0]), each[0].size >= MIN_ARTERY_VOXELS)
        )
        return [rows, *find_twins(rows, cluster, curves, places, spacing, along)]
    cause = (
        "the structure that enhances first does not have the shape of an artery"
        if arterial
        else "no bright vessel enhances before the tissue does"
    )
    raise make_no_artery_error(cause)


def find_twins(
    first: np.ndarray,
    cluster: Cluster,
    curves: np.ndarray,
    places: np.ndarray,
    spacing: np.ndarray,
    along: int,
) -> list[np.ndarray]:
    """Return the lumens of other vessels with the curve of the `first`, and about its width.

    The coil and B1 can make such a vessel much darker. A narrower one would have partial volume.
    """
    centred = curves - curves.mean(axis=1, keepdims=True)
    shape = centred[first].mean(axis=0)
    products = centred @ shape
    norms = np.linalg.norm(centred, axis=1) * np.linalg.norm(shape)
    is_similar = products > MIN_TWIN_CORRELATION * norms
    is_similar[first] = True
    similar = np.flatnonzero(is_similar)
    heights = cluster.height * products[similar] / (shape @ shape)
    indices = places[:, similar]
    image = np.zeros(indices.max(axis=1) + 1, bool)
    image[tuple(indices)] = True
    parts = ndimage.label(image, np.ones((3, 3, 3)))[0][tuple(indices)]
    counts = np.bincount(parts)
    counts[parts[np.isin(similar, first)]] = 0

    def voxels_per_section(rows: np.ndarray) -> float:
        return rows.size / max(np.unique(places[along, rows]).size, 1)

    twins = []
    for part in np.argsort(-counts)[:MAX_TWINS]:
        if counts[part] < MIN_ARTERY_VOXELS:
            break
        sizes = heights[parts == part]
        height = float(np.quantile(sizes, 0.9))
        vessel = replace(cluster, rows=similar[parts == part], sizes=sizes, height=height)
        rows = extract_lumen(vessel, curves, places, spacing, along, MAX_LUMEN_SD_MM)
        is_as_wide = voxels_per_section(rows) >= MIN_TWIN_SECTION * voxels_per_section(first)
        if is_as_wide and rows.size >= MIN_ARTERY_VOXELS:
            twins.append(rows)
    return twins


def is_before_lungs(first: Cluster, second: Cluster, onset: float) -> bool:
    """Tell whether `first` lies before the lungs: `second` is blood that follows it, ahead of the
    tissue.
    """
    late_ratio = second.late_level / max(first.late_level, 1e-30)
    is_blood = max(late_ratio, late_ratio * first.baseline / max(second.baseline, 1e-30)) > 0.8
    follows = MIN_LUNG_TRANSIT_S < second.half_time - first.half_time < MAX_LUNG_TRANSIT_S
    stays_sharp = second.sharpness > max(1.5, MIN_SHARPNESS_AFTER_LUNGS * first.sharpness)
    return follows and is_blood and stays_sharp and onset - second.half_time > 0.5


def repeats_bolus(first: Cluster, second: Cluster, onset: float) -> bool:
    """Tell whether `second` repeats `first` as the left ventricle repeats the right.

    No organ does that.
    """
    gap = second.half_time - first.half_time
    min_sharpness = SAME_BOLUS_SHARPNESS * first.sharpness
    is_similar = second.sharpness > min_sharpness and second.height > 0.6 * first.height
    return is_similar and 4 < gap < MAX_LUNG_TRANSIT_S and onset - first.half_time > 0.6 * gap


def extract_lumen(
    cluster: Cluster,
    curves: np.ndarray,
    places: np.ndarray,
    spacing: np.ndarray,
    along: int,
    widest: float,
) -> np.ndarray:
    """Return the core of the cluster's largest connected part that is narrow enough.

    A cross-section is narrow enough if the SD of its voxels' positions is at most `widest` mm.
    """
    bright = cluster.sizes > 0.6 * cluster.height
    rows = cluster.rows[bright]
    sizes = cluster.sizes[bright]
    indices = places[:, rows] - places[:, rows].min(axis=1, keepdims=True)
    image = np.zeros(indices.max(axis=1) + 1, bool)
    image[tuple(indices)] = True
    in_plane = np.zeros((3, 3, 3), bool)
    np.moveaxis(in_plane, along, 0)[1] = True
    section = ndimage.label(image, in_plane)[0][tuple(indices)] - 1
    count = np.bincount(section)
    variances = [
        np.bincount(section, mm**2) / count - (np.bincount(section, mm) / count) ** 2
        for mm in indices * spacing[:, None]
    ]
    narrow = (np.max(variances, axis=0) <= widest**2)[section]
    if narrow.mean() < choose_criteria(cluster).min_narrow_fraction:
        return rows[:0]
    image[tuple(indices[:, ~narrow])] = False
    part = ndimage.label(image, np.ones((3, 3, 3)))[0][tuple(indices)]
    inside = part == 1 + np.argmax(np.bincount(part, sizes**2)[1:])
    rows = rows[inside]
    sizes = sizes[inside]
    core = rows[
        sizes
        >= min(
            MIN_LUMEN_FRACTION * np.quantile(sizes, 0.9),
            np.sort(sizes)[-min(MIN_CLUSTER_VOXELS, sizes.size)],
        )
    ]
    baselines = estimate_baselines(curves[core])
    steady = core[
        baselines <= MAX_BASELINE_RATIO * np.quantile(baselines, 0.25) + 0.01 * cluster.height
    ]
    return steady if steady.size >= max(MIN_CLUSTER_VOXELS, core.size / 4) else core
