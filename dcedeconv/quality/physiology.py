"""The check that flow and volume are physiologically possible."""

import numpy as np

from ..deconvolution.fit import Fit
from ..maps import FLOW_UNIT, VOLUME_UNIT
from ..support.findings import Warn

MIN_VOLUME = 0.5  # In mL/100mL, as the median of the enhancing voxels. The brain has 2 to 4.
MAX_BODY_VOLUME = 130.0  # In mL/100mL.
MAX_REGION_VOLUME = 400.0  # Kidneys and liver cells concentrate the contrast agent.
MAX_FLOW = 1500.0  # In mL/min/100mL. The kidney cortex of a mouse has about half of this.
MIN_BODY_VOXELS = 5000  # With fewer enhancing voxels, the image may show a single organ.
EARLY_WINDOW_S = 180.0  # Only the tracer that can flow in during this time counts as volume.
FIRST_PASS_S = 30.0
MAX_FIRST_PASS_VOLUME = 115.0  # In mL/100mL. Pure blood has 100, and the rest allows for errors.
MAX_ORGAN_FLOW = 1000.0  # In mL/min/100mL. A healthy kidney cortex has about 400.
MAX_VESSEL_TRANSIT_S = 4.0  # A region with a shorter transit time is a vessel, of any flow.


def check_plausibility(
    beta: np.ndarray, volume: np.ndarray, aif_from_table: bool, is_whole_image: bool, warn: Warn
) -> None:
    """Warn if the median flow or volume of the enhancing curves is implausible.

    `beta` holds each curve's flow in mL/min/100mL, and `volume` its volume of distribution in
    mL/100mL. If the AIF came from a table, the likely cause is a difference of units. If no mask
    chose the curves (`is_whole_image`), they are of many tissues, and the limit is stricter.
    """
    if beta.size == 0:
        return
    shows_many_tissues = is_whole_image and beta.size >= MIN_BODY_VOXELS
    max_volume = MAX_BODY_VOLUME if shows_many_tissues else MAX_REGION_VOLUME
    # Late accumulation, as of gadoxetate in the liver, is not a volume of blood.
    early_limit = np.abs(beta) * VOLUME_UNIT / FLOW_UNIT * EARLY_WINDOW_S
    median_volume = float(np.median(np.clip(volume, -early_limit, early_limit)))
    median_flow = float(np.median(beta))
    code = "implausible"
    if not MIN_VOLUME <= abs(median_volume) <= max_volume:
        remedy = (
            "Check that the AIF mask lies in the lumen of an artery, and check the conversion of "
            "the signal."
        )
        if aif_from_table:
            code = "units"
            remedy = (
                "The AIF and the tissue seem to be in different units, such as mM and raw "
                "signal. Give both as raw signal, or both in mM."
            )
        aif_error, flow_error = ("low", "high") if median_volume > max_volume else ("high", "low")
        text = (
            f"The median volume of distribution is {median_volume:.3g} mL/100mL, which is "
            f"implausible: it should lie between {MIN_VOLUME:g} and {max_volume:g}. The AIF is "
            f"probably too {aif_error}, so every flow is too {flow_error}. {remedy}"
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


def measure_first_pass_volume(fit: Fit) -> float:
    """Return the integral of one curve's impulse response over the first pass, in mL/100mL."""
    lags = np.linspace(0, min(FIRST_PASS_S, getattr(fit.model, "duration", np.inf)), 600)
    return float(VOLUME_UNIT * np.trapezoid(fit.impulse_response(lags), lags))


def check_region(description: str, fit: Fit, warn: Warn, *, tests_flow: bool = True) -> None:
    """Warn if the fit of a region's mean curve is impossible. `description` starts the sentence."""
    volume = measure_first_pass_volume(fit)
    flow = float(fit.beta)
    if volume > MAX_FIRST_PASS_VOLUME:
        finding = (
            f"a blood volume of {volume:.0f} % in the first pass, and no tissue holds more blood "
            "than its own volume"
        )
    elif tests_flow and flow > MAX_ORGAN_FLOW and fit.mtt > MAX_VESSEL_TRANSIT_S:
        finding = f"a flow of {flow:.0f} mL/min/100mL, which is implausible for any organ"
    else:
        return
    warn(
        "implausible_region",
        f"{description} has {finding}. The AIF is probably too low, so every flow is too high. "
        "Common causes are partial volume, inflow, saturation and an uneven coil sensitivity.",
    )
