"""A methods paragraph that describes one run, with its steps in the order in which they are done.

The sentences state the settings rather than what happened to one scan, so that those of a cohort's
scans differ only in their numbers and can be merged.
"""

from collections.abc import Iterator
from typing import Any

from ...enhancement.signal_models import SIGNAL_MODELS
from ...maps import map_title
from ...settings import Settings
from ...settings.parsers import B1_FROM_FAT
from ...support.wording import count_noun
from .references import list_references

Record = dict[str, Any]
DEFAULTS = Settings().as_json()  # These fill in the options that an earlier version did not record.
POPULATION_SOURCES = {"parker": "Parker et al. 2006", "georgiou": "Georgiou et al. 2019"}
M0_SOURCES = {
    "proton density": "M0 and the profile of the coil were taken from the proton-density frames.",
    "lowest flip angle": "The equilibrium signal M0 was taken from the lowest flip angle.",
    "smoothed": "The equilibrium signal M0 was computed from the T1 map, and smoothed over 10 mm.",
}
EXCHANGE_RESULTS = (
    "the plasma flow Fp and the permeability-surface area product PS (both in mL/min/100mL), "
    "Ktrans (1/min) and the plasma volume fraction vp"
)
# For each value of --kinetics: the model, and what it gives.
KINETIC_MODELS = {
    "tofts": (
        "The Tofts model (Tofts et al. 1999)",
        "Ktrans (1/min) and the extravascular extracellular volume fraction ve",
    ),
    "extended-tofts": (
        "The extended Tofts model (Tofts et al. 1999)",
        "Ktrans (1/min) and the extravascular extracellular and plasma volume fractions ve and vp",
    ),
    "patlak": (
        "The Patlak model (Patlak et al. 1983)",
        "Ktrans (1/min) and the plasma volume fraction vp",
    ),
    "exchange": (
        "The two-compartment exchange model (Sourbron and Buckley 2013)",
        f"{EXCHANGE_RESULTS}, as well as the extravascular extracellular volume fraction ve",
    ),
    "uptake": ("The two-compartment uptake model (Sourbron and Buckley 2013)", EXCHANGE_RESULTS),
    "best": (
        "Each of the one-compartment, uptake and exchange models (Sourbron and Buckley 2013)",
        "the parameters of the model with the lowest Bayesian information criterion: flows in "
        "mL/min/100mL, Ktrans in 1/min and volumes as fractions",
    ),
    "filtration": (
        "The two-compartment filtration model (Sourbron et al. 2008)",
        "the plasma flow Fp and the tubular flow Ft (both in mL/min/100mL) and the plasma volume "
        "fraction vp",
    ),
    "liver": (
        "A dual-input model of the liver with an extracellular and a hepatocellular compartment",
        "the hepatocellular uptake rate khe (mL/min/100mL) and the extracellular volume "
        "fraction ve",
    ),
}


def citations(record: Record) -> list[str]:
    """Return the full references of a run's paragraph."""
    return list_references(" ".join(sentences(record)))


def write_paragraph(record: Record) -> str:
    """Return the paragraph of a single run, which also counts the frames that were left out."""
    first, *others = sentences(record)
    dropped = len(record["frames"]["dropped"])
    exclusion = [f"The analysis excluded {count_noun(dropped, 'frame')}."] if dropped else []
    return " ".join([first, *exclusion, *others])


def sentences(record: Record) -> list[str]:
    """Return the sentences that describe the analysis of a scan or of a table of curves."""
    record = record | {"settings": DEFAULTS | record["settings"]}
    frames = record["frames"]
    return [
        f"The data were analysed with dcedeconv version {record['version']}.",
        f"The dynamic series had {len(frames['times'])} frames at a median interval of "
        f"{frames['interval']:.4g} s, including {frames['baseline_frames']} before the bolus.",
        *describe_motion(record),
        *describe_conversion(record),
        *describe_aif(record),
        *describe_deconvolution(record),
        *describe_kinetics(record),
        *describe_summaries(record),
    ]


