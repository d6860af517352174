"""Setting up the kinetic model that the settings ask for, and judging its fits."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..aif.curves import PreparedAif
from ..deconvolution.fit import Fit
from ..enhancement.signal_models import HOW_TO_CONVERT
from ..errors import SettingsError
from ..kinetics.base import KineticModel
from ..maps import VOLUME_UNIT, is_enhancing
from ..quality.portal import find_portal_fault
from ..settings import Settings
from ..support.findings import Warn, muting
from ..support.wording import join_words, quote_names

# The models' own warnings, which the steps of a run give instead.
REPORTED_BY_STEPS = "interval", "offset", "kinetics_duration", "kinetics_first_pass"
MAX_RESIDUAL_RATIO = 2.0  # A model misfits if it leaves this many times the model-free residual,
MAX_RELATIVE_MISFIT = 0.03  # and if the excess is also above this fraction of the curve's peak.
MAX_JUDGED_CURVES = 100
# In mL/min/100mL. This error of Ft, besides that of the fit, best explains how the GFR of 118
# kidneys differs from the radio-isotope measurement. See docs/organs/kidney.md.
TUBULAR_FLOW_MODEL_SD = 5.0
# What to suggest if a model does not fit, in this order.
MODEL_USES = {
    "exchange": "--kinetics exchange for a tumour or other tissue with visible vessels",
    "filtration": "--kinetics filtration for a kidney",
    "liver": "--kinetics liver for a liver",
}


class PortalVein(NamedTuple):
    """The signal of the portal vein at every frame, with the B1 in it."""

    signal: np.ndarray
    b1: float = 1.0


def load_kinetic_model(name: str) -> Any:
    """Return the class of the kinetic model with this name. Importing it loads the compiler."""
    from ..kinetics.models import MODELS

    return MODELS[name]


def build_kinetic_model(
    acquisition: dict[str, Any],
    prepared: PreparedAif,
    portal: PortalVein | None,
    settings: Settings,
    warn: Warn,
) -> KineticModel:
    """Build the model for an `acquisition`, which holds the arguments that every model takes."""
    kind = load_kinetic_model(str(settings.kinetics))
    check_kinetic_assumptions(settings, prepared, warn)
    options: dict[str, Any] = {}
    if "portal" in kind.inputs:
        blood_relaxivity = settings.value_of("relaxivity")
        options["relaxivity_ratio"] = (
            settings.cell_relaxivity or blood_relaxivity
        ) / blood_relaxivity
        options["portal"] = prepare_portal_curve(portal, prepared, settings, warn)
    with muting(*REPORTED_BY_STEPS):
        model = kind(
            **acquisition,
            **options,
            delay=settings.delay,
            delay_range=settings.delay_range,
            free_level=prepared.conversion != "concentration",
            window=settings.kinetic_window,
        )
    for shortfall in model.find_shortfalls():
        warn(shortfall.code, shortfall.text)
    return model


def check_kinetic_assumptions(settings: Settings, prepared: PreparedAif, warn: Warn) -> None:
    """Warn if the kinetic model does not get plasma concentrations."""
    if settings.hematocrit is None:
        warn(
            "hematocrit",
            "No haematocrit was given, so the kinetic model treats the AIF as that of plasma. If "
            "the AIF is from whole blood, the kinetic values are about 1.7 times too high. Give "
            "--hematocrit, for example 0.42, or --hematocrit 0 for an AIF of plasma.",
        )
    if prepared.conversion in ("difference", "relative"):
        warn(
            "kinetics_signal",
            "The signal was not converted to concentration, so the kinetic values are only "
            f"semi-quantitative. To convert it, give {HOW_TO_CONVERT}.",
        )


def prepare_portal_curve(
    portal: PortalVein | None, prepared: PreparedAif, settings: Settings, warn: Warn
) -> np.ndarray | None:
    """Return the plasma concentration in the portal vein at the kept frames, if it is usable."""
    warn(
        "liver_flow",
        "The model-free flow (beta) uses only the artery, so in the liver it is less than half of "
        "the total flow. The total plasma flow is fp.",
    )
    if portal is None:
        warn(
            "no_portal",
            "No portal curve was given, so fp and arterial_fraction cannot be determined and are "
            "left empty. The uptake rate khe does not need it. To get them, give --portal-mask "
            "for a scan or --portal-column for a table.",
        )
        return None
    signal = portal.signal[prepared.kept, None].astype(float)
    curves, status = prepared.enhance(signal, settings.value_of("t1_blood"), portal.b1)
    curve = curves[0] * (status[0] == 0)
    times = prepared.times[prepared.kept] - prepared.times[prepared.origin]
    if fault := find_portal_fault(times, prepared.aif[prepared.kept], curve):
        warn(
            "portal",
            f"The portal curve was not used, because {fault}. So fp and arterial_fraction are left "
            "empty, and khe was fitted with an assumed portal curve. Check that the portal region "
            "stays inside the vein in every frame.",
        )
        return None
    return curve / (1 - (settings.hematocrit or 0))


def check_kinetic_fits(
    model: KineticModel,
    chosen: str,
    curves: list[tuple[str, np.ndarray, Fit]],
    warn: Warn,
) -> None:
    """Warn of each (name, curve, fit) that the `chosen` model fits much worse
    than the model-free fit.
    """
    ratios = {}
    for name, curve, fit in curves[:MAX_JUDGED_CURVES]:
        if fit.kinetic is None or not is_enhancing(fit.status):
            continue
        free = float(model.measure_residual(curve, fit.predict()))
        own = float(model.measure_residual(curve, fit.kinetic.predict()))
        peak = np.abs(curve[model.in_window]).max()
        if own > MAX_RESIDUAL_RATIO * free and own**2 - free**2 > (MAX_RELATIVE_MISFIT * peak) ** 2:
            ratios[name] = own / max(free, 1e-3 * own)
    if ratios:
        others = [use for name, use in MODEL_USES.items() if name != chosen]
        names = join_words(f'"{name}"' for name in ratios)  # The summary looks for each of them.
        warn(
            "kinetic_misfit",
            f"The {model.title} model does not fit {names}. Its residual is "
            f"at least {min(ratios.values()):.1f} times that of the model-free fit, so its values "
            f"are biased there. Compare the two fitted curves, and try {', or '.join(others)}.",
        )


def select_kidneys(names: list[str], settings: Settings) -> list[bool]:
    """Tell for each region whether it gets a GFR. Without --kidneys, all of them do."""
    known = [name.casefold() for name in names]
    if unknown := [name for name in settings.kidneys or () if name.casefold() not in known]:
        raise SettingsError(
            f"--kidneys names {quote_names(unknown)}, but there is no such region.",
            f"Use these names: {quote_names(names)}." if names else "Give the kidneys with --roi.",
            code="option_value",
        )
    wanted = {name.casefold() for name in settings.kidneys or names}
    return [name in wanted for name in known]


def compute_renal_function(
    fits: list[dict[str, Any]], volumes_ml: Sequence[float | None], prefix: str = ""
) -> list[dict[str, float | None]]:
    """Return the GFR of each kidney in mL/min, its SD, and the kidney's share of the total.

    `fits` hold the tubular flow of each region's mean curve, under the name `prefix` + "ft". A
    region whose volume is None is no kidney. The shares are missing if the GFR of any kidney is.
    """
    rows: list[dict[str, Any]] = []
    kidney_gfrs = []
    for fit, volume in zip(fits, volumes_ml, strict=True):
        flow, flow_sd = fit[f"{prefix}ft"], fit[f"{prefix}ft_sd"]
        row: dict[str, Any] = {"gfr": None, "gfr_sd": None}
        if volume is not None:
            size = volume / VOLUME_UNIT
            if flow is not None:
                row["gfr"] = size * flow
            if flow_sd is not None:
                row["gfr_sd"] = size * math.hypot(flow_sd, TUBULAR_FLOW_MODEL_SD)
            kidney_gfrs.append(row["gfr"])
        rows.append(row)
    total = 0 if None in kidney_gfrs else sum(kidney_gfrs)
    return [
        row | {"split_function": row["gfr"] / total if total and row["gfr"] is not None else None}
        for row in rows
    ]
