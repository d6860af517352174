"""Fast measures of motion: translation of the whole image, jitter of edges, and
motion of organs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.fft import irfftn, rfftn

from ..numerics.grids import as_finite
from ..runtime.parallel import SINGLE_THREAD, ThreadPool
from ..support.defaults import MIN_VOXELS_ACROSS
from ..support.findings import Warn
from .organs import measure_organ_motion
from .target import build_enhancement_basis

MAX_COMPARED_FRAMES = 32
MAX_COMPARED_VOXELS = 40_000  # Larger frames are thinned to this.
MIN_PEAK_SDS = 8.0  # If two images really match, their correlation peak stands out this much.
MIN_FRAME_CORRELATION = 0.4  # Two frames of one body reach this, whatever their contrast.
LARGE_SHIFT_VOXELS = 1.0  # Each kind of motion gives a warning if it exceeds both of its limits.
LARGE_SHIFT_MM = 3.0
LARGE_JITTER_VOXELS = 0.2
LARGE_JITTER_MM = 0.5
LARGE_ORGAN_MOTION_VOXELS = 0.25
LARGE_ORGAN_MOTION_MM = 0.8
MIN_LATE_FRAMES = 16  # With fewer frames after the first pass, organs are followed in all frames.


@dataclass(frozen=True)
class Motion:
    """The measures of a scan's motion. The fields are keys of run.json."""

    shift_mm: float  # the largest displacement of the image from its median position
    frame: int  # where that happens
    jitter_mm: float  # RMS movement of edges from one frame to the next
    organ_mm: float  # RMS displacement of the most mobile organ


