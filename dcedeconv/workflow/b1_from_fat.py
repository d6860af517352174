"""The option --b1 fat, for a scan and for the command `t1`."""

from dataclasses import replace

import numpy as np

from ..enhancement.b1_from_fat import FatB1, estimate_b1_from_fat
from ..enhancement.flip_angles import FlipAngleImages
from ..numerics.grids import as_finite
from ..quality.slab import find_slab_edges
from ..support.defaults import MIN_BODY_BRIGHTNESS
from ..support.findings import Reason, Warn, ignore_finding
from ..support.wording import format_ranges
from .display import SliceView


def find_b1_from_fat(images: FlipAngleImages, enhances: np.ndarray, warn: Warn) -> FatB1 | Reason:
    """Estimate B1 as a flat map, or say why that is skipped. `enhances` is a flat mask."""
    view = SliceView(images.grid)
    brightest = as_finite(images.images.max(axis=0))
    in_body = brightest > MIN_BODY_BRIGHTNESS * np.quantile(brightest, 0.9)
    found = estimate_b1_from_fat(
        view.stack(images.map_t1(None, ignore_finding, in_body)),
        view.stack(images.lowest_angle()[0]),
        view.stack(enhances),
        view.spacing,
    )
    if isinstance(found, Reason):
        warn(
            "b1_skipped",
            f"B1 was not estimated from fat, because {found.text}. The nominal flip angles were "
            "used. If you have a B1 map, give it with --b1.",
        )
        return found
    squared_b1 = found.b1**2 * view.stack(in_body)  # An uncorrected T1 is proportional to this.
    outer = np.flatnonzero(find_slab_edges(squared_b1.reshape(view.count, -1))[0])
    slab = ""
    if outer.size:
        slab = (
            f" That includes the outer slices {format_ranges(outer + 1)}, which lie on the slope "
            "of the slab profile. Their values remain less certain than those of the others."
        )
    found = replace(found, b1=view.unstack(found.b1))
    low, high = np.quantile(found.b1[in_body], [0.05, 0.95])
    warn(
        "b1_from_fat",
        f"B1 was estimated from the T1 of fat. In 90 % of the body, the flip angle is {low:.2f} to "
        f"{high:.2f} times the nominal one. T1 was corrected for this.{slab}",
    )
    return found