def describe_motion(record: Record) -> Iterator[str]:
    """Describe the motion correction of a scan."""
    settings = record["settings"]
    if settings["register"]:
        frame = settings["reference_frame"]
        place = "their mean position" if frame is None else f"the position of frame {frame}"
        yield (
            f"The frames were registered to {place} by translation and then by smooth deformation, "
            "each of which was applied only if it improved the alignment."
        )
    elif "voxels" in record:
        yield "Motion was not corrected."


def describe_conversion(record: Record) -> Iterator[str]:
    """Describe the T1 mapping, and how the signal became enhancement."""
    settings = record["settings"]
    if settings["vfa"]:
        angles = ", ".join(f"{angle:g}" for angle in dict.fromkeys(record["vfa"]["angles"]))
        yield (
            f"T1 was mapped by least squares from images at flip angles of {angles} degrees (TR "
            f"{1000 * record['vfa']['tr'][0]:g} ms)."
        )
    if record.get("b1_from_fat", {}).get("applied"):
        yield (
            "The transmit field (B1) was estimated from the apparent T1 of fat, as a smooth field "
            "with an offset for each slice and a median of 1, and the flip angles were corrected "
            "for it."
        )
    elif settings["b1"] not in (None, 1, B1_FROM_FAT):
        yield "The flip angles were corrected for the transmit field (B1)."
    if m0 := record.get("m0"):
        yield M0_SOURCES[m0["source"]]
    kind = record["aif"].get("conversion", settings["signal"])
    if kind == "concentration":
        yield "The curves were given as concentrations."
    elif kind in ("difference", "relative"):
        measure = "signal" if kind == "difference" else "relative signal"
        yield (
            f"The {measure} enhancement over the baseline was taken as proportional to "
            "concentration, so the results are semi-quantitative."
        )
    else:
        model = SIGNAL_MODELS[settings["signal"]]
        sequence = f"{model.describe_parameters(settings)}, blood T1 {settings['t1_blood']:.4g} s"
        if kind == model.name:
            t1 = f"{settings['t1']:g} s" if isinstance(settings["t1"], float) else "from the T1 map"
            t1 = "from M0 and the baseline signal" if m0 else t1
            yield (
                f"The signal was converted to concentration with the {model.title} equation "
                f"({sequence}, tissue T1 {t1}, relaxivity {settings['relaxivity']:g} /mM/s)."
            )
        else:
            yield (
                f"The signal enhancement was corrected for the saturation of a {model.title} "
                f"({sequence}) without a tissue T1, so the results are semi-quantitative."
            )


def describe_aif(record: Record) -> Iterator[str]:
    """Describe the source of the arterial input function, and its corrections."""
    settings = record["settings"]
    source = record["aif"].get("source", "measured")
    if population := settings["population_aif"]:
        dose = f", scaled to a dose of {settings['dose']:g} mmol/kg" if settings["dose"] else ""
        source = f"a population average ({POPULATION_SOURCES[population]}){dose}"
    yield f"The arterial input function (AIF) was {source}."
    if settings["inflow"]:
        yield (
            "Where the artery was brighter than blood in the steady state, the AIF was corrected "
            "for inflow enhancement."
        )
    if settings["hematocrit"]:
        yield f"The AIF was converted to plasma with a haematocrit of {settings['hematocrit']:g}."


