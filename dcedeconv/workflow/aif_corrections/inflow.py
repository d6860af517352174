"""Looking for inflow enhancement in the artery, and correcting it or warning of it."""

from dataclasses import replace

from ...aif.curves import PreparedAif
from ...aif.inflow import CalibratedScan, correct_aif_for_inflow, estimate_inflow
from ...enhancement.signal_models import SpoiledGradientEcho
from ...support.findings import Warn
from .context import AifContext


def allow_for_inflow(prepared: PreparedAif, context: AifContext, warn: Warn) -> PreparedAif:
    """Measure the inflow enhancement in a scan of a known sequence, and correct it if asked.

    Inflow that is not corrected widens the error bars.
    """
    sequence = context.calibration.sequence
    if not (context.images and prepared.artery.voxels.size and prepared.max_enhancement):
        return prepared
    if not isinstance(sequence, SpoiledGradientEcho):  # Only a steady state is disturbed by inflow.
        return prepared
    scan = CalibratedScan(*context.images, sequence, context.calibration)
    inflow = estimate_inflow(scan, prepared)
    if inflow is None:
        if context.settings.inflow:
            warn(
                "unused_option",
                "--inflow had no effect, because too little tissue with a known T1 enhances around "
                "the artery. Check that the T1 map covers that area.",
            )
        return prepared
    if context.settings.inflow and (corrected := correct_aif_for_inflow(inflow, scan, prepared)):
        inflow, prepared = corrected
    elif inflow.is_evident:
        warn_of_inflow(inflow.brightness, context, warn)
        excess_fraction = 1 - 1 / inflow.brightness  # Of the baseline. Half of it counts as one SD.
        prepared = prepared.with_added_uncertainty(excess_fraction / 2)
    return replace(prepared, measurements=prepared.measurements | {"inflow": vars(inflow)})


def warn_of_inflow(brightness: float, context: AifContext, warn: Warn) -> None:
    """Warn of inflow enhancement that was not corrected."""
    if context.settings.inflow:
        remedy = (
            "The correction (--inflow) was skipped, because the corrected signal would be higher "
            "than the signal equation allows. Check the T1 map."
        )
    elif context.calibration.t1_map is not None:
        remedy = "Give --inflow to correct this."
    else:
        remedy = (
            "The correction (--inflow) needs a T1 map, from --t1 or --vfa. Without one, draw the "
            "mask further downstream."
        )
    warn(
        "inflow",
        f"Before the bolus, the artery is {brightness:.1f} times as bright as expected for "
        "blood in the steady state. This is inflow enhancement: fresh blood enters the slab. It "
        f"makes the AIF too low, and every flow too high. {remedy}",
    )
