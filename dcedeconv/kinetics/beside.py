"""A kinetic model beside the flow: from settings to the model, and from its fit to maps."""

import numpy as np

from ..deconvolution.fit import Fit
from ..deconvolution.methods import acquisition
from ..enhancement.preparation import Preparation
from ..maps import NOT_FITTED, Status
from ..settings import Settings
from ..support.notes import Warn
from .models import MODELS, Kinetic


def build_kinetics(prepared: Preparation, settings: Settings, warn: Warn) -> Kinetic:
    if settings.hematocrit is None:
        warn(
            "--kinetics takes the AIF for plasma, since no haematocrit is given. If it is whole "
            "blood, Ktrans, ve and vp are about 1.7 times too high: give --hematocrit, or "
            "--hematocrit 0 for plasma."
        )
    if settings.signal in ("difference", "relative"):
        warn(
            f"--kinetics takes the {settings.signal} signal as proportional to concentration. In "
            "MRI it is not, so the values are semi-quantitative: use --signal spgr."
        )
    model = MODELS[str(settings.kinetics)]
    return model(
        **acquisition(prepared, settings), delay=settings.delay, delay_range=settings.delay_range
    )


def with_kinetics(
    flow: Fit, model: Kinetic, curves: np.ndarray, own: np.ndarray | None = None
) -> Fit:
    """`flow` with the model's maps. The residual is that of the `own` curves, if given."""
    kinetic = model.fit(curves)
    maps = dict(kinetic.maps)
    if own is not None:
        rest = own - kinetic.predict()
        maps["kinetic_residual"] = rest.std(axis=-1) * (maps["status"] & NOT_FITTED == 0)
    enhances = flow.status & (NOT_FITTED | int(Status.NO_ENHANCEMENT)) == 0
    bound = maps["status"] & np.uint16(Status.KINETICS_AT_BOUND)
    return flow.extended(maps | {"status": flow.status | bound * enhances})
