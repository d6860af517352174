"""From settings to the estimator that they describe."""

from typing import Any

from .deconvolution.bayes.model import BayesLaguerre
from .deconvolution.model import Model
from .deconvolution.penalized import PenalizedLaguerre
from .deconvolution.svd import Tikhonov, TruncatedSVD
from .enhancement.preparation import Preparation
from .settings import METHOD_OPTIONS, Settings

METHODS: dict[str, Any] = {
    "bayes": BayesLaguerre,
    "penalized": PenalizedLaguerre,
    "tsvd": TruncatedSVD,
    "tikhonov": Tikhonov,
}


def build_model(prepared: Preparation, settings: Settings) -> Model:
    options = {name: getattr(settings, name) for name in METHOD_OPTIONS[settings.method]}
    plasma_share = 1 - (settings.hematocrit or 0)
    return METHODS[settings.method](
        prepared.times[prepared.kept],
        prepared.aif[prepared.kept] / plasma_share,
        baseline_frames=prepared.baseline or None,
        **{name: value for name, value in options.items() if value is not None},
    )
