"""The one table of outputs, and the flags of `status`."""

from dataclasses import dataclass, field
from enum import IntFlag

FLOW_UNIT = 6000.0  # mL/min/100mL in a flow of 1/s
VOLUME_UNIT = 100.0  # mL/100mL in a volume fraction of 1


@dataclass(frozen=True)
class Output:
    """It is written if any word of `when` holds, as `option` or `option=value`, or always."""

    when: str = field(default="", kw_only=True)


@dataclass(frozen=True)
class Map(Output):
    """An image, <name>.nii.gz. In its `unit`, {} stands for that of the enhancement."""

    title: str
    unit: str
    dtype: str = "float32"
    shape_only: bool = field(default=False, kw_only=True)  # it means nothing without enhancement


BAYES, LAGUERRE = "method=bayes", "method=bayes method=penalized"
TOFTS = "kinetics=tofts kinetics=extended-tofts"
OUTPUTS: dict[str, Output] = {
    "beta": Map("Flow", "mL/min/100mL"),
    "beta_sd": Map("SD of flow", "mL/min/100mL", when=BAYES),
    "delay": Map("Arterial delay", "s", when=BAYES, shape_only=True),
    "volume": Map("Volume of distribution", "mL/100mL"),
    "mtt": Map("Mean transit time", "s", shape_only=True),
    "residual": Map("Residual (RMS)", "{}"),
    "m": Map("Laguerre terms", "integer", "uint8", when=LAGUERRE, shape_only=True),
    "a": Map("Laguerre scale", "1/s", when=LAGUERRE, shape_only=True),
    "status": Map("Status flags", "bit flags", "uint16"),
    "pooled": Map("Voxels pooled", "voxels", when="pool"),
    "displacement": Map("Displacement (RMS)", "mm", when="register"),
    "t1": Map("T1 before contrast", "s", when="vfa"),
    "ktrans": Map("Ktrans", "1/min", when="kinetics"),
    "ktrans_sd": Map("SD of Ktrans", "1/min", when="kinetics"),
    "ve": Map("Interstitial volume", "fraction", when=TOFTS, shape_only=True),
    "vp": Map("Plasma volume", "fraction", when="kinetics=patlak kinetics=extended-tofts"),
    "kinetic_delay": Map(
        "Arterial delay of the kinetic model", "s", when="kinetics", shape_only=True
    ),
    "kinetic_residual": Map("Residual of the kinetic model (RMS)", "{}", when="kinetics"),
    "iauc60": Map("Area under the first 60 s", "{} x s", when="describe"),
    "iauc60_ratio": Map("Area of 60 s over the AIF's", "fraction", when="describe"),
    "peak": Map("Peak enhancement", "{}", when="describe"),
    "time_to_peak": Map("Time to peak", "s", when="describe", shape_only=True),
    "washout": Map("Washout", "fraction", when="describe", shape_only=True),
    "anatomy": Map("Signal before the bolus", "signal units"),
    "aif_mask": Map("Artery found", "0 or 1", "uint8", when="auto_aif"),
    "classes": Map("Tissue classes", "integer", "uint8", when="classes"),
    "irf": Map("Impulse response", "1/s", when="save=irf"),
    "fit": Map("Fitted enhancement", "{}", when="save=fit"),
    "coefficients": Map("Laguerre coefficients", "1/sqrt(s)", when="save=coefficients"),
    "registered": Map("Registered signal", "signal units", when="save=registered"),
    "registered.json": Output(when="save=registered"),
    "aif.csv": Output(),
    "regions.csv": Output(when="roi"),
    "classes.csv": Output(when="classes"),
    "region_curves.csv": Output(when="roi classes"),
    "report.html": Output(when="no_report=False"),
    "viewer.html": Output(when="viewer"),
    "viewer_data/maps0.js": Output(when="viewer"),  # and more, two for each slice
}
MAPS = {name: each for name, each in OUTPUTS.items() if isinstance(each, Map)}
SAVED = [name for name, each in MAPS.items() if each.when == f"save={name}"]  # these are 4D
LABEL_MAPS = "status", "aif_mask", "classes"  # their means and quartiles would mean nothing


def file_name(output: str) -> str:
    return f"{output}.nii.gz" if output in MAPS else output


class Status(IntFlag):
    """Why a voxel was not fitted (bits up to 16), or why to doubt its values (the rest)."""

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


NOT_FITTED = 31  # the bits that leave a voxel at 0 in every fitted map
DOUBTS = NOT_FITTED | int(  # those that put the flow in doubt
    Status.NO_ENHANCEMENT | Status.DELAY_AT_LIMIT | Status.POOR_FIT | Status.LEFT_SLAB
)
SHARES = {flag: f"share_{str(flag.name).lower()}" for flag in Status}  # columns of regions.csv

MEANINGS = {
    Status.OUTSIDE_MASK: "not fitted: outside the mask",
    Status.NOT_FINITE: "not fitted: a sample is NaN or infinite",
    Status.CONSTANT: "not fitted: constant signal",
    Status.NO_BASELINE_SIGNAL: "not fitted: no baseline signal or no T1",
    Status.BEYOND_SIGNAL_MODEL: "not fitted: a sample is beyond the SPGR equation's range",
    Status.NO_ENHANCEMENT: "no enhancement above the noise",
    Status.DELAY_AT_LIMIT: "delay at the end of its range, or beyond it",
    Status.SCALE_AT_LIMIT: "scale at the end of its range",
    Status.NO_WASHOUT: "washout not seen: volume and MTT are too low",
    Status.POOR_FIT: "the residual is well above the noise",
    Status.LEFT_SLAB: "motion took it out of the scan in some frames",
    Status.KINETICS_AT_BOUND: "a value of the kinetic model is at its bound",
}
