"""A methods paragraph that describes one run."""

from typing import Any

from ...settings import Settings
from ...support.wording import count_noun

DEFAULTS = Settings().as_json()  # of the options that an earlier version did not record
CITATION = (
    "Comte F, Cuenod C-A, Pensky M, Rozenholc Y. Laplace deconvolution on the basis of time domain "
    "data and its application to Dynamic Contrast Enhanced imaging. arXiv:1405.7107."
)
TOFTS = "Tofts PS, Brix G, Buckley DL, et al. J Magn Reson Imaging 1999;10:223-232."
CITATIONS = {  # by the value of --kinetics or --population-aif
    "tofts": TOFTS,
    "extended-tofts": TOFTS,
    "patlak": "Patlak CS, Blasberg RG, Fenstermacher JD. J Cereb Blood Flow Metab 1983;3:1-7.",
    "parker": "Parker GJM, Roberts C, Macdonald A, et al. Magn Reson Med 2006;56:993-1000.",
    "georgiou": "Georgiou L, Wilson DJ, Sharma N, et al. Magn Reson Med 2019;81:1955-1963.",
}


def citations(record: dict[str, Any]) -> list[str]:
    chosen = (record["settings"].get(name) for name in ("kinetics", "population_aif"))
    return [CITATION, *(CITATIONS[value] for value in chosen if value)]


def sentences(record: dict[str, Any]) -> list[str]:
    """Of a scan, or of a table of curves."""
    settings = DEFAULTS | record["settings"]
    frames = record["frames"]
    of_scan = "voxels" in record
    spacing = "an interval" if frames["even"] else "uneven times, with a median interval"
    found: list[Any] = [
        f"Perfusion was estimated with dcedeconv {record['version']} from {len(frames['times'])} "
        f"frames at {spacing} of {frames['interval']:.3g} s.",
        frames["dropped"]
        and f"The analysis left out {count_noun(len(frames['dropped']), 'frame')}.",
        settings["register"] and registration_sentence(record["registration"]),
        settings["vfa"] and t1_sentence(record),
        signal_sentence(settings, record["aif"].get("conversion", settings["signal"])),
        settings["b1"] and "Flip angles were corrected with a B1 map.",
        f"The arterial input function was {record['aif'].get('source', 'measured')}.",
        record.get("inflow", {}).get("pulses")
        and "It was corrected for inflow, with the artery's equilibrium signal taken from the "
        f"{record['inflow']['judged_by']} and {record['inflow']['pulses']:.0f} pulses in the slab.",
        settings["hematocrit"]
        and f"Flow and volume refer to plasma, at a haematocrit of {settings['hematocrit']:g}.",
        settings["pool"]
        and "Each voxel's curve was averaged with those of neighbours of like shape and size, and "
        "the fit was scaled to the voxel's own early enhancement.",
        *method_sentences(settings, "voxel" if of_scan else "curve"),
        record["method"].get("settling_s") and settling_sentence(record),
        settings["sigma"] and f"The noise SD was set to {settings['sigma']:g}.",
        "Volume is the integral of the impulse response over the scan, and the mean transit time "
        "is volume over flow.",
        settings["kinetics"] and kinetics_sentence(record),
        settings["describe"]
        and "The area under the first 60 s from the bolus's arrival in the artery (iauc60) was "
        "taken from the data by the trapezoid rule, and also over that of the AIF. The peak, its "
        "time and the share of it lost by the end (washout) are those of the fitted curve.",
        settings["classes"]
        and f"The enhancing voxels were grouped into {settings['classes']} classes by a Gaussian "
        "mixture of their Laguerre coefficients on a common basis.",
        of_scan and not settings["register"] and "No motion correction was applied.",
        of_scan and not settings["pool"] and "No spatial smoothing was applied.",
        of_scan
        and record["regions"]
        and "Each region was summarised by the median, quartiles, mean and SD over its fitted "
        "voxels, and by a fit of its mean curve. Voxels that did not enhance were left out of "
        "delays, transit times and other measures of a curve's shape.",
    ]
    return list(filter(None, found))


def t1_sentence(record: dict[str, Any]) -> str:
    angles = ", ".join(f"{angle:g}" for angle in dict.fromkeys(record["vfa"]["angles"]))
    return (
        f"T1 was fitted by least squares to images at flip angles of {angles} degrees (TR "
        f"{1000 * record['vfa']['tr'][0]:g} ms)."
    )


