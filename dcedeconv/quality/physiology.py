"""The check that flow and volume are physiologically possible."""

import numpy as np

from ..support.findings import Warn

MIN_VOLUME = 0.5  # In mL/100mL, as the median of the enhancing voxels. The brain has 2 to 4.
MAX_BODY_VOLUME = 130.0  # In mL/100mL.
MAX_REGION_VOLUME = 400.0  # Kidneys and liver cells concentrate the contrast agent.
MAX_FLOW = 1500.0  # In mL/min/100mL. The kidney cortex of a mouse has about half of this.
MIN_BODY_VOXELS = 5000  # With fewer enhancing voxels, the image may show a single organ.


def check_plausibility(
    beta: np.ndarray, volume: np.ndarray, from_table: bool, whole: bool, warn: Warn
) -> None:
    """Warn if the median flow or volume of the enhancing curves is implausible.

    `from_table` tells whether the AIF came from a table, and `whole` that no mask chose the curves.
    """
    if beta.size == 0:
        return
    max_volume = MAX_BODY_VOLUME if whole and beta.size >= MIN_BODY_VOXELS else MAX_REGION_VOLUME
    median_volume = float(np.median(volume))
    median_flow = float(np.median(beta))
    code = "implausible"
    if not MIN_VOLUME <= abs(median_volume) <= max_volume:
        remedy = (
            "Check that the AIF mask lies in the lumen of an artery, and check the conversion of "
            "the signal."
        )
        if from_table:
            code = "units"
            remedy = (
                "The AIF and the tissue seem to be in different units, such as mM and raw "
                "signal. Give both as raw signal, or both in mM."
            )
        text = (
            f"The median volume of distribution is {median_volume:.3g} mL/100mL, which is "
            "implausible. The AIF is probably too "
            f"{'low' if median_volume > max_volume else 'high'}. {remedy}"
        )
    elif median_flow > MAX_FLOW:
        text = (
            f"The median flow is {median_flow:.0f} mL/min/100mL, which is implausible unless the "
            "curves are those of vessels. Check the frame interval and its unit. If it is "
            "wrong, give --dt."
        )
    else:
        return
    warn(code, text)
