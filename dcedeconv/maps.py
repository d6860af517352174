"""The one table of outputs, and the flags of the map `status`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntFlag
from typing import Any

FLOW_UNIT = 6000.0  # A flow of 1/s is this many mL/min/100mL.
VOLUME_UNIT = 100.0  # A volume fraction of 1 is this many mL/100mL.

FLOW_BOUNDS = 0.001, 3000.0  # In mL/min/100mL. No kinetic model gives a flow outside these.
VOLUME_BOUNDS = 1e-5, 1.0
BOUND_MARGIN = 0.01  # A value within this fraction of a bound has reached it.

Condition = Callable[[Any], Any]  # Tells from a run's `Settings` whether an output is written.


@dataclass(frozen=True)
class Output:
    """A file of a result. It is written if the condition `when` holds for the settings."""

    when: Condition = field(default=lambda settings: True, kw_only=True)


@dataclass(frozen=True)
class Map(Output):
    """An image, which is written as <name>.nii.gz.

    In `unit`, {} stands for the unit of the enhancement. A map that is `shape_only` describes
    the shape of a curve, so it has no meaning where the curve does not enhance.
    """

    title: str
    unit: str
    dtype: str = "float32"
    shape_only: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class KineticMap(Map):
    """A map that is written if the chosen kinetic model declares it."""

    when: Condition = field(default=lambda settings: False, kw_only=True)
    bounds: tuple[float, float] | None = field(default=None, kw_only=True)  # Of every fit.


def is_set(option: str) -> Condition:
    """Make the condition that an option is given."""
    return lambda settings: getattr(settings, option)


def is_saved(name: str) -> Condition:
    """Make the condition that --save names a 4D output."""
    return lambda settings: name in settings.save


def uses_method(*methods: str) -> Condition:
    """Make the condition that --method is one of these."""
    return lambda settings: settings.method in methods


OUTPUTS: dict[str, Output] = {
    "beta": Map("Blood flow", "mL/min/100mL"),
    "beta_sd": Map("SD of the flow", "mL/min/100mL", when=uses_method("bayes")),
    "delay": Map("Arterial delay", "s", when=uses_method("bayes"), shape_only=True),
    "volume": Map("Volume of distribution", "mL/100mL"),
    "mtt": Map("Mean transit time", "s", shape_only=True),
    "residual": Map("Residual of the fit (RMS)", "{}"),
    "m": Map(
        "Number of Laguerre terms",
        "integer",
        "uint8",
        when=uses_method("bayes", "penalized"),
        shape_only=True,
    ),
    "a": Map("Laguerre scale", "1/s", when=uses_method("bayes", "penalized"), shape_only=True),
    "status": Map("Status flags", "bit flags", "uint16"),
    "pooled": Map("Number of voxels averaged", "voxels", when=is_set("pool")),
    "displacement": Map("Displacement by motion (RMS)", "mm", when=is_set("register")),
    "t1": Map("T1 before contrast", "s", when=is_set("vfa")),
    "ktrans": KineticMap("Ktrans", "1/min", bounds=(1e-5, 30)),
    "ktrans_sd": KineticMap("SD of Ktrans", "1/min"),
    "ve": KineticMap("Extracellular volume ve", "fraction", shape_only=True, bounds=VOLUME_BOUNDS),
    "vp": KineticMap("Plasma volume vp", "fraction", bounds=VOLUME_BOUNDS),
    "kinetic_delay": KineticMap("Arterial delay of the kinetic model", "s", shape_only=True),
    "kinetic_residual": KineticMap("Residual of the kinetic model (RMS)", "{}"),
    "iauc60": Map("iAUC60", "{} x s", when=is_set("describe")),
    "iauc60_ratio": Map("iAUC60, tissue / AIF", "fraction", when=is_set("describe")),
    "peak": Map("Peak enhancement", "{}", when=is_set("describe")),
    "time_to_peak": Map("Time to peak", "s", when=is_set("describe"), shape_only=True),
    "washout": Map("Washout", "fraction", when=is_set("describe"), shape_only=True),
    "anatomy": Map("Signal before the bolus", "signal units"),
    "aif_mask": Map("In the AIF mask", "0 or 1", "uint8", when=is_set("auto_aif")),
    "classes": Map("Tissue class", "integer", "uint8", when=is_set("classes")),
    "irf": Map("Impulse response", "1/s", when=is_saved("irf")),
    "fit": Map("Fitted enhancement", "{}", when=is_saved("fit")),
    "coefficients": Map("Laguerre coefficients", "1/sqrt(s)", when=is_saved("coefficients")),
    "registered": Map("Motion-corrected signal", "signal units", when=is_saved("registered")),
    # A map's place in this table gives its DICOM series number, so new maps come last.
    "fp": KineticMap("Plasma flow Fp", "mL/min/100mL", bounds=FLOW_BOUNDS),
    "fp_sd": KineticMap("SD of Fp", "mL/min/100mL"),
    "ps": KineticMap("Permeability-surface area product PS", "mL/min/100mL", bounds=FLOW_BOUNDS),
    "ps_sd": KineticMap("SD of PS", "mL/min/100mL"),
    "ft": KineticMap("Tubular flow Ft", "mL/min/100mL", bounds=FLOW_BOUNDS),
    "ft_sd": KineticMap("SD of Ft", "mL/min/100mL"),
    "khe": KineticMap("Hepatocellular uptake rate khe", "mL/min/100mL", bounds=FLOW_BOUNDS),
    "khe_sd": KineticMap("SD of khe", "mL/min/100mL"),
    "arterial_fraction": KineticMap(
        "Arterial fraction of the flow", "fraction", shape_only=True, bounds=(0, 1)
    ),
    "ve_sd": KineticMap("SD of ve", "fraction", shape_only=True),
    "kinetic_model": KineticMap("Chosen kinetic model", "integer", "uint8", shape_only=True),
    "frames_outside": Map(
        "Frames spent outside the slab", "frames", "uint16", when=is_set("register")
    ),
    "b1": Map("Relative flip angle B1", "ratio", when=lambda settings: settings.b1 == "fat"),
    "concentration": Map("Converted signal", "{}", when=is_saved("concentration")),
    "kep": KineticMap("Efflux rate constant kep", "1/min", shape_only=True),
    "iauc90": Map("iAUC90", "{} x s", when=is_set("describe")),
    "iauc90_ratio": Map("iAUC90, tissue / AIF", "fraction", when=is_set("describe")),
    "registered.json": Output(when=is_saved("registered")),
    "aif.csv": Output(),
    "summary.csv": Output(when=is_set("roi")),
    "regions.csv": Output(when=is_set("roi")),
    "classes.csv": Output(when=is_set("classes")),
    "region_curves.csv": Output(when=lambda settings: settings.roi or settings.classes),
    "report.html": Output(when=lambda settings: not settings.no_report),
    "viewer.html": Output(when=is_set("viewer")),
    "viewer_data/maps0.js": Output(when=is_set("viewer")),  # Each slice has two such files.
}
MAPS = {name: output for name, output in OUTPUTS.items() if isinstance(output, Map)}
# The 4D outputs, which --save asks for.
OUTPUTS_4D = "irf", "fit", "coefficients", "registered", "concentration"
# The means and quartiles of these maps would have no meaning.
LABEL_MAPS = "status", "aif_mask", "classes", "kinetic_model"
# What the kinetic models tell about the tissue, with the symbol that stands for each in a text.
KINETIC_SYMBOLS = {
    "fp": "Fp",
    "ps": "PS",
    "ft": "Ft",
    "khe": "khe",
    "ktrans": "Ktrans",
    "kep": "kep",
    "ve": "ve",
    "vp": "vp",
    "arterial_fraction": "arterial fraction",
}
DESCRIPTIVE_MAPS = (
    *("iauc60", "iauc60_ratio", "iauc90", "iauc90_ratio"),
    *("peak", "time_to_peak", "washout"),
)
# The meaning of the values 1, 2 and 3 of the map kinetic_model.
CHOSEN_MODELS = "one compartment", "uptake", "exchange"
# The quantities that belong to a whole region, with their units and meanings.
REGION_QUANTITIES = {
    "gfr": ("mL/min", "Glomerular filtration rate: Ft of the mean curve times the region's volume"),
    "gfr_sd": ("mL/min", "SD of the glomerular filtration rate, with the error of the model"),
    "split_function": ("fraction", "The region's GFR divided by the sum over all regions"),
}


def file_name(output: str) -> str:
    """Return the name of the file that holds an output."""
    return f"{output}.nii.gz" if output in MAPS else output


def resolve_map_name(name: str) -> str:
    """Return the name under which a map is stored. "flow" is another name for "beta"."""
    return {"flow": "beta", "flow_sd": "beta_sd"}.get(name, name)


def is_at_bound(name: str, value: float | None) -> bool:
    """Tell whether a value of a map is a bound of the kinetic fit, and therefore no measurement."""
    bounds = getattr(MAPS.get(name), "bounds", None)
    if bounds is None or value is None:
        return False
    return not (1 + BOUND_MARGIN) * bounds[0] < value < (1 - BOUND_MARGIN) * bounds[1]


def map_title(name: str, hematocrit: float | None) -> str:
    """Return the title of a map. With a haematocrit, even of 0, the flow is that of plasma."""
    return "Plasma flow" if name == "beta" and hematocrit is not None else MAPS[name].title


class Status(IntFlag):
    """The bits of the map `status`, which tell why a voxel was not fitted or is less reliable.

    The bits from 1 to 16 mean that the voxel was not fitted, so its other maps hold 0. The
    higher bits qualify a fitted value. A voxel can have several bits.

    Examples
    --------
    >>> bool(dcedeconv.Status.POOR_FIT & 768)
    True
    """

    OUTSIDE_MASK = 1
    NOT_FINITE = 2
    CONSTANT = 4
    NO_BASELINE_SIGNAL = 8
    BEYOND_SIGNAL_MODEL = 16
    NO_ENHANCEMENT = 32
    DELAY_AT_LIMIT = 64
    SCALE_AT_LIMIT = 128
    NO_WASHOUT = 256
    POOR_FIT = 512
    LEFT_SLAB = 1024
    KINETICS_AT_BOUND = 2048
    SLAB_PROFILE = 4096


NOT_FITTED = 31  # The bits that leave a voxel at 0 in every fitted map.
# The bits that make the flow of a voxel unreliable.
UNRELIABLE = NOT_FITTED | int(
    Status.NO_ENHANCEMENT
    | Status.DELAY_AT_LIMIT
    | Status.POOR_FIT
    | Status.LEFT_SLAB
    | Status.SLAB_PROFILE
)
# The column of regions.csv that holds the fraction of a region's voxels with each flag.
FRACTION_COLUMNS = {flag: f"share_{str(flag.name).lower()}" for flag in Status}
STATUS_MEANINGS = {
    Status.OUTSIDE_MASK: "not fitted, because it is outside the mask",
    Status.NOT_FINITE: "not fitted, because a frame has no finite value",
    Status.CONSTANT: "not fitted, because the signal is constant",
    Status.NO_BASELINE_SIGNAL: "not fitted, because it has no baseline signal or no T1",
    Status.BEYOND_SIGNAL_MODEL: "not fitted, because the signal equation cannot give its signal",
    Status.NO_ENHANCEMENT: "no enhancement above the noise",
    Status.DELAY_AT_LIMIT: "the arterial delay is at or beyond the limit of its range",
    Status.SCALE_AT_LIMIT: "the Laguerre scale is at the limit of its range",
    Status.NO_WASHOUT: "the scan ended before washout, so volume and MTT are too low",
    Status.POOR_FIT: "poor fit: the residual is well above the noise",
    Status.LEFT_SLAB: "moved outside the imaged slab in more than a tenth of the frames",
    Status.KINETICS_AT_BOUND: "a parameter of the kinetic model reached its limit",
    Status.SLAB_PROFILE: "in an outer slice, where the slab profile makes T1 too short",
}


def is_enhancing(status: Any) -> Any:
    """Tell for each value of `status` whether the curve was fitted and enhances."""
    return status & (NOT_FITTED | int(Status.NO_ENHANCEMENT)) == 0
