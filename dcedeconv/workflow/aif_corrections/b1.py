"""Allowing for an uncertain B1 in the error bars."""

import numpy as np

from ...aif.curves import PreparedAif
from ...support.findings import Warn
from .context import AifContext

B1_POWER = 2  # A wrong flip angle changes a converted signal with this power of its error.


def allow_for_uncertain_b1(prepared: PreparedAif, context: AifContext, warn: Warn) -> PreparedAif:
    """Widen the error bars by the effect of the B1 that is not known.

    With a T1 from flip angles, the concentration in tissue is inversely proportional to the square
    of B1. With any other T1, B1 matters only as far as the artery's signal saturates.
    """
    calibration = context.calibration
    if not (calibration.b1_sd and prepared.max_enhancement):
        return prepared
    saturation = prepared.rise[prepared.peak] / prepared.max_enhancement
    share = 1.0 if calibration.flip_angle_images else float(np.clip(saturation, 0, 1))
    return prepared.with_added_uncertainty(B1_POWER * calibration.b1_sd * share)
