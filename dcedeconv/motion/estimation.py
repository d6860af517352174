"""Estimating the simplest motion that fits: none, a translation of each frame, or a deformation
too.

Each stage tests its own outcome, and is skipped if that test fails.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.grids import Shape
from ..runtime.parallel import ThreadPool
from .deformation import Deformation, estimate_coarse_amplitudes, estimate_deformation, plan_pyramid
from .frames import FrameReader, read_coarse_frames, warp_image
from .target import add_early_curves, build_enhancement_basis
from .translation import Translation, estimate_translations
from .volume import limit_volume_change

MAX_FITTED_FRAMES = 96  # These frames determine the motion. The others are located against them.
# Translations are needless if a deformation explains all but this fraction of their variance.
MAX_INDEPENDENT_FRACTION = 0.2


@dataclass(frozen=True)
class Movement:
    """The motion of a scan. Tissue with the mean position x lies at x + amplitudes[t] @ fields(x)
    in frame t.

    The three amplitudes after those of the fields are a translation. It is in mm, as the fields
    are.
    """

    fields: np.ndarray  # (field, axis, z, y, x), on a coarser grid than the scan's
    amplitudes: np.ndarray  # (frame, field + 3)
    extent: np.ndarray  # mm
    translation: Translation | None
    deformation: Deformation | None
    reasons: dict[str, str]  # For each stage, the reason why it was applied or skipped.

    @property
    def applied(self) -> list[str]:
        """The stages that passed their tests: "shifts" (translation) and "fields" (deformation)."""
        stages = {"shifts": self.translation, "fields": self.deformation}
        return [name for name, stage in stages.items() if stage]

    def locate(self, read: FrameReader, frames: np.ndarray, threads: ThreadPool) -> np.ndarray:
        """Estimate the amplitudes of further frames, of any contrast, from their edges alone."""
        amplitudes = np.zeros((frames.size, self.amplitudes.shape[1]), np.float32)
        if self.applied and frames.size:
            images = read_coarse_frames(read, frames, self.fields.shape[2:], threads)
            if self.translation:
                amplitudes[:, -3:] = self.translation.locate(images, threads)
                translate_frames(images, amplitudes[:, -3:], self.extent, threads)
            if self.deformation:
                amplitudes[:, :-3] = self.deformation.locate(images, threads)
        return amplitudes


def translate_frames(
    images: np.ndarray, shifts: np.ndarray, extent: np.ndarray, threads: ThreadPool
) -> None:
    """Move each image in place by its translation in mm."""
    steps = shifts * images.shape[1:] / extent
    threads.map(lambda k: np.copyto(images[k], warp_image(images[k], steps[k])), range(len(images)))


def follows_deformation(
    shifts: np.ndarray,
    shifted: np.ndarray,
    extent: np.ndarray,
    basis: np.ndarray,
    threads: ThreadPool,
) -> bool:
    """Tell whether the translations go in step with a deformation that remains after them.

    Then they are only the average of that deformation, as in deep breathing. They would move the
    spine and the body wall, which the fields would have to move back.
    """
    amplitudes = estimate_coarse_amplitudes(shifted, extent, basis, threads)
    unexplained = shifts - amplitudes @ np.linalg.lstsq(amplitudes, shifts)[0]
    return bool(np.sum(unexplained**2) < MAX_INDEPENDENT_FRACTION * np.sum(shifts**2))


def estimate_movement(
    read: FrameReader,
    shape: Shape,
    spacing: np.ndarray,
    times: np.ndarray,
    aif: np.ndarray,
    kept: np.ndarray,
    threads: ThreadPool,
) -> Movement:
    """Estimate the motion of every frame. Only the `kept` frames determine the
    fields and the mean position.

    `aif` is the artery's signal or enhancement, before any conversion.
    """
    places = np.unique(np.linspace(0, kept.size - 1, MAX_FITTED_FRAMES).round().astype(int))
    chosen = kept[places]
    extent = spacing * shape
    grid = plan_pyramid(shape, extent)[-1]
    rise = aif[kept] - np.median(aif[kept[:3]])
    bolus = times[kept], np.round(rise / (np.abs(rise).max() or 1), 4), places
    frames = read_coarse_frames(read, chosen, grid, threads)

    tissue_basis = build_enhancement_basis(*bolus)
    shifts, translation, translation_reason = estimate_translations(
        frames, extent, tissue_basis, threads
    )
    shifted = frames
    if translation:
        shifted = frames.copy()
        translate_frames(shifted, shifts, extent, threads)
    basis = add_early_curves(tissue_basis, shifted, *bolus)
    deformation = None
    if translation and follows_deformation(shifts, shifted, extent, basis, threads):
        deformation, deformation_reason = estimate_deformation(frames, extent, basis, threads)
    if deformation:
        shifts, translation = np.zeros_like(shifts), None
        translation_reason = "the non-rigid registration describes the same motion"
    else:
        deformation, deformation_reason = estimate_deformation(shifted, extent, basis, threads)
    del frames, shifted

    fields = deformation.fields if deformation else np.zeros((0, 3, *grid), np.float32)
    amplitudes = np.zeros((times.size, len(fields) + 3), np.float32)
    amplitudes[chosen] = (
        np.column_stack([deformation.amplitudes, shifts]) if deformation else shifts
    )
    reasons = {"shifts": translation_reason, "fields": deformation_reason}
    movement = Movement(fields, amplitudes, extent, translation, deformation, reasons)
    others = np.setdiff1d(np.arange(times.size), chosen)
    for part in threads.with_progress(
        np.array_split(others, 1 + others.size // MAX_FITTED_FRAMES), "Locating frames"
    ):
        amplitudes[part] = movement.locate(read, part, threads)
    if deformation and kept.size > chosen.size:  # the other frames may move further
        fields = limit_volume_change(fields, amplitudes[kept, :-3], extent / grid, threads)
    return replace(movement, fields=fields)
