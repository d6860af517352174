"""The one path from prepared curves to their fits, for the voxels of a scan and for a table."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .aif.values import Preparation
from .deconvolution.fit import Fit
from .deconvolution.methods import METHODS
from .deconvolution.model import Model
from .descriptive import Description
from .maps import MAPS, NOT_FITTED, Status
from .settings import METHOD_OPTIONS, Settings
from .support.notes import Warn

if TYPE_CHECKING:
    from .kinetics.models import Kinetic

AIF_ERROR = 0.04  # of the shape of an AIF that a scanner measured, or that is not this patient's


def enhancing(status: np.ndarray) -> np.ndarray:
    return status & (NOT_FITTED | int(Status.NO_ENHANCEMENT)) == 0


def curve_columns(fit: Fit) -> dict[str, Any]:
    """The fit of one curve, for a table. What means nothing without enhancement is left empty."""
    flat = not enhancing(fit.status)
    return {
        f"curve_{name}": None if flat and MAPS[name].shape_only else value.item()
        for name, value in fit.maps.items()
    }


class Analysis:
    """The models that the settings ask for. Curves are enhancements (curve, kept frame)."""

    def __init__(self, prepared: Preparation, settings: Settings, warn: Warn) -> None:
        self.prepared, plasma, exact = prepared, 1 - (settings.hematocrit or 0), prepared.exact
        acquisition: dict[str, Any] = {
            "times": prepared.times[prepared.kept],
            "aif": (lambda t: exact(t) / plasma) if exact else prepared.aif[prepared.kept] / plasma,
            "baseline_frames": prepared.baseline or None,
        }
        options = {name: getattr(settings, name) for name in METHOD_OPTIONS[settings.method]}
        given = {name: value for name, value in options.items() if value is not None}
        if settings.method == "bayes" and (prepared.scanned or prepared.doubt):
            given["aif_error"] = AIF_ERROR
        self.model: Model = METHODS[settings.method](**acquisition, **given)
        self.describe = Description(self.model) if settings.describe else None
        self.kinetics: Kinetic | None = None
        if settings.kinetics:
            from .kinetics.models import MODELS

            review_kinetics(settings, warn)
            self.kinetics = MODELS[settings.kinetics](
                **acquisition,
                delay=settings.delay,
                delay_range=settings.delay_range,
                free_level=prepared.kind != "concentration",
            )

    def fit(self, curves: np.ndarray, unusable: np.ndarray | None = None) -> Fit:
        return self.completed(self.model.fit(curves, unusable=unusable), curves)

    def completed(self, flow: Fit, curves: np.ndarray, own: np.ndarray | None = None) -> Fit:
        """`flow` with the further maps. The residual is that of the `own` curves, if given."""
        maps = dict(flow.maps)
        if self.describe:
            maps |= self.describe(flow, curves)
        if self.kinetics:
            kinetic = self.kinetics.fit(curves)
            bound = kinetic.status & np.uint16(Status.KINETICS_AT_BOUND)
            maps |= kinetic.maps | {"status": flow.status | bound * enhancing(flow.status)}
            if own is not None:
                rest = own - kinetic.predict()
                maps["kinetic_residual"] = rest.std(axis=-1) * (kinetic.status & NOT_FITTED == 0)
        for name in "beta", "ktrans":
            if self.prepared.doubt and f"{name}_sd" in maps:
                maps[f"{name}_sd"] = np.hypot(maps[f"{name}_sd"], self.prepared.doubt * maps[name])
        return flow.extended(maps)


def review_kinetics(settings: Settings, warn: Warn) -> None:
    if settings.hematocrit is None:
        warn(
            "hematocrit",
            "--kinetics takes the AIF for plasma, since no haematocrit is given. If it is whole "
            "blood, Ktrans, ve and vp are about 1.7 times too high: give --hematocrit, or "
            "--hematocrit 0 for plasma.",
        )
    if settings.signal in ("difference", "relative"):
        warn(
            "kinetics_signal",
            f"--kinetics takes the {settings.signal} signal as proportional to concentration. In "
            "MRI it is not, so the values are semi-quantitative: use --signal spgr.",
        )