def describe_deconvolution(record: Record) -> Iterator[str]:
    """Describe the spatial averaging, the deconvolution, and the quantities that it gives."""
    settings = record["settings"]
    method = settings["method"]
    if settings["pool"]:
        yield (
            "To reduce noise, each voxel's curve was averaged with similar neighbouring curves, "
            "and the fit was scaled to the voxel's own early enhancement."
        )
    scale = f"a fixed scale of {settings['scale']:g} /s" if settings["scale"] else None
    if method == "bayes":
        estimator = (
            f"on a basis of up to {settings['max_terms']} Laguerre functions (Comte et al. 2017) "
            "and a slow tail, with Bayesian averaging in place of the published penalty"
            + (f" and with {scale}" if scale else "")
        )
    elif method == "penalized":
        estimator = (
            "with the penalised Laguerre estimator (Comte et al. 2017), using up to "
            f"{settings['max_terms']} functions and "
            f"{scale or 'the scale with the smallest residual'}"
        )
    else:
        level = settings["regularization"]
        name = "truncated singular value decomposition" if method == "tsvd" else "Tikhonov's method"
        threshold = (
            f"at {level:g} of the largest singular value" if level else "by cross-validation"
        )
        estimator = f"by {name}, regularised {threshold}"
    delay = describe_delay(*settings["delay_range"] or [settings["delay"]] * 2)
    yield f"Each curve was deconvolved with the AIF {estimator}, and {delay}."
    if seconds := record["method"].get("settling_s"):
        yield f"Flow and delay were taken from the first {seconds:.0f} s after the bolus arrived."
    if settings["sigma"]:
        yield f"The SD of the noise was set to {settings['sigma']:g}."
    point = "its value at time zero" if method in ("bayes", "penalized") else "its maximum"
    yield (
        "The resulting impulse response gave the "
        f"{map_title('beta', settings['hematocrit']).lower()} ({point}, in mL/min/100mL), the "
        "volume of distribution (its integral, in mL/100mL) and the mean transit time (their "
        "ratio, in s)."
    )


def describe_delay(low: float, high: float) -> str:
    """Return a clause that says how the arterial delay was treated."""
    if low < high:
        return f"the arterial delay was fitted between {low:g} and {high:g} s"
    return f"the arterial delay was fixed at {low:g} s"


def describe_kinetics(record: Record) -> Iterator[str]:
    """Describe the kinetic model, if one was fitted."""
    if not record["settings"]["kinetics"]:
        return
    kinetics = record["kinetics"]
    model, results = KINETIC_MODELS[kinetics["name"]]
    window = kinetics.get("window")
    frames = (
        "the curves from {:g} to {:g} s after the bolus".format(*window)
        if window
        else "the same curves"
    )
    estimator = (
        "least squares with weak priors"
        if "priors" in kinetics
        else "bounded least squares (or the posterior mean, for weak curves)"
    )
    yield f"{model} was fitted to {frames} by {estimator}, which gave {results}."
    if not record["settings"]["hematocrit"]:
        yield "For that model, the AIF was taken as the concentration in plasma."
    if kinetics.get("portal"):
        yield (
            "The measured portal input also gave the total plasma flow (mL/min/100mL) and its "
            "arterial fraction."
        )
    elif "portal" in kinetics:
        yield "The portal input was modelled as a delayed and dispersed AIF."
    if relaxivity := record["settings"]["cell_relaxivity"]:
        yield f"The relaxivity in hepatocytes was taken as {relaxivity:g} /mM/s."
    if any("gfr" in row for row in record.get("regions", [])):
        yield (
            "The glomerular filtration rate of each kidney (mL/min) was Ft of its mean curve "
            "times its volume."
        )


def describe_summaries(record: Record) -> Iterator[str]:
    """Describe the descriptive maps, the tissue classes and the statistics of the regions."""
    settings = record["settings"]
    if settings["describe"]:
        yield (
            "The initial area under the curve was integrated over the first 60 s (iAUC60) and, if "
            "the scan was long enough, 90 s (iAUC90). The peak, the time to peak and the washout "
            "were taken from the fitted curve; these measures are semi-quantitative."
        )
    if settings["classes"]:
        yield (
            f"The enhancing voxels were grouped into {settings['classes']} classes by a Gaussian "
            "mixture model of their Laguerre coefficients."
        )
    if "voxels" in record and record["regions"]:
        yield (
            "Each region was summarised by the median over its voxels and by a fit of its mean "
            "curve; voxels that did not enhance were excluded from measures of time and shape."
        )
