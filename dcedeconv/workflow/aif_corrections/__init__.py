"""The one way from the artery's curve to the AIF, for a scan and for a table.

A correction takes the AIF, and returns it with what it has changed or measured. It leaves the AIF
as it is if it does not apply. To add one, write that function and list it in `AIF_CORRECTIONS`.
"""

from collections.abc import Callable

from ...aif.curves import Bolus, PreparedAif
from ...aif.preparation import convert_bolus
from ...support.findings import Warn
from ..analysis import aif_options
from .b1 import allow_for_uncertain_b1
from .context import AifContext
from .dose import compare_with_dose
from .drift import name_drift
from .inflow import allow_for_inflow

# They are applied in this order, after the conversion has corrected the signal's saturation.
AIF_CORRECTIONS: list[Callable[[PreparedAif, AifContext, Warn], PreparedAif]] = [
    allow_for_inflow,
    allow_for_uncertain_b1,
    compare_with_dose,
    name_drift,
]


def prepare_aif(bolus: Bolus, context: AifContext, warn: Warn) -> PreparedAif:
    """Convert the artery's curve, and apply every correction to it."""
    options = aif_options(context.settings, context.is_automatic)
    prepared = convert_bolus(bolus, context.calibration, options, warn)
    for correct in AIF_CORRECTIONS:
        prepared = correct(prepared, context, warn)
    return prepared
