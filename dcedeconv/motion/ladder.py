"""The simplest motion that serves: none, a shift for each frame, or smooth fields on top of that.

Each rung has a test of its own outcome, and stands back where that fails: docs/method/motion.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..support.grids import Shape
from ..support.parallel import Crew
from .fields import Deformation, find_fields, pyramid
from .frames import Frames, coarse_frames, warped
from .shifts import Shifter, find_shifts
from .target import enhancement_basis, with_early_curves
from .volume import bounded

MOST_FRAMES = 96  # that shape the motion; the others are located against them


@dataclass(frozen=True)
class Movement:
    """In frame t, the tissue whose mean position is x lies at x + amplitudes[t] @ fields(x).

    The three amplitudes after the last field's are a shift, in mm as the fields are.
    """

    fields: np.ndarray  # (field, axis, z, y, x), on a coarser grid than the scan's
    amplitudes: np.ndarray  # (frame, field + 3)
    extent: np.ndarray  # mm
    shifter: Shifter | None
    deformation: Deformation | None
    reasons: dict[str, str]  # for each rung: why it was taken or not

    @property
    def applied(self) -> list[str]:
        rungs = {"shifts": self.shifter, "fields": self.deformation}
        return [name for name, rung in rungs.items() if rung]

    def locate(self, read: Frames, frames: np.ndarray, crew: Crew) -> np.ndarray:
        """The amplitudes of further frames, of any contrast, from their edges alone."""
        amplitudes = np.zeros((frames.size, self.amplitudes.shape[1]), np.float32)
        if self.applied and frames.size:
            images = coarse_frames(read, frames, self.fields.shape[2:], crew)
            if self.shifter:
                amplitudes[:, -3:] = self.shifter.locate(images, crew)
                shift_all(images, amplitudes[:, -3:], self.extent, crew)
            if self.deformation:
                amplitudes[:, :-3] = self.deformation.locate(images, crew)
        return amplitudes


def shift_all(images: np.ndarray, shifts: np.ndarray, extent: np.ndarray, crew: Crew) -> None:
    steps = shifts * images.shape[1:] / extent
    crew.map(lambda k: np.copyto(images[k], warped(images[k], steps[k])), range(len(images)))


def find_movement(
    read: Frames,
    shape: Shape,
    spacing: np.ndarray,
    times: np.ndarray,
    aif: np.ndarray,
    kept: np.ndarray,
    crew: Crew,
) -> Movement:
    """Only `kept` frames shape the motion and set the mean position, but all get amplitudes.

    `aif` is the artery's signal or enhancement, before any conversion.
    """
    places = np.unique(np.linspace(0, kept.size - 1, MOST_FRAMES).round().astype(int))
    chosen, extent = kept[places], spacing * shape
    grids, rise = pyramid(shape, extent), aif[kept] - np.median(aif[kept[:3]])
    bolus = times[kept], np.round(rise / (np.abs(rise).max() or 1), 4), places
    frames = coarse_frames(read, chosen, grids[-1], crew)

    plain = enhancement_basis(*bolus)
    shifts, shifter, of_shifts = find_shifts(frames, extent, plain, crew)
    shift_all(frames, shifts, extent, crew)
    basis = with_early_curves(plain, frames, *bolus)
    deformation, of_fields = find_fields(frames, grids, extent, basis, crew)
    del frames

    fields = deformation.fields if deformation else np.zeros((0, 3, *grids[-1]), np.float32)
    amplitudes = np.zeros((times.size, len(fields) + 3), np.float32)
    amplitudes[chosen] = (
        np.column_stack([deformation.amplitudes, shifts]) if deformation else shifts
    )
    reasons = {"shifts": of_shifts, "fields": of_fields}
    movement = Movement(fields, amplitudes, extent, shifter, deformation, reasons)
    others = np.setdiff1d(np.arange(times.size), chosen)
    for part in crew.counting(np.array_split(others, 1 + others.size // MOST_FRAMES), "Tracking"):
        amplitudes[part] = movement.locate(read, part, crew)
    if deformation and kept.size > chosen.size:  # the other frames may move further
        fields = bounded(fields, amplitudes[kept, :-3], extent / grids[-1], crew)
    return replace(movement, fields=fields)
