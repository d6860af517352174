"""The option --b1 fat, for a scan and for the command `t1`."""

from dataclasses import replace

import numpy as np

from ..enhancement.b1_from_fat import FatB1, estimate_b1_from_fat
from ..enhancement.flip_angles import FlipAngleImages
from ..numerics.grids import as_finite
from ..support.defaults import MIN_BODY_BRIGHTNESS
from ..support.findings import Reason, Warn, ignore_finding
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
    found = replace(found, b1=view.unstack(found.b1))
    low, high = np.quantile(found.b1[in_body], [0.05, 0.95])
    warn(
        "b1_from_fat",
        f"B1 was estimated from the T1 of fat. In 90 % of the body, the flip angle is {low:.2f} to "
        f"{high:.2f} times the nominal one. T1 was corrected for this.",
    )
    return found