def kinetics_sentence(record: dict[str, Any]) -> str:
    name = {"extended-tofts": "extended Tofts"}.get(
        name := record["kinetics"]["name"], name.title()
    )
    low, high = record["kinetics"]["delay_range"]
    delay = f"between {low:g} and {high:g} s" if low < high else f"of {low:g} s"
    plasma = "" if record["settings"]["hematocrit"] else ", and the AIF taken as plasma"
    return (
        f"The {name} model was fitted to the same curves by bounded least squares, or for weak "
        f"curves as the posterior mean, with an arterial delay {delay}{plasma}."
    )


def settling_sentence(record: dict[str, Any]) -> str:
    seconds = record["method"]["settling_s"]
    return (
        f"Flow and delay were taken from the first {seconds:.0f} s after the bolus arrived; later "
        "frames informed the tail of the impulse response."
    )


def registration_sentence(found: dict[str, Any]) -> str:
    if not found["applied"]:
        return "Registration found no motion that it could correct, and changed nothing."
    frame = found["reference_frame"]
    place = "their mean position" if frame is None else f"the position of frame {frame}"
    rungs = {
        "shifts": "a shift for each frame",
        "fields": f"{count_noun(found['fields'], 'smooth field')} fitted against a model of "
        "enhancement, with bounded changes of volume",
    }
    how = " and ".join(rungs[name] for name in found["applied"])
    return f"Frames were registered to {place}, by {how}, and resampled once with cubic splines."


def signal_sentence(settings: dict[str, Any], kind: str) -> str:
    baseline = (
        f"the mean signal before the bolus ({count_noun(settings['baseline_frames'], 'frame')})"
    )
    if kind == "spgr":
        t1 = f"{settings['t1']:g} s" if isinstance(settings["t1"], float) else "from a map"
        return (
            "Signal was converted to concentration with the spoiled gradient-echo equation (TR "
            f"{1000 * settings['tr']:g} ms, flip angle {settings['flip_angle']:g} degrees, tissue "
            f"T1 {t1}, blood T1 {settings['t1_blood']:g} s, relaxivity {settings['relaxivity']:g} "
            f"per mM per s), relative to {baseline}."
        )
    if kind == "desaturated":
        return (
            f"Enhancement was the signal minus {baseline}, corrected for the saturation of a "
            f"spoiled gradient echo (TR {1000 * settings['tr']:g} ms, flip angle "
            f"{settings['flip_angle']:g} degrees, blood T1 {settings['t1_blood']:g} s) without a "
            "map of tissue T1."
        )
    return {
        "difference": f"Enhancement was the signal minus {baseline}.",
        "relative": f"Enhancement was the relative change from {baseline}.",
        "concentration": "The data were used as concentrations, without conversion.",
    }[kind]


def method_sentences(settings: dict[str, Any], unit: str) -> list[str]:
    method = settings["method"]
    scale = settings["scale"]
    terms = settings["max_terms"]
    low, high = settings["delay_range"] or [settings["delay"]] * 2
    delay = f"The arterial delay was fixed at {low:g} s."
    if low < high:
        delay = f"The arterial delay of each {unit} was fitted from {low:g} to {high:g} s."
    if method == "bayes":
        return [
            f"Each {unit} was deconvolved on a Laguerre basis (Comte et al.) of up to {terms} "
            "terms and a slow tail, with a Bayesian average in place of the published penalty, "
            "over the "
            + (
                f"number of terms, at a scale of {scale:g} per s."
                if scale
                else "scale and the number of terms."
            ),
            delay,
            "Flow is the impulse response at time zero, and its SD comes from the posterior.",
        ]
    if method == "penalized":
        return [
            f"Each {unit} was deconvolved with the penalised Laguerre estimator of Comte et al., "
            f"with up to {terms} terms and the scale "
            + (f"fixed at {scale:g} per s." if scale else "that gave the smallest residual."),
            delay,
            "Flow is the impulse response at time zero.",
        ]
    level = settings["regularization"]
    name = "truncated singular value decomposition" if method == "tsvd" else "Tikhonov's method"
    return [
        f"Each {unit} was deconvolved by {name}, a comparison method of Comte et al., regularised "
        + (f"at {level:g} of the largest singular value." if level else "by cross-validation."),
        delay,
        "Flow is the maximum of the impulse response.",
    ]
