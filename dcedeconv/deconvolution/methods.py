"""From settings to the estimator that they describe."""

from typing import Any

from ..enhancement.preparation import Preparation
from ..settings import METHOD_OPTIONS, Settings
from .bayes.model import BayesLaguerre
from .model import Model
from .penalized import PenalizedLaguerre
from .svd import Tikhonov, TruncatedSVD

METHODS: dict[str, Any] = {
    "bayes": BayesLaguerre,
    "penalized": PenalizedLaguerre,
    "tsvd": TruncatedSVD,
    "tikhonov": Tikhonov,
}


def acquisition(prepared: Preparation, settings: Settings) -> dict[str, Any]:
    """The arguments that every model takes."""
    return {
        "times": prepared.times[prepared.kept],
        "aif": prepared.aif[prepared.kept] / (1 - (settings.hematocrit or 0)),
        "baseline_frames": prepared.baseline or None,
    }


def build_model(prepared: Preparation, settings: Settings) -> Model:
    options = {name: getattr(settings, name) for name in METHOD_OPTIONS[settings.method]}
    given = {name: value for name, value in options.items() if value is not None}
    return METHODS[settings.method](**acquisition(prepared, settings), **given)
