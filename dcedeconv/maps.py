"""The one table of output maps, and the flags of `status`."""

from dataclasses import dataclass
from enum import IntFlag

FLOW_UNIT = 6000.0  # mL/min/100mL in a flow of 1/s
VOLUME_UNIT = 100.0  # mL/100mL in a volume fraction of 1


@dataclass(frozen=True)
class Map:
    """`unit` is None for a map in the unit of the enhancement."""

    title: str
    unit: str | None
    dtype: str = "float32"


MAPS = {
    "beta": Map("Flow", "mL/min/100mL"),
    "beta_sd": Map("SD of flow", "mL/min/100mL"),
    "delay": Map("Arterial delay", "s"),
    "volume": Map("Volume of distribution", "mL/100mL"),
    "mtt": Map("Mean transit time", "s"),
    "residual": Map("Residual (RMS)", None),
    "m": Map("Laguerre terms", "integer", "uint8"),
    "a": Map("Laguerre scale", "1/s"),
    "status": Map("Status flags", "bit flags", "uint16"),
}

OPTIONAL_MAPS = {  # each comes with an option
    "pooled": Map("Voxels pooled", "voxels"),
    "displacement": Map("Displacement (RMS)", "mm"),
    "t1": Map("T1 before contrast", "s"),
    "ktrans": Map("Ktrans", "1/min"),
    "ve": Map("Interstitial volume", "fraction"),
    "vp": Map("Plasma volume", "fraction"),
    "kinetic_delay": Map("Arterial delay of the kinetic model", "s"),
    "kinetic_residual": Map("Residual of the kinetic model (RMS)", None),
    "aif_mask": Map("Artery found", "0 or 1", "uint8"),
    "classes": Map("Tissue classes", "integer", "uint8"),
}
LABEL_MAPS = "status", "aif_mask", "classes"  # their means and quartiles would mean nothing
ALL_MAPS = MAPS | OPTIONAL_MAPS

SAVED = {
    "irf": Map("Impulse response", "1/s"),
    "fit": Map("Fitted enhancement", None),
    "coefficients": Map("Laguerre coefficients", "1/sqrt(s)"),
}
ALL_SAVED = SAVED | {"registered": Map("Registered signal", "signal units")}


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


NOT_FITTED = 31  # the bits that leave a voxel at 0 in every other map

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
