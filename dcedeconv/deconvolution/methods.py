"""The estimators, by the names of --method."""

from typing import Any

from .bayes.model import BayesLaguerre
from .penalized import PenalizedLaguerre
from .svd import Tikhonov, TruncatedSVD

METHODS: dict[str, Any] = {
    "bayes": BayesLaguerre,
    "penalized": PenalizedLaguerre,
    "tsvd": TruncatedSVD,
    "tikhonov": Tikhonov,
}