def measure_motion(
    frames: np.ndarray,
    times: np.ndarray,
    aif: np.ndarray,
    kept: np.ndarray,
    late: np.ndarray,
    spacing: np.ndarray,
    warn: Warn,
    threads: ThreadPool = SINGLE_THREAD,
) -> Motion:
    """Measure the motion of `frames` (frame, z, y, x), and warn if it is large.

    `late` lists the frames after the first pass.
    """
    strides = np.ones(3, int)
    while np.prod(frames.shape[1:] / strides) > MAX_COMPARED_VOXELS:
        strides[np.argmax(frames.shape[1:] / strides)] += 1
    thinned = frames[:, :: strides[0], :: strides[1], :: strides[2]]
    chosen = kept[:: -(-kept.size // MAX_COMPARED_FRAMES)]
    reference = kept[kept.size // 2]
    followed = late if late.size >= MIN_LATE_FRAMES else kept
    followed = followed[:: -(-followed.size // MAX_COMPARED_FRAMES)]
    basis = build_enhancement_basis(times[kept], aif[kept], np.searchsorted(kept, followed))
    offsets, jitter_mm, organ_mm = threads.run(
        lambda: measure_translations(thinned, chosen, reference) * strides,
        lambda: measure_jitter(frames, late, spacing),
        lambda: measure_organ_motion(frames, followed, basis, spacing),
    )
    offsets -= np.median(offsets, axis=0)
    distances = np.linalg.norm(offsets * spacing, axis=1)
    worst = int(np.argmax(distances))
    motion = Motion(float(distances[worst]), int(chosen[worst]), jitter_mm, organ_mm)
    advice = (
        "Motion distorts flow, most of all at the borders of organs and in small lesions. Give "
        "--register to correct it."
    )
    if np.abs(offsets[worst]).max() > LARGE_SHIFT_VOXELS and motion.shift_mm > LARGE_SHIFT_MM:
        finding = f"The whole image moves by {motion.shift_mm:.0f} mm at frame {motion.frame}"
    elif organ_mm > max(LARGE_ORGAN_MOTION_VOXELS * spacing.min(), LARGE_ORGAN_MOTION_MM):
        finding = f"An organ moves by {organ_mm:.1f} mm (RMS), probably with breathing"
    elif jitter_mm > max(LARGE_JITTER_VOXELS * spacing.min(), LARGE_JITTER_MM):
        finding = (
            f"Edges in the image move by {jitter_mm:.1f} mm between frames, probably with breathing"
        )
    else:
        return motion
    warn("motion", f"{finding}. {advice}")
    return motion


def measure_translations(frames: np.ndarray, chosen: np.ndarray, reference: int) -> np.ndarray:
    """Return each chosen frame's offset in voxels by phase correlation, or 0 where none is clear.

    Phase alone follows edges and all but ignores enhancement.
    """
    shape = np.array(frames.shape[1:])
    axes = np.flatnonzero(
        shape >= max(MIN_VOXELS_ACROSS, shape.max() / 3)
    ).tolist()  # not across a slab
    offsets = np.zeros((chosen.size, 3))
    if len(axes) < 2:
        return offsets
    window = np.ones(shape, np.float32)
    for axis in axes:
        window *= np.hanning(shape[axis]).reshape([-1 if k == axis else 1 for k in range(3)])

    def phase(frame: int) -> np.ndarray:
        image = as_finite(frames[frame])
        spectrum = rfftn((image - image.mean()) * window, axes=axes)
        return spectrum / (np.abs(spectrum) + 1e-20)

    def confirmed(frame: int, top: tuple[int, ...]) -> bool:
        """Tell whether undoing the shift really makes the two images similar."""
        image = as_finite(frames[frame])
        fixed = as_finite(frames[reference])
        moved = np.roll(image, np.negative(top), axis=(0, 1, 2))
        with np.errstate(all="ignore"):
            before, after = np.corrcoef([fixed.ravel(), image.ravel(), moved.ravel()])[0, 1:]
        return bool(after > max(before, MIN_FRAME_CORRELATION))

    target = phase(reference).conj()
    others = tuple(k for k in range(3) if k not in axes)
    for row, frame in enumerate(chosen):
        match = irfftn(
            (phase(frame) * target).sum(others, keepdims=True), shape[axes].tolist(), axes=axes
        )
        top: Any = np.unravel_index(np.argmax(match), match.shape)
        if match[top] > MIN_PEAK_SDS * match.std() and (not any(top) or confirmed(frame, top)):
            for axis in axes:
                line = match[(*top[:axis], slice(None), *top[axis + 1 :])]
                near = np.maximum(line.take(top[axis] + np.arange(-1, 2), mode="wrap"), 0)
                position = top[axis] + (near[2] - near[0]) / near.sum()
                offsets[row, axis] = (position + shape[axis] / 2) % shape[axis] - shape[axis] / 2
    return offsets


def measure_jitter(frames: np.ndarray, late: np.ndarray, spacing: np.ndarray) -> float:
    """Estimate the RMS displacement in mm from how much more the signal flickers
    at edges than elsewhere.

    Motion by d changes a voxel by d times the gradient, and its neighbours with it. Noise is
    alike everywhere, and neighbours do not share it.
    """
    thin = int(np.argmin(frames.shape[1:]))
    plane = np.moveaxis(frames, thin + 1, 1)[:, frames.shape[thin + 1] // 2]
    if late.size < 6 or min(plane.shape[1:]) < MIN_VOXELS_ACROSS:
        return 0.0
    images = as_finite(plane[late[:MAX_COMPARED_FRAMES]])
    change = np.diff(images, 2, axis=0)
    change /= (scale := float(np.abs(change).max()) or 1)  # so that squares fit in float32
    shared = np.zeros(change.shape[1:])  # The sum of the products with the four neighbours.
    for axis in 0, 1:
        with_previous = np.einsum("tyx,tyx->yx", change, np.roll(change, 1, 1 + axis))
        shared += with_previous + np.roll(with_previous, -1, axis)
    flicker = shared / (4 * len(change)) * scale**2 / 6
    gradients = np.gradient(images.mean(axis=0, dtype=float), *np.delete(spacing, thin))
    steepness = gradients[0] ** 2 + gradients[1] ** 2
    edges = steepness > np.quantile(steepness, 0.9)
    noise = float(np.median(change[::4] ** 2)) * scale**2 / 6
    if not edges.any() or steepness[edges].mean() * spacing.min() ** 2 < noise:
        return 0.0
    excess = flicker[edges].mean() - np.median(flicker[~edges])
    return float(np.sqrt(2 * max(excess, 0) / steepness[edges].mean()))
