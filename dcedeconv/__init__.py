"""Maps of tissue blood flow from DCE-MRI, by Laguerre deconvolution."""

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import DcedeconvError, InputError, OutputError, SettingsError

if TYPE_CHECKING:
    from .cohort.batch import batch
    from .conversions import convert, map_t1
    from .curves import fit_table
    from .deconvolution.bayes.model import BayesLaguerre
    from .deconvolution.fit import Fit
    from .deconvolution.penalized import PenalizedLaguerre
    from .deconvolution.svd import Tikhonov, TruncatedSVD
    from .enhancement.t1 import fit_t1
    from .kinetics.models import ExtendedTofts, Patlak, Tofts
    from .maps import Status
    from .motion.registration import Registration, register
    from .pipeline import run
    from .pooling.pool import pool
    from .result import Result, load
    from .settings import Settings

__version__ = "0.5.0"
__all__ = [
    "BayesLaguerre",
    "DcedeconvError",
    "ExtendedTofts",
    "Fit",
    "InputError",
    "OutputError",
    "Patlak",
    "PenalizedLaguerre",
    "Registration",
    "Result",
    "Settings",
    "SettingsError",
    "Status",
    "Tikhonov",
    "Tofts",
    "TruncatedSVD",
    "batch",
    "convert",
    "fit_t1",
    "fit_table",
    "load",
    "map_t1",
    "pool",
    "register",
    "run",
]

# Imported on first use, so that `dcedeconv --help` loads no numerical library.
_HOMES = {
    ".cohort.batch": "batch",
    ".conversions": "convert map_t1",
    ".curves": "fit_table",
    ".deconvolution.bayes.model": "BayesLaguerre",
    ".deconvolution.fit": "Fit",
    ".deconvolution.penalized": "PenalizedLaguerre",
    ".deconvolution.svd": "Tikhonov TruncatedSVD",
    ".enhancement.t1": "fit_t1",
    ".kinetics.models": "ExtendedTofts Patlak Tofts",
    ".maps": "Status",
    ".motion.registration": "Registration register",
    ".pipeline": "run",
    ".pooling.pool": "pool",
    ".result": "Result load",
    ".settings": "Settings",
}

logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
