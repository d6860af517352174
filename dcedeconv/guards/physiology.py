"""Can this result be physiology?"""

import numpy as np

from ..support.notes import Warn

# Medians over what enhances. Kidneys and liver cells concentrate contrast agent, so a region of
# them may hold more than its own volume; brain holds 2 to 4 mL/100mL.
LEAST_VOLUME = 0.5
MOST_VOLUME, MOST_REGION_VOLUME = 130.0, 400.0  # mL/100mL
MOST_FLOW = 1500.0  # mL/min/100mL; the kidney cortex of a mouse has about half of it
FEWEST_FOR_A_BODY = 5000  # enhancing voxels


def review(beta: np.ndarray, volume: np.ndarray, from_table: bool, whole: bool, warn: Warn) -> None:
    """Of the enhancing curves. `whole` tells that no mask chose them, `from_table` of the AIF."""
    if beta.size == 0:
        return
    most = MOST_VOLUME if whole and beta.size >= FEWEST_FOR_A_BODY else MOST_REGION_VOLUME
    typical, flow = float(np.median(volume)), float(np.median(beta))
    code = "implausible"
    if not LEAST_VOLUME <= abs(typical) <= most:
        remedy = "Check that the mask lies in an artery's lumen, and the options of --signal."
        if from_table:
            code = "units"
            remedy = (
                "The AIF and the tissue seem to be in different units, such as mM and raw signal. "
                "Give both as signal, or convert the scan: --signal spgr with --t1 or --vfa."
            )
        text = (
            f"The result is implausible: the median volume of distribution is {typical:.3g} "
            f"mL/100mL, so the AIF is too {'low' if typical > most else 'high'}. {remedy}"
        )
    elif flow > MOST_FLOW:
        text = (
            f"The result is implausible unless these are vessels: the median flow is {flow:.0f} "
            "mL/min/100mL. Check the frame interval and its unit, and give --dt."
        )
    else:
        return
    warn(code, text)
