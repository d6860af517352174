"""Cheap measures of motion: shifts of the whole image, jitter at its edges, and organs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.fft import irfftn, rfftn

from ..support.grids import finite
from ..support.notes import Warn
from .organs import FEWEST_ACROSS, organ_motion
from .target import enhancement_basis

MOST_FRAMES = 32  # compared with the reference frame
MOST_VOXELS = 40_000  # in each, after thinning
CLEAR_PEAK = 8.0  # SDs by which a correlation peak stands out if the images really match
ALIKE = 0.4  # correlation of two frames of one body, whatever the contrast
LARGE_SHIFT = 1.0, 3.0  # voxels and mm; a large shift exceeds both
LARGE_JITTER = 0.2, 0.5  # likewise, RMS
LARGE_ORGAN = 0.25, 0.8  # likewise
FEWEST_LATE = 16  # with fewer frames after the first pass, organs are followed in all


@dataclass(frozen=True)
class Motion:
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
) -> Motion:
    """`frames` is (frame, *space) in any type, and `late` lists frames after the first pass."""
    strides = np.ones(3, int)
    while np.prod(frames.shape[1:] / strides) > MOST_VOXELS:
        strides[np.argmax(frames.shape[1:] / strides)] += 1
    thinned = frames[:, :: strides[0], :: strides[1], :: strides[2]]
    chosen = kept[:: -(-kept.size // MOST_FRAMES)]
    reference = kept[kept.size // 2]
    offsets = shifts(thinned, chosen, reference) * strides
    offsets -= np.median(offsets, axis=0)
    distances = np.linalg.norm(offsets * spacing, axis=1)
    worst = int(np.argmax(distances))
    wobble = jitter(frames, late, spacing)
    followed = late if late.size >= FEWEST_LATE else kept
    followed = followed[:: -(-followed.size // MOST_FRAMES)]
    basis = enhancement_basis(times[kept], aif[kept], np.searchsorted(kept, followed))
    organ = organ_motion(frames, followed, basis, spacing)
    motion = Motion(float(distances[worst]), int(chosen[worst]), wobble, organ)
    advice = "It distorts flow, most at organ borders and in small lesions. Give --register."
    if np.abs(offsets[worst]).max() > LARGE_SHIFT[0] and motion.shift_mm > LARGE_SHIFT[1]:
        seen = f"the image shifts by {motion.shift_mm:.0f} mm at frame {motion.frame}"
    elif organ > max(LARGE_ORGAN[0] * spacing.min(), LARGE_ORGAN[1]):
        seen = f"an organ moves by {organ:.1f} mm (RMS), as in breathing"
    elif wobble > max(LARGE_JITTER[0] * spacing.min(), LARGE_JITTER[1]):
        seen = f"edges move by {wobble:.1f} mm between frames, as in breathing"
    else:
        return motion
    warn("motion", f"Motion: {seen}. {advice}")
    return motion


def shifts(frames: np.ndarray, chosen: np.ndarray, reference: int) -> np.ndarray:
    """Each chosen frame's offset in voxels, by phase correlation; 0 where none is clear.

    Phase alone follows edges and all but ignores enhancement.
    """
    shape = np.array(frames.shape[1:])
    axes = np.flatnonzero(
        shape >= max(FEWEST_ACROSS, shape.max() / 3)
    ).tolist()  # not across a slab
    offsets = np.zeros((chosen.size, 3))
    if len(axes) < 2:
        return offsets
    window = np.ones(shape, np.float32)
    for axis in axes:
        window *= np.hanning(shape[axis]).reshape([-1 if k == axis else 1 for k in range(3)])

    def phase(frame: int) -> np.ndarray:
        image = finite(frames[frame])
        spectrum = rfftn((image - image.mean()) * window, axes=axes)
        return spectrum / (np.abs(spectrum) + 1e-20)

    def confirmed(frame: int, top: tuple[int, ...]) -> bool:
        """Whether undoing the shift really makes the two images alike."""
        image, fixed = finite(frames[frame]), finite(frames[reference])
        moved = np.roll(image, np.negative(top), axis=(0, 1, 2))
        with np.errstate(all="ignore"):
            before, after = np.corrcoef([fixed.ravel(), image.ravel(), moved.ravel()])[0, 1:]
        return bool(after > max(before, ALIKE))

    target = phase(reference).conj()
    others = tuple(k for k in range(3) if k not in axes)
    for row, frame in enumerate(chosen):
        match = irfftn(
            (phase(frame) * target).sum(others, keepdims=True), shape[axes].tolist(), axes=axes
        )
        top: Any = np.unravel_index(np.argmax(match), match.shape)
        if match[top] > CLEAR_PEAK * match.std() and (not any(top) or confirmed(frame, top)):
            for axis in axes:
                line = match[(*top[:axis], slice(None), *top[axis + 1 :])]
                near = np.maximum(line.take(top[axis] + np.arange(-1, 2), mode="wrap"), 0)
                position = top[axis] + (near[2] - near[0]) / near.sum()
                offsets[row, axis] = (position + shape[axis] / 2) % shape[axis] - shape[axis] / 2
    return offsets


def jitter(frames: np.ndarray, late: np.ndarray, spacing: np.ndarray) -> float:
    """RMS displacement in mm, from how much more the signal flickers at edges than elsewhere.

    Motion by d changes a voxel by d times the gradient, and its neighbours with it. Noise is
    alike everywhere, and neighbours do not share it.
    """
    thin = int(np.argmin(frames.shape[1:]))
    plane = np.moveaxis(frames, thin + 1, 1)[:, frames.shape[thin + 1] // 2]
    if late.size < 6 or min(plane.shape[1:]) < FEWEST_ACROSS:
        return 0.0
    images = finite(plane[late[:MOST_FRAMES]])
    change = np.diff(images, 2, axis=0)
    change /= (scale := float(np.abs(change).max()) or 1)  # so that squares fit in float32
    neighbours = sum(np.roll(change, side, axis) for side in (-1, 1) for axis in (1, 2)) / 4
    flicker = np.mean(change * neighbours, axis=0, dtype=float) * scale**2 / 6
    gradients = np.gradient(images.mean(axis=0, dtype=float), *np.delete(spacing, thin))
    steepness = gradients[0] ** 2 + gradients[1] ** 2
    edges = steepness > np.quantile(steepness, 0.9)
    noise = float(np.median(change[::4] ** 2)) * scale**2 / 6
    if not edges.any() or steepness[edges].mean() * spacing.min() ** 2 < noise:
        return 0.0
    excess = flicker[edges].mean() - np.median(flicker[~edges])
    return float(np.sqrt(2 * max(excess, 0) / steepness[edges].mean()))
